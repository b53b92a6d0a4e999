"""Decides which stored runs may be served in place of running the model.

An analysis puts its runs into a series of its own. When it asks for a point that an earlier series
has, that series is spot-checked. If it passes, its runs are served, and the two series become one
family. The words are explained in this package's docstring.
"""

import contextlib
import json
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

import numpy as np

from surrel.errors import ModelError
from surrel.evaluation.store import records, spot_checks
from surrel.evaluation.store.analyses import Analyses
from surrel.evaluation.store.database import Store, damaged
from surrel.evaluation.store.recorder import Recorder
from surrel.evaluation.store.runs import key_of, stored_runs
from surrel.evaluation.store.series import Families, Gap, strangers
from surrel.evaluation.store.spot_checks import SpotCheck, Verdict
from surrel.evaluation.store.use import StoreUse as StoreUse
from surrel.evaluation.tasks import Job, Piece

_CARRY_ON = "start again with --carry-on (carry_on=True in Python)"


class Shelf:
    """The stored runs of one model, with one set of constants.

    Parameters
    ----------
    layout
        Describes the random inputs that the model reads.
    check
        None for a formula, whose text is all there is to it.
    tell
        Takes a sentence, and whether it belongs among the result's warnings.

    Attributes
    ----------
    own
        Today's model. Its id is 0 until it has a row in the store.
    recorder
        Saves its new runs.
    families
        The stored series, and how each differs from it.
    teaches
        Whether the analysis learns from the runs that are not served.
    """

    def __init__(
        self,
        store: Store,
        use: StoreUse,
        job: Job,
        layout: str,
        *,
        role: str,
        check: SpotCheck | None,
        tell: Callable[[str, bool], None],
    ) -> None:
        self.store, self._use, self._model, self._check = store, use, job.model, check
        self._tell = tell
        self.recorder = Recorder(
            store, use, job, layout, role=role, tell=tell, on_edit=self._serve_none
        )
        self.own = own = self.recorder.own
        named = self.recorder.watch.named
        self.families = families = Families(store, own, named, exact=check is None)
        # By family, once it has been judged: whether its runs are served.
        self._served: dict[int, bool] = {}
        self._failures_dropped: set[int] = set()
        self._explained = self.teaches = False
        # The reasons why families were declined for this batch.
        self._declined: list[tuple[str, str, bool]] = []
        self.analyses = Analyses(store, own.digest, families.digests())
        for family, nearest in self.families.nearest.items():
            known = check is None or nearest.id in use.checked
            if known and self.families.gap(family) == Gap.NONE:
                self._accept(family)

    def _counted(self, family: int) -> str:
        """The start of a sentence about a family's runs, such as "The 40 stored runs are"."""
        members = ", ".join(map(str, self.families.members(family)))
        query = f"SELECT count(*) FILTER (WHERE model IN ({members})), count(*) FROM runs"
        with self.store.transaction() as db:
            count, total = db.execute(query).fetchone()
        if count < total:
            return f"{count:,} of the {total:,} stored runs {'is' if count == 1 else 'are'}"
        return "The stored run is" if count == 1 else f"The {count:,} stored runs are"

    def find(self, points: Mapping[bytes, int], *, failed_too: bool) -> list[Piece]:
        """The stored runs that may be served for `points`, which maps packed inputs to batch rows.

        Failed runs are served only with `failed_too`. This may run the model, for a spot check.
        """
        hits = self._hits(points, failed_too)
        found = hits.get(0, {})
        for family in self.families.nearest:
            if hits.get(family, {}).keys() - found.keys() and self._serves(family, failed_too):
                dropped = family in self._failures_dropped
                found = {
                    r: run for r, run in hits[family].items() if not (dropped and run[2])
                } | found
        if not self._explained and self.families.nearest and self.recorder.traceable:
            family = next(iter(self.families.nearest))
            difference = self.families.differences[self.families.nearest[family].id]
            vouched = self._use.carry_on and self.families.vouched
            if difference.gap >= Gap.EDITED and not (vouched or difference.expected):
                self._decline(family, str(difference))
        self._explained = True
        if self._declined and not found:
            counted, cause, alarming = self._declined[0]
            fate = "not served, and may only teach the surrogate" if self.teaches else "not used"
            self._tell(f"{counted} {fate}: {cause}", alarming)
        self._declined = []
        pieces = []
        by_layout: dict[str, dict[int, bytes]] = defaultdict(dict)
        for row, (layout, outputs, error) in sorted(found.items()):
            if error is None:
                by_layout[layout][row] = outputs
            else:
                pieces.append(Piece(np.array([row]), {}, ModelError(error)))
        for layout, runs in by_layout.items():
            if not self._lacking(json.loads(layout)):
                values = records.unpack(layout, list(runs.values()))
                pieces.append(Piece(np.array(list(runs)), values))
        return pieces

    def trusted(self, among: Collection[int], *, failed_too: bool) -> set[int]:
        """Those of these series whose runs may stand in for the model. This spot-checks them."""
        families, found = self.families, set()
        for family in families.nearest:
            members = set(families.members(family)).intersection(among)
            vouched = self._use.carry_on and family in families.vouched
            near = families.gap(family) < Gap.EDITED or vouched
            if members and near and self._serves(family, failed_too):
                found |= members
        return found

    def _lacking(self, outputs: Mapping[str, object]) -> list[str]:
        """The outputs that the analysis needs, and that are not among these."""
        needed = None if self._check is None else self._check.needed
        return [
            n for n in (self._model.outputs or () if needed is None else needed) if n not in outputs
        ]

    def _hits(
        self, points: Mapping[bytes, int], failed_too: bool
    ) -> dict[int, dict[int, tuple[str, bytes, str | None]]]:
        """The stored runs at these points, as (layout, outputs, error) by family and by row.

        The series that this analysis has begun counts as family 0.
        """
        families = {
            each.id: each.family
            for each in self.families.series.values()
            if self.families.gap(each.family) < Gap.OTHER and self._served.get(each.family, True)
        }
        if self.own.id:
            families.setdefault(self.own.id, 0)
        hits: dict[int, dict[int, tuple[str, bytes, str | None]]] = defaultdict(dict)
        query = "SELECT model, layout, outputs, error, limits, checksum FROM runs WHERE key = ?"
        with self.store.transaction() as db:
            # One lock for all questions, since each lock on a network disk takes a round trip.
            db.execute("BEGIN")
            for inputs, row in points.items() if families else ():
                for model, layout, y, error, limits, checksum in db.execute(
                    query, [key_of(inputs)]
                ):
                    if model not in families:
                        continue
                    if checksum != records.checksum(model, inputs, layout, y, error):
                        raise damaged(self.store.folder, "a run does not match its checksum")
                    if error is None or (failed_too and limits == self._model.limits):
                        hits[families[model]][row] = (layout, y, error)
        return hits

    def _serves(self, family: int, failed_too: bool) -> bool:
        if family not in self._served:
            self._served[family] = False
            self._judge(family, failed_too)
        return self._served[family]

    def _judge(self, family: int, failed_too: bool) -> None:
        """Accept or decline a family, by its difference from today's model and by a spot check."""
        use, nearest = self._use, self.families.nearest[family]
        found = self.families.differences[nearest.id]
        vouched = use.carry_on and (found.gap < Gap.EDITED or family in self.families.vouched)
        if not use.spot_check or self._check is None:
            if found.gap == Gap.NONE or (vouched and self._check is not None):
                self._accept(family)
            elif not self._explained and self._check is not None:
                self._decline(family, str(found), f"If the answers are the same, {_CARRY_ON}.")
            return
        # An edited model is never served unless the user vouches for it. The nearest version is
        # still checked once, to tell the user whether `carry_on` would help.
        news = (
            family == next(iter(self.families.nearest))
            and self.recorder.traceable
            and not self._explained
        )
        if found.gap == Gap.EDITED and not vouched and not news:
            return
        verdict = self._spot_check(self._check, family, failed_too)
        if nearest.parts is not None and (found.gap < Gap.EDITED):
            # Only a run shows which file a changed path, or another working folder, leads to.
            moved = any("a path" in change for change in found.changes.get(Gap.SLIGHT, ()))
            for path in strangers(nearest, verdict.read, any_name=moved):
                found.add(Gap.EDITED, f"the model reads another {path}")
        self.recorder.mark(family, "differed" if verdict.fault and found.gap < Gap.EDITED else None)
        same = "a spot check gave the same answers"
        if verdict.fault:
            cause = str(found) or "the model, or something that it reads, has changed"
            self._decline(family, f"{cause}, and {verdict.fault}")
        elif found.gap == Gap.EDITED and not vouched:
            advice = f"{same.capitalize()}. If the change can't matter elsewhere, {_CARRY_ON}."
            self._decline(family, str(found), advice)
        else:
            if found.gap:
                self._tell(f"{self._counted(family)} used: {found}, but {same}.", True)
            elif nearest.home not in (None, self.own.home):
                self._tell(
                    f"{self._counted(family)} used: the folder has moved, but {same}.", False
                )
            if not verdict.failures_hold:
                self._drop_failures(family)
            self._accept(family)

    def _spot_check(self, check: SpotCheck, family: int, failed_too: bool) -> Verdict:
        members = self.families.members(family)
        with contextlib.closing(stored_runs(self.store, members, newest_first=True)) as runs:
            recent = spot_checks.sample(runs)
        with contextlib.closing(stored_runs(self.store, members)) as runs:
            oldest = next((run for run in runs if run.error is None), None)
        good = [run for run in recent if run.error is None] or ([oldest] if oldest else [])
        if good and (lacking := self._lacking(good[0].outputs)):
            return Verdict(f"they lack the output '{lacking[0]}'")
        # A vector whose length changed from run to run has stopped an earlier analysis.
        shapes = {name: value.shape for name, value in (good[0].outputs if good else {}).items()}
        good = [
            r for r in good if all(shapes.get(n, y.shape) == y.shape for n, y in r.outputs.items())
        ]
        failed = [run for run in recent if run.error and run.limits == self._model.limits]
        return check(good, oldest, failed if failed_too else [])

    def _decline(self, family: int, cause: str, advice: str = "") -> None:
        """Note why a family is not served. The user is told only if no other family is."""
        # After a change of a constant or a formula, the user expects new runs. That needs no
        # warning.
        alarming = self.families.gap(family) < Gap.OTHER and self._check is not None
        alarming = alarming and not any(self._served.values())
        self._declined.append((self._counted(family), f"{cause}. {advice}".rstrip(), alarming))
        self._explained = True

    def _drop_failures(self, family: int) -> None:
        """Have the family's failed runs tried again, now and in later analyses."""
        self._tell("A stored run that had failed now works, so failed runs are tried again.", True)
        self._failures_dropped.add(family)
        with self.store.transaction() as db:
            members = [[number] for number in self.families.members(family)]
            db.executemany("UPDATE runs SET limits = NULL WHERE model = ?", members)

    def _accept(self, family: int) -> None:
        """Serve a family's runs from now on, and add today's runs to that family."""
        self._served[family] = self._explained = True
        unchanged = self.families.gap(family) == Gap.NONE
        self.recorder.join(self.families.nearest[family], unchanged=unchanged)

    def _serve_none(self) -> None:
        self._served = dict.fromkeys(self.families.nearest, False)
