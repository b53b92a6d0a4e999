"""Which runs the surrogate does not account for, and which of them get a follow-up."""

import numpy as np

from surrel._types import Array, Indices
from surrel.methods.hybrid.adaptive import inheritance, settings
from surrel.methods.hybrid.adaptive.budget import Budget
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.follow_up import FollowUp
from surrel.methods.hybrid.adaptive.jumps import suspected_switch

# The searches for a switch that may end with nothing, and the growth of the runs before a step in
# them is looked into again.
_IN_VAIN, _AGAIN = 2, 1.5


def unexplained(event: Event) -> Indices:
    """The failure points that nothing accounts for. The nearest to the origin comes first.

    A failure point is accounted for if the present surrogate foresees it, or if a follow-up has put
    its region beyond the present horizon. Both are checked afresh each time. One that the surrogate
    has not learnt from must have its value foreseen too, or it may have failed for another cause.
    """
    log, rows, surrogate = event.view.log, event.view.rows, event.view.surrogate
    rows = rows[(log.g[rows] <= 0) & log.trusted[rows]]
    rows = rows[log.teaches[rows] | (log.beyond[rows] < event.horizon)]
    if len(rows):
        deeper = ~log.teaches[rows] & surrogate.falls_unforeseen(rows)
        rows = rows[deeper | ~surrogate.foresees(rows)]
    return rows[np.argsort(np.sum(log.points[rows] ** 2, axis=1))]


class Surprises:
    """Follows up each surprise once.

    Attributes
    ----------
    count
        The follow-ups that have shown the model to be other than the surrogate thought.
    """

    def __init__(self, budget: Budget, rng: np.random.Generator) -> None:
        self._budget, self._log, self._rng = budget, budget.log, rng
        self.count = 0
        self._followed: set[int] = set()
        self._in_vain = self._stepped = 0

    def waiting(self, event: Event) -> list[int]:
        return [row for row in unexplained(event) if row not in self._followed]

    def failure_point(self, event: Event) -> bool:
        """Follow up one, if there is any."""
        rows = self.waiting(event)
        if not (
            rows and self._budget.may_follow_up(event, event.view.lower(self._log.points[rows]))
        ):
            return False
        self._followed.add(rows[0])
        inheritance.doubt(event.view.surrogate)
        follow_up = FollowUp(event, self._budget, rows[0], self._rng)
        self.count += follow_up.failure()
        # One that was set aside comes up again if the horizon moves out.
        if self._log.beyond[rows[0]] >= event.horizon:
            self._followed.remove(rows[0])
        self._followed.update(follow_up.rows[self._log.teaches[follow_up.rows]])
        return True

    def value(self, event: Event, probes: Indices) -> None:
        """A good surrogate shows a switch by a probe whose value is far off."""
        # A failure point has a follow-up of its own, which would find the same switch.
        calm = event.well_known and not len(unexplained(event))
        if calm and len(jumped := event.view.surrogate.jumped(probes)):
            self._look_for_switch(event, jumped[0])

    def step(self, event: Event) -> bool:
        """A rough surrogate may have a switch as its cause, which the runs then show as a step."""
        log, features = self._log, event.view.surrogate.features
        rows = event.view.rows[(log.teaches & np.isfinite(log.g))[event.view.rows]]
        due = len(rows) >= _AGAIN * self._stepped and log.dimension <= settings.MANY_VARIABLES
        if event.well_known or features.switches or not due:
            return False
        if (ends := suspected_switch(features.scores(log.points[rows]), log.g[rows])) is None:
            return False
        self._stepped = len(rows)
        return self._look_for_switch(event, rows[0], ends)

    def _look_for_switch(self, event: Event, row: int, ends: Array | None = None) -> bool:
        if self._in_vain >= _IN_VAIN:
            return False
        self._in_vain += 1
        found = FollowUp(event, self._budget, row, self._rng).switch(ends)
        self._in_vain, self.count = self._in_vain - found, self.count + found
        return True
