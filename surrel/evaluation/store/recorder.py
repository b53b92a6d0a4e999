"""Writes the runs of one analysis to a store, with a description of the model that made them."""

import contextlib
import hashlib
import json
import os
import uuid
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from surrel.evaluation.store.database import Store
from surrel.evaluation.store.fingerprint import Opaque, Parts, fingerprint
from surrel.evaluation.store.runs import add_runs
from surrel.evaluation.store.series import Series
from surrel.evaluation.store.use import StoreUse
from surrel.evaluation.store.watch import Watch
from surrel.evaluation.tasks import Job, Killed, Piece

# A function may change its own state as it runs, as with a counter or a cache. That is not an
# edit. So this maps the fingerprint that it has after an analysis to the one that it had before.
_ORIGINALS: dict[str, Parts] = {}


def _digest(*content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Recorder:
    """Saves finished runs into the series of today's model.

    `on_edit` is called if a file of the model is edited during the analysis. The other arguments
    are those of `Shelf`.

    Attributes
    ----------
    own
        Today's model. Its id is 0 until it has a row in the store.
    watch
        The files that the model reads.
    traceable
        False if the model has a state that can't be seen, so that no edit could be noticed.
    """

    def __init__(
        self,
        store: Store,
        use: StoreUse,
        job: Job,
        layout: str,
        *,
        role: str,
        tell: Callable[[str, bool], None],
        on_edit: Callable[[], None],
    ) -> None:
        self.store, self._use, self._model = store, use, job.model
        self._tell, self._on_edit, self.traceable = tell, on_edit, True
        constants = {name: np.asarray(value).tolist() for name, value in job.constants.items()}
        parts = self._fingerprint()
        parts = _ORIGINALS.get(_digest(parts), parts)
        digest = _digest(parts, constants, layout)
        self.own = own = Series(0, digest, str(job.model), constants, layout)
        own.parts, own.role, own.home = parts, role, str(store.folder)
        self.watch = Watch(map(os.path.abspath, job.model.named_files()))
        self._saved_revision, self._saved_in_batch = -1, False

    def _fingerprint(self) -> Parts:
        try:
            return fingerprint(self._model.identity())
        except Opaque as reason:
            sentence = (
                f"The model reads {reason}, so the store can't tell whether it has changed. Its "
                "runs are saved, but a later analysis will not reuse them. To allow that, set the "
                "function's attribute store_key to a text that you change whenever the model does."
            )
            self._tell(sentence, True)
            # The result would tell this too late: the user is relying on the store from now on.
            warnings.warn(sentence, stacklevel=1)
            self.traceable = False
            return {"its hidden state": [uuid.uuid4().hex] * 2}

    def mark(self, family: int, standing: str | None) -> None:
        """Set the column `standing` of all series of a family."""
        with self.store.transaction() as db:
            db.execute(
                "UPDATE models SET standing = ? WHERE coalesce(family, id) = ?", [standing, family]
            )

    def join(self, nearest: Series, *, unchanged: bool) -> None:
        """Put today's model into the family of `nearest`, whose runs have been accepted.

        If nothing at all has changed, new runs go into that very series.
        """
        own, family = self.own, nearest.family
        if nearest.parts is not None:
            paths = (
                [nearest.path_now(p, str(own.home)) for p in each]
                for each in (nearest.files, nearest.written)
            )
            self.watch.inherit(*paths)
        if not own.id and nearest.parts is not None and unchanged:
            own.id, own.family = nearest.id, family
        joined = sorted({own.family or family, family})
        own.family, self._saved_revision = joined[0], -1
        self.register()
        with self.store.transaction() as db:
            db.execute(
                "UPDATE models SET family = ? WHERE coalesce(family, id) = ?",
                [joined[0], joined[-1]],
            )

    def save(self, piece: Piece, points: Sequence[bytes]) -> None:
        """Commit finished runs. `points` holds the packed inputs of the whole batch."""
        self.watch.take(piece.seen)
        self._heed_edits()
        self.register()
        replayable = piece.error is not None and not isinstance(piece.error, Killed)
        limits = self._model.limits if replayable else None
        with self.store.transaction(seconds=piece.seconds) as db:
            add_runs(db, self.own.id, piece, [points[row] for row in piece.rows], limits=limits)
        self._saved_in_batch = True

    def _heed_edits(self) -> None:
        if self.watch.edited and self.own.standing != "mixed":
            self._tell(
                f"'{self.watch.edited[0]}' changed during the analysis. If the model reads it, "
                "the result mixes two models: start again.",
                True,
            )
            # Runs now under way may have read either version, so none may be served later.
            self.own.standing = "mixed"
            self._on_edit()
            if self.watch.edited[0] in self.watch.written:
                self.mark(self.own.family, "mixed")
            self.own.id = self.own.family = 0

    def register(self) -> None:
        """Bring this analysis's row of `models` up to date."""
        own, watch = self.own, self.watch
        if own.id and self._saved_revision == watch.revision:
            return
        own.files, own.written = watch.digests(), sorted(watch.written)
        constants, files = json.dumps(own.constants, sort_keys=True), json.dumps(own.files)
        entry = (own.id or None, own.digest, own.description, constants, own.inputs, files)
        more = (json.dumps(own.written), json.dumps(own.parts), own.role, own.home)
        with self.store.transaction() as db:
            cursor = db.execute(
                f"REPLACE INTO models VALUES ({', '.join('?' * 12)})",
                (*entry, *more, own.family or None, own.standing),
            )
        own.id, self._saved_revision = cursor.lastrowid or 0, watch.revision
        own.family = own.family or own.id
        self._use.checked.add(own.id)

    def end_batch(self) -> None:
        if self._saved_in_batch:
            self.watch.end_batch()
            self._heed_edits()
            if self.own.id:
                self.register()
        self._saved_in_batch = False

    def close(self) -> None:
        if self.traceable and self._model.runs_python:
            with contextlib.suppress(Opaque):
                _ORIGINALS.setdefault(
                    _digest(fingerprint(self._model.identity())), self.own.parts or {}
                )
