"""Writes the runs of one analysis to a store, with a description of the model that made them."""

import contextlib
import hashlib
import json
import platform
import uuid
import warnings
from collections.abc import Callable, Sequence

import numpy as np

import surrel
from surrel.evaluation.store.database import Store
from surrel.evaluation.store.fingerprint import Opaque, Parts, fingerprint, paired
from surrel.evaluation.store.runs import add_runs
from surrel.evaluation.store.series import Series
from surrel.evaluation.store.use import StoreUse
from surrel.evaluation.store.watch import EDITED, Watch
from surrel.evaluation.tasks import Finished, Job, Killed

# A function may change its own state as it runs, as with a counter or a cache. That is not an
# edit. So this maps the fingerprint that it has after an analysis to the one that it had before.
_ORIGINALS: dict[str, Parts] = {}


def _digest(*content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Recorder:
    """Saves finished runs into the series of today's model.

    The arguments are those of `Shelf`.

    Attributes
    ----------
    own
        Today's model. Its id is 0 until it has a row in the store.
    watch
        The files that the model reads.
    traceable
        False if the model has a state that can't be seen, so that no edit could be noticed.
    edited
        Whether a file of the model has changed during the analysis.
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
    ) -> None:
        self.store, self._use, self._model = store, use, job.model
        self._tell, self.traceable, self.edited = tell, True, False
        constants = {name: np.asarray(value).tolist() for name, value in job.constants.items()}
        parts = self._fingerprint()
        parts = _ORIGINALS.get(_digest(parts), parts)
        digest = _digest(paired(parts), constants, layout)
        self.own = own = Series(0, digest, str(job.model), constants, layout)
        own.parts, own.role, own.home = parts, role, str(store.folder)
        own.made_by = f"surrel {surrel.__version__}, Python {platform.python_version()}"
        self.watch = Watch(job.named)
        self._saved_in_batch = self._joined = False

    def _fingerprint(self) -> Parts:
        try:
            return fingerprint(self._model.identity())
        except Opaque as reason:
            sentence = (
                f"The model reads {reason}, so the store can't tell whether it has changed. Its "
                "runs are saved, but a later analysis will not replay them. To allow that, set the "
                "function's attribute store_key to a text that you change whenever the model does."
            )
            self._tell(sentence, True)
            # The result would tell this too late: the user is relying on the store from now on.
            warnings.warn(sentence, stacklevel=1)
            self.traceable = False
            return {"its hidden state": uuid.uuid4().hex}

    def join(self, nearest: Series, *, unchanged: bool) -> None:
        """Put today's model into the family of `nearest`, whose runs have been accepted.

        If nothing at all has changed, new runs go into that very series.
        """
        own, family = self.own, nearest.family
        self.watch.inherit(nearest.files, nearest.written)
        if not own.id and unchanged:
            own.id, own.family = nearest.id, family
        joined = sorted({own.family or family, family})
        own.family, self._joined = joined[0], True
        self._write()
        with self.store.transaction() as db:
            db.execute(
                "UPDATE models SET family = ? WHERE coalesce(family, id) = ?",
                [joined[0], joined[-1]],
            )

    def save(self, piece: Finished, points: Sequence[bytes]) -> None:
        """Commit finished runs. `points` holds the packed inputs of the whole batch."""
        self.watch.take(piece)
        self.register()
        replayable = piece.error is not None and not isinstance(piece.error, Killed)
        limits = self._model.limits if replayable else None
        with self.store.transaction(seconds=piece.seconds) as db:
            add_runs(db, self.own.id, piece, [points[row] for row in piece.rows], limits=limits)
        self._saved_in_batch = True

    def register(self) -> None:
        """Bring this analysis's row of `models` up to date."""
        own, files = self.own, self.watch.digests()
        if self._joined and not own.files.items() <= files.items():
            # The family's runs still hold for the files as they were. Later runs stand apart.
            own.id, own.family, self._joined = 0, 0, False
        if not own.id or (own.files, own.written) != (files, self.watch.written()):
            self._write()

    def _write(self) -> None:
        own = self.own
        own.files, own.written = self.watch.digests(), self.watch.written()
        constants, files = json.dumps(own.constants, sort_keys=True), json.dumps(own.files)
        entry = (own.id or None, own.digest, own.description, constants, own.inputs, files)
        more = (json.dumps(own.written), json.dumps(own.parts), own.role, own.home)
        with self.store.transaction() as db:
            cursor = db.execute(
                f"REPLACE INTO models VALUES ({', '.join('?' * 13)})",
                (*entry, *more, own.family or None, None, own.made_by),
            )
        own.id = cursor.lastrowid or 0
        own.family = own.family or own.id
        self._use.checked.add(own.id)

    def end_batch(self) -> None:
        if not self._saved_in_batch:
            return
        self._saved_in_batch = False
        self.watch.look_again()
        self.register()
        edited = [path for path, digest in self.own.files.items() if digest == EDITED]
        if edited and not self.edited:
            self.edited = True
            self._tell(
                f"'{edited[0]}' changed during the analysis. If the model reads it, the result "
                "mixes two models: start again.",
                True,
            )

    def close(self) -> None:
        if self.traceable and self._model.runs_python:
            with contextlib.suppress(Opaque):
                _ORIGINALS.setdefault(
                    _digest(fingerprint(self._model.identity())), self.own.parts or {}
                )
