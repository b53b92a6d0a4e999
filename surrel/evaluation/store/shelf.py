"""Decides which stored runs may be served in place of running the model.

They are served only if nothing that surrel can see has changed, or if the user vouches for the
change. An analysis puts its runs into a series of its own. When it asks for a point that an earlier
series has, that series is spot-checked. If it passes, the two series become one family. The words
are explained in this package's docstring.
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
from surrel.evaluation.store.series import DIFFERED, Families
from surrel.evaluation.store.spot_checks import SpotCheck
from surrel.evaluation.store.use import StoreUse
from surrel.evaluation.store.watch import FileCheck
from surrel.evaluation.tasks import Finished, Job

_CARRY_ON = "If that changes no answer, start again with --carry-on (carry_on=True in Python)."
# A stored run's layout, outputs and error.
_Hit = tuple[str, bytes, str | None]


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
    reached
        How many of the points that it has asked for have a stored run.
    on_new_point
        Is called, once, before the first point that has none is run.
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
        self.recorder = Recorder(store, use, job, layout, role=role, tell=tell)
        self.own = own = self.recorder.own
        self.families = families = Families(store, own, job.named, exact=check is None)
        self.analyses = Analyses(store, own.digest, {each.digest for each in families.alike})
        self.teaches, self.reached = False, 0
        self.on_new_point: Callable[[], None] | None = None
        # By family: whether its runs are served. One that waits for its spot check is missing.
        self._served: dict[int, bool] = {}
        self._failures_dropped: set[int] = set()
        # The families that were declined since the last batch, each with the reason.
        self._declined: list[tuple[int, str]] = []
        vouched = families.vouched if use.carry_on and check else set()
        for family, nearest in families.nearest.items():
            if families.difference(family).changes and family not in vouched:
                self._served[family] = False
            elif check is None or (nearest.id in use.checked and nearest.standing != DIFFERED):
                self._judge(family, False, checked=True)
        if self._served and not self.candidates() and self.recorder.traceable:
            found = families.difference(family := next(iter(families.nearest)))
            advice = f" {_CARRY_ON}" * (family in families.vouched and check is not None)
            self._declined += [(family, f"{found}.{advice}")] * (not found.expected)

    def candidates(self) -> set[int]:
        """The series whose runs are served, or will be if they pass their spot check."""
        return {n for n, s in self.families.series.items() if self._served.get(s.family, True)}

    def _counted(self, family: int) -> str:
        """The start of a sentence about a family's runs, such as "The 40 stored runs are"."""
        members = ", ".join(map(str, self.families.members(family)))
        query = f"SELECT count(CASE WHEN model IN ({members}) THEN 1 END), count(*) FROM runs"
        with self.store.transaction() as db:
            count, total = db.execute(query).fetchone()
        if count < total:
            return f"{count:,} of the {total:,} stored runs {'is' if count == 1 else 'are'}"
        return "The stored run is" if count == 1 else f"The {count:,} stored runs are"

    def find(self, points: Mapping[bytes, int], *, failed_too: bool) -> list[Finished]:
        """The stored runs that may be served for `points`, which maps packed inputs to batch rows.

        Failed runs are served only with `failed_too`. This may run the model, for a spot check.
        """
        found: dict[int, _Hit] = {}
        hits, known = self._hits(points, failed_too)
        for family in (0, *self.families.nearest):
            fresh = hits[family].keys() - found.keys()
            if fresh and (not family or self._serves(family, failed_too)):
                dropped = family in self._failures_dropped
                found |= {r: hits[family][r] for r in fresh if not (dropped and hits[family][r][2])}
        self.reached += known
        if known < len(points) and (call := self.on_new_point):
            self.on_new_point = None
            call()
        if self._declined and not found:
            family, cause = self._declined[0]
            # After a change of a constant or a formula, new runs are no surprise.
            surprise = self._check is not None and not self.families.difference(family).other
            fate = "not replayed" if self.teaches else "not used"
            sentence = f"{self._counted(family)} {fate}: {cause}"
            self._tell(sentence, surprise and not any(self._served.values()))
        self._declined = []
        pieces = []
        by_layout: dict[str, dict[int, bytes]] = defaultdict(dict)
        for row, (layout, outputs, error) in sorted(found.items()):
            if error is None:
                by_layout[layout][row] = outputs
            else:
                pieces.append(Finished(np.array([row]), {}, ModelError(error)))
        for layout, runs in by_layout.items():
            if not self._lacking(json.loads(layout)):
                values = records.unpack(layout, list(runs.values()))
                pieces.append(Finished(np.array(list(runs)), values))
        return pieces

    def trusted(self, among: Collection[int], *, failed_too: bool) -> set[int]:
        """Those of these series whose runs may stand in for the model. This spot-checks them."""
        series = [each for each in reversed(self.families.series.values()) if each.id in among]
        return {each.id for each in series if self._serves(each.family, failed_too)}

    def _lacking(self, outputs: Mapping[str, object]) -> list[str]:
        """The outputs that the analysis needs, and that are not among these."""
        needed = None if self._check is None else self._check.needed
        return [
            n for n in (self._model.outputs or () if needed is None else needed) if n not in outputs
        ]

    def _hits(
        self, points: Mapping[bytes, int], failed_too: bool
    ) -> tuple[dict[int, dict[int, _Hit]], int]:
        """The usable runs at these points by family and by row, and how many points have any run.

        The series that this analysis has begun counts as family 0.
        """
        candidates = () if self.recorder.edited else self.candidates()
        families = {number: self.families.series[number].family for number in candidates}
        if self.own.id:
            families.setdefault(self.own.id, 0)
        hits: dict[int, dict[int, _Hit]] = defaultdict(dict)
        known = set()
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
                    known.add(row)
                    if error is None or (failed_too and limits == self._model.limits):
                        hits[families[model]][row] = (layout, y, error)
        return hits, len(known)

    def _serves(self, family: int, failed_too: bool) -> bool:
        if family not in self._served:
            self._judge(family, failed_too)
        return self._served[family]

    def _judge(self, family: int, failed_too: bool, *, checked: bool = False) -> None:
        """Accept or decline a family that looks unchanged, or that the user vouches for."""
        nearest, found = self.families.nearest[family], self.families.difference(family)
        fault, why = None, "you have vouched for that"
        if self._check and self._use.spot_check and not checked:
            fault = self._spot_check(self._check, family, failed_too)
            why = "a spot check gave the same answers"
        elif nearest.standing == DIFFERED:
            fault = "an earlier spot check found a change. Only a new spot check can clear them."
        elif found.doubts and not (checked or self._use.carry_on):
            fault = f"{found}, so they need a spot check."
        if edited := self.recorder.watch.edited_since(nearest.files, self.families.reading):
            fault = fault or f"{edited[0]} changed during this analysis."
        self._served[family] = fault is None
        if fault is not None:
            self._declined.append((family, fault))
            return
        if str(found) and self._check is not None and not (checked and not found.changes):
            sentence = f"{self._counted(family)} accepted: {found}, but {why}."
            self._tell(sentence, bool(found.changes) or nearest.parts is None)
        self.recorder.join(nearest, unchanged=nearest.parts is not None and not found.changes)

    def _spot_check(self, check: SpotCheck, family: int, failed_too: bool) -> str | None:
        """Why the family's runs must not be served, if there is a reason."""
        nearest, found = self.families.nearest[family], self.families.difference(family)
        members = self.families.members(family)
        with contextlib.closing(stored_runs(self.store, members, newest_first=True)) as runs:
            recent = spot_checks.sample(runs)
        with contextlib.closing(stored_runs(self.store, members)) as runs:
            oldest = next((run for run in runs if run.error is None), None)
        good = [run for run in recent if run.error is None] or ([oldest] if oldest else [])
        if good and (lacking := self._lacking(good[0].outputs)):
            return f"they lack the output '{lacking[0]}'."
        # A vector whose length changed from run to run has stopped an earlier analysis.
        shapes = {name: value.shape for name, value in (good[0].outputs if good else {}).items()}
        good = [
            r for r in good if all(shapes.get(n, y.shape) == y.shape for n, y in r.outputs.items())
        ]
        failed = [run for run in recent if run.error and run.limits == self._model.limits]
        files = FileCheck(nearest.files, nearest.written)
        verdict = check(good, oldest, failed if failed_too else [])
        # A model may open a file only in its first run, and that may have been one of these.
        for piece in verdict.pieces:
            self.recorder.watch.take(piece)
        change = files.change(verdict.pieces) if nearest.parts is not None else None
        fault = None
        if verdict.fault:
            cause = str(found) if found.changes else change
            cause = cause or "the model, or something that it reads, has changed"
            fault = f"{cause}, and {verdict.fault}."
        elif change and not self._use.carry_on:
            fault = f"{change}. {_CARRY_ON}"
        elif not verdict.failures_hold:
            self._drop_failures(family)
        if change and not fault:
            found.changes.append(change)
        doubted = {family}
        if fault and not found.changes and nearest.standing != DIFFERED:
            # The change may be newer than any of the runs that have not been checked yet.
            doubted |= self.families.nearest.keys() - self._served.keys()
        self.families.mark(doubted, DIFFERED if fault else None)
        return fault

    def _drop_failures(self, family: int) -> None:
        """Have the family's failed runs tried again, now and in later analyses."""
        self._tell("A stored run that had failed now works, so failed runs are tried again.", True)
        self._failures_dropped.add(family)
        with self.store.transaction() as db:
            members = [[number] for number in self.families.members(family)]
            db.executemany("UPDATE runs SET limits = NULL WHERE model = ?", members)
