"""The one owner of the calls: it sizes every batch, and makes every run."""

import math
from collections.abc import Sequence

import numpy as np

from surrel._types import Array, Indices
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.probes import beta_at

# A round adds this share to the runs, so the last one wastes no more than that. Once the surrogate
# is full, a round costs no less time for being small, and the second share holds.
_GROWTH, _LATE_GROWTH = 0.1, 0.25
# A round that would end the analysis may be this many times as large.
_LAST_ROUND = 1.5
# The search waits until the surrogate knows enough to keep the probes out of the known regions. It
# does so at the latest when the estimate has this CoV.
READY = 0.3
# The calls that a search usually takes.
USUAL_SEARCH = 16
# The share of the runs beyond which a follow-up waits.
_SEARCH_SHARE = 0.4


class OutOfRuns(Exception):
    """A step that is of no use in part would pass `max_calls`."""


class Budget:
    def __init__(self, log: RunLog, batch: int) -> None:
        self.log, self.model, self.batch = log, log.model, batch
        self.total = self.model.remaining

    @property
    def left(self) -> float:
        return self.model.remaining

    def whole(self, count: float) -> int:
        """The count, rounded up to whole batches."""
        return self.batch * math.ceil(count / self.batch)

    def may_follow_up(self, event: Event, waiting: Array) -> bool:
        """While an event needs many more runs, the search and the follow-ups get only a share.

        The rounds in between give an estimate, and may explain a far failure point at no cost.
        If `max_calls` has no room for all of the `waiting` points, an estimate comes first. But no
        estimate is worth refining while one of them lies nearer to the origin than its beta.
        """
        cost = self.whole(self.log.dimension + 2) + 2 * max(self.batch, settings.LEAST_BATCH)
        if not event.view.has_failed or np.linalg.norm(waiting[0]) < beta_at(event.horizon):
            return True
        if self.left < (len(waiting) + 1) * cost:
            return event.cov < READY and (self.left >= cost or event.on_target)
        searched = self.model.calls_by_stage.get("probes", 0)
        soon = event.need < 2 * (self.log.dimension + USUAL_SEARCH)
        return soon or searched <= _SEARCH_SHARE * self.log.made

    def last_chance(self, searches: int) -> bool:
        """Whether the searches must come now, if they are to come at all."""
        return self.left <= self._kept(searches) + settings.LEAST_BATCH

    def _kept(self, searches: int) -> float:
        """A long analysis keeps a share of its runs, since its searches are larger than usual."""
        kept = max(searches * USUAL_SEARCH, _GROWTH * self.log.made)
        return min(self.whole(kept), self.total / 3) if searches else 0

    def shares(self, events: Sequence[Event], searches: int) -> Indices:
        """The runs of the next round for each event, if so many searches are still to come.

        They go by the squared relative errors, and not past what an event needs.
        """
        growth = _LATE_GROWTH if events[0].view.surrogate.full else _GROWTH
        usual = max(growth * self.log.made - 1, settings.LEAST_BATCH, len(events))
        needs = np.ceil([event.need for event in events])
        owed = sum(max(event.least_tests - event.tally.tests, 0) for event in events)
        count = needs.sum() if needs.sum() <= max(_LAST_ROUND * usual, owed) else usual
        spare = max(self.left - self._kept(searches), settings.LEAST_BATCH)
        count = int(min(self.whole(count), spare, self.left))
        errors = np.array([min(event.cov, 1.0) / event.target_cov for event in events]) ** 2
        counts = np.zeros(len(events), dtype=int)
        for _ in range(count):
            counts[np.argmax(errors / (counts + 0.5) * np.where(counts < needs, 1, 1e-6))] += 1
        return counts

    def run(
        self, requests: Sequence[tuple[Event, Array]], stage: str, *, far: bool = False
    ) -> list[Indices]:
        """Run the points of several events side by side, and give their numbers in the log.

        The model may refuse a `far` point, and the surrogate does not learn from one unasked.
        """
        if not any(len(u) for _, u in requests):
            return [np.empty(0, dtype=int) for _ in requests]
        w = np.vstack([event.view.lift(u) for event, u in requests])
        if len(w) > self.left:
            raise OutOfRuns
        self.model.stage = stage
        rows = self.log.try_runs(w) if far else self.log.run(w)
        parts = np.split(rows, np.cumsum([len(u) for _, u in requests])[:-1])
        for (event, _), part in zip(requests, parts, strict=True):
            event.view.note(part)
        return parts
