"""A goal on the surrogate: for whole lives, or for one instant of them.

A goal has several terms that must all hold: a failure, survival, and each observation. A failure is
judged at the instant that the surrogate has as the worst. A run tests a life at the instant of the
term that is least sure to hold, and the verdicts at all other instants stay the surrogate's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from surrel._types import Array, Indices, Mask
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.hybrid.adaptive.surrogate import Belief, Surrogate
from surrel.methods.hybrid.adaptive.view import View
from surrel.methods.hybrid.lives.observed import CAUTIOUS, MARGIN, NOISE_SCORE, SCORE, Observed
from surrel.methods.lives.findings import Goal
from surrel.methods.lives.timeline import Timeline

# The instants that the surrogate is asked about at once, so that its matrices stay in the cache.
_BLOCK = 3000
# So many lives are judged in full. Of the others, an instant is if its margin by values is within
# this of one that has failed.
_PILOT, _BEYOND_PILOT = 100, 0.15
# A time outside a stretch is taken to lie this share of the stretch inside it.
_INSIDE = 0.02


@dataclass(frozen=True)
class _Term:
    """Its `(4, n)` figures, the instants that they are for, and its true margin from their runs."""

    figures: Array
    points: Array
    kind: "Observed | float"
    errors: Array


class InstantView(View):
    """Any one instant. A point beyond an end of the life is run, and learnt, at that end."""

    def __init__(self, surrogate: Surrogate, model: Evaluator, timeline: Timeline) -> None:
        super().__init__(surrogate, model, timeline.dimension)
        self.timeline = timeline

    def lift(self, u: Array) -> Array:
        return self.timeline.at_time(u, self.timeline.time_at(u))


class GoalView(View):
    """Points are heads. All of its runs count as the `scout`'s.

    A head's coordinate for t is the normal score of a time that is uniform in the `stretch`.
    """

    def __init__(
        self,
        scout: View,
        timeline: Timeline,
        observed: Sequence[Observed],
        goal: Goal,
        stretch: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        super().__init__(scout.surrogate, scout.model, timeline.width)
        self.scout, self.timeline, self.goal, self.stretch = scout, timeline, goal, stretch
        pairs = zip(observed, timeline.error_columns(), strict=True)
        self._observed, self._held = list(pairs) * goal.given, False

    def note(self, rows: Indices) -> None:
        self.scout.note(rows)

    @property
    def has_failed(self) -> bool:
        return self._held

    def _padded(self, x: Any, axis: int) -> Any:
        widths = [(0, (self.dimension - self.scout.dimension) * (i == axis)) for i in range(x.ndim)]
        return np.pad(x, widths)

    def failure_points(self) -> Array:
        u = self.lower(self.log.points[self.log.teaches])
        return u[self.believe(u).score < 1] if len(u) else u

    def directions(self) -> Array:
        return self._padded(self.scout.directions(), 0)

    @property
    def stepped(self) -> Mask:
        return self._padded(self.scout.stepped, 0)

    def _observed_at(self, points: Array, observed: Observed) -> Array:
        """The instants of an observation. One instant says nothing of the loads at another."""
        u = self.timeline.at_time(points, observed.observation.at or 0.0)
        u[:, self.timeline.varying] *= not self.goal.fails
        return u

    def _failures(self, points: Array) -> list[tuple[Array, float]]:
        """The instants that must fail, with a sign of 1, and that must not, with -1."""
        shares = special.ndtr(points[:, self.timeline.clock].sum(axis=1))
        u = self.timeline.at_time(points, np.interp(shares, (0, 1), self.stretch))
        return [(u, 1.0)] * self.goal.fails

    def _observations(self, points: Array) -> list[_Term]:
        found = []
        for each, column in self._observed:
            u, errors = self._observed_at(points, each), points[:, column]
            found.append(_Term(each.term(u, errors), u, each, errors))
        return found

    def _terms(self, points: Array) -> tuple[list[_Term], Indices]:
        """The terms, and the piece of the surrogate that decides the first."""
        terms, pieces = [], np.zeros(len(points), dtype=int)
        for u, sign in reversed(self._failures(points)):
            belief = self.surrogate.believe(u)
            figures = np.array([belief.score, belief.noise_score, belief.g, belief.cautious])
            terms.append(_Term(sign * figures, u, sign, u[:, 0]))
            pieces = belief.piece
        return terms + self._observations(points), pieces

    def believe(self, u: Array) -> Belief:
        terms, pieces = self._terms(u)
        figures = np.max([each.figures for each in terms], axis=0)
        g = np.copysign(np.abs(figures[MARGIN]) + 1e-300, np.where(figures[SCORE] <= 0, -1, 1))
        return Belief(figures[SCORE], figures[NOISE_SCORE], figures[CAUTIOUS], g, pieces)

    def margin(self, u: Array, piece: int | None = None) -> Array:
        own = [self.surrogate.margin(at, piece) for at, _ in self._failures(u)]
        return np.max([*own, *(each.figures[MARGIN] for each in self._observations(u))], axis=0)

    def lift(self, u: Array) -> Array:
        terms = self._terms(u)[0]
        deciding = np.argmax([each.figures[SCORE] for each in terms], axis=0)
        return np.array([each.points for each in terms])[deciding, np.arange(len(u))]

    def lower(self, w: Array) -> Array:
        u, shares = self._padded(w, 1), (_INSIDE, 1 - _INSIDE)
        times = self.timeline.time_at(w)
        u[:, self.timeline.clock] = special.ndtri(np.interp(times, self.stretch, shares))[:, None]
        return u

    def margins_at(self, u: Array, rows: Indices) -> Array:
        found = []
        for each in self._terms(u)[0]:
            if isinstance(each.kind, Observed):
                true = each.kind.true(rows, each.errors)
            else:
                true = each.kind * np.where(self.log.g[rows] == 0, -1e-150, self.log.g[rows])
            here = np.all(each.points == self.log.points[rows], axis=1)
            found.append(np.where(here, true, each.figures[SCORE]))
        g = np.where(np.isnan(self.log.g[rows]), np.nan, np.max(found, axis=0))
        self._held |= bool(np.any(g <= 0))
        return g


class LifeView(GoalView):
    """A point is a whole life: its head, and then its paths."""

    # The points that were last judged, and their margins.
    _last: tuple[Array, Array] | None = None

    def regrid(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.dimension = timeline.width + len(timeline) * len(timeline.varying)

    def _instants(self, points: Array) -> Array:
        timeline = self.timeline
        paths = points[:, timeline.width :].reshape(len(points), len(timeline), -1)
        return timeline.instants(points[:, : timeline.width], paths)

    def margins(self, points: Array) -> Array:
        """`(n, instants)`: the surrogate's, or inf at an instant that the goal does not read."""
        timeline, size = self.timeline, max(_BLOCK // len(self.timeline), 1)
        if self._last is not None and self._last[0] is points:
            return self._last[1]
        count = len(timeline) if self.goal.fails else timeline.past
        found, self._bar = np.full((len(points), len(timeline)), np.inf), 0.0
        for start in range(0, len(points) * bool(count), size):
            u = self._instants(points[start : start + size])[:, :count]
            flat = self._screened(u.reshape(-1, timeline.dimension), pilot=start < _PILOT)
            found[start : start + size, :count] = flat.reshape(len(u), count)
        self._last = points, found
        return found

    def _screened(self, u: Array, *, pilot: bool) -> Array:
        """Classifiers are slow, so they judge only instants whose values have failed in a pilot."""
        surrogate = self.surrogate
        if not any(piece.surface.classifiers for piece in surrogate.pieces):
            return surrogate.margin(u)
        margins = surrogate.margin(u, by_values=True)
        if len(near := np.flatnonzero(pilot | (margins < self._bar + _BEYOND_PILOT))):
            whole = surrogate.margin(u[near])
            self._bar = max(self._bar, margins[near][whole <= 0].max(initial=0))
            margins[near] = whole
        return margins

    def _at(self, points: Array, instants: Indices) -> Array:
        timeline = self.timeline
        u = timeline.at_time(points[:, : timeline.width], timeline.times[instants])
        paths = points[:, timeline.width :].reshape(len(points), len(timeline), -1)
        u[:, timeline.varying] = paths[np.arange(len(points)), instants]
        return u

    def _observed_at(self, points: Array, observed: Observed) -> Array:
        return self._at(
            points, np.full(len(points), self.timeline.instant_of(observed.observation))
        )

    def holds_at(self, points: Array, instants: Indices) -> Mask:
        """Whether each life fails at its own instant, and agrees with the observations."""
        holds = self.surrogate.margin(self._at(points, instants)) <= 0
        if len(rows := np.flatnonzero(holds)):
            for each in self._observations(points[rows]):
                holds[rows] &= each.figures[SCORE] <= 0
        return holds

    @property
    def past(self) -> int:
        return self.timeline.past * self.goal.given

    def _failures(self, points: Array) -> list[tuple[Array, float]]:
        margins, past, found = self.margins(points), self.past, []
        if self.goal.fails:
            found.append((self._at(points, past + np.argmin(margins[:, past:], axis=1)), 1.0))
        if past:
            found.append((self._at(points, np.argmin(margins[:, :past], axis=1)), -1.0))
        return found
