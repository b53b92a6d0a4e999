"""Every design point that several starts can find, and each one's first-order probability."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surrel._checks import check_count, check_positive
from surrel._types import Array, Indices
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator
from surrel.evaluation.gradients import STEP
from surrel.methods.base import Method, Outcome
from surrel.methods.design_points.margins import CutSet, Margins
from surrel.methods.design_points.search import SAME_POINT, Descent, DesignPoint
from surrel.sampling import chi
from surrel.sampling.intervals import Estimate
from surrel.sampling.polyhedra import union_parts
from surrel.sampling.rays import crossings

# A probe is a point far from the origin that looks for a further failure region. About one in ten
# lies beyond any given plane, so each start brings about one probe into each region.
_PROBES_PER_START = 8
# Probes lie at a radius of beta sqrt(d) / `_PROBE_QUANTILE`, the normal quantile of that tenth.
# In few variables they lie `_PROBE_MARGIN` beyond beta, and no one variable goes further than that.
_PROBE_QUANTILE, _PROBE_MARGIN = 1.3, 2
# Probes get at most a third of the calls that are left. The searches from them need the rest.
_CALLS_PER_PROBE = 3
# The values of beta at which to place probes, if the search from the origin finds nothing.
_GUESSES = (1.0, 2.5, 4.0, 6.0, 9.0)
# This many searches in a row that find nothing new end the search for more points.
_REPEATS = 3
# A design point with under the first share of pf is dropped. Trouble at points that together have
# under the second share does not change the status, since it hardly changes pf.
_NEGLIGIBLE, MINOR_SHARE = 1e-4, 0.01
# Curvature can give a design point far more probability than FORM says. So this share of a sample
# is divided equally among the design points.
_EVEN_SHARE = 0.2
# Design points further apart than this, in standard deviations, lie in different regions.
_SEPARATE = 2.0
# Two close points are one design point only if the cosine of their angle is above this.
_SAME_DIRECTION = 0.9
# The limit state counts as curved only if the planes misjudge more probes than this.
_FEW_PROBES = 3


@dataclass
class DesignPoints:
    """What the searches found.

    Attributes
    ----------
    parts
        Each point's part of the first-order probability. Where `margins.flipped`, the points and
        that probability are those of safety.
    cut_short
        Whether max_calls ended the searches.
    unfinished
        Whether the starts ran out while each was still finding a new region.
    curved
        Whether g and the tangent planes disagree on most of the probes that either says fail.
    """

    margins: Margins
    points: list[DesignPoint] = field(default_factory=list)
    parts: Array = field(default_factory=lambda: np.empty(0))
    cut_short: bool = False
    unfinished: bool = False
    curved: bool = False

    @property
    def shares(self) -> Array:
        parts = self.parts + 1e-320
        return parts / parts.sum()

    @property
    def sampling_shares(self) -> Array:
        """The shares, made more even."""
        return (1 - _EVEN_SHARE) * self.shares + _EVEN_SHARE / len(self.points)

    @property
    def converged(self) -> bool:
        """Whether the searches converged at the points that matter."""
        unconverged = [not point.converged for point in self.points]
        return bool(self.shares[unconverged].sum() <= MINOR_SHARE)

    def ranking(self) -> Indices:
        """The points' indices, largest share first."""
        return np.argsort(-self.shares, kind="stable")

    def regions(self) -> list[tuple[float, Array]]:
        return [(share, point.u) for share, point in zip(self.shares, self.points, strict=True)]

    def details(self) -> dict[str, Any]:
        """The points, and the importance factors: squared direction cosines, averaged by share."""
        if not self.points:
            return {}
        space = self.margins.model.problem.space
        cosines = np.array([point.direction for point in self.points])
        # With correlation, each coordinate of u mixes several variables. So the factors are taken
        # in the variables' own normal scores, z.
        cosines = space.by_scores(np.array([point.u for point in self.points]), cosines)
        factors = self.shares @ (cosines**2 / (cosines**2).sum(axis=1, keepdims=True))
        return {
            "importance": dict(zip(space.labels, factors.tolist(), strict=True)),
            "design_points": np.array([self.points[i].u for i in self.ranking()]),
        }

    def gap(self, u: Array) -> Array:
        """How far each point lies outside the first-order domain; <= 0 inside."""
        gaps = [point.domain.gap(u) for point in self.points]
        return np.min(gaps, axis=0) if gaps else -np.linalg.norm(u, axis=1) + 1e6

    def add(self, point: DesignPoint | None) -> bool:
        """Keep a search's result, and say whether it is a new one."""
        if point is None:
            return False
        for index, other in enumerate(self.points):
            if np.linalg.norm(other.u - point.u) < SAME_POINT and _alike(point, other):
                if (not point.converged, point.beta) < (not other.converged, other.beta):
                    self.points[index] = point
                return False
        self.points.append(point)
        return True


def _apart(first: DesignPoint, second: DesignPoint) -> bool:
    """Whether the points lie in two regions, rather than on one curved boundary."""
    return bool(np.linalg.norm(first.u - second.u) > min(_SEPARATE, first.beta))


def _alike(first: DesignPoint, second: DesignPoint) -> bool:
    """Whether the points face the same way. Near the origin, two close points may not."""
    return bool(first.direction @ second.direction > _SAME_DIRECTION)


@dataclass(frozen=True, kw_only=True)
class DesignPointMethod(Method):
    """A method that begins by finding the design points. `FORM` describes its options."""

    starts: int = 8
    step: float = STEP
    max_iterations: int = 50

    def __post_init__(self) -> None:
        check_count("starts", self.starts)
        check_positive("step", self.step)
        check_count("max_iterations", self.max_iterations)

    def find_design(self, model: Evaluator, rng: np.random.Generator) -> DesignPoints:
        model.stage = "design points"
        design = DesignPoints(margins := Margins(model))
        try:
            for members in margins.cut_sets:
                self._search(design, members, np.zeros(model.dimension), margins.at_origin)
            if self.starts > 1:
                self._look_further(design, rng)
        except BudgetExhausted:
            design.cut_short = True
        if design.cut_short:
            model.warn("max_calls cut the search short, so a design point may be missing.")
        if design.unfinished:
            model.warn("There seem to be more design points than starts. Raise 'starts'.")
        if design.points:
            design.parts = union_parts([point.domain for point in design.points], rng)
            kept = [i for i in design.ranking() if design.shares[i] >= _NEGLIGIBLE]
            design.points, design.parts = [design.points[i] for i in kept], design.parts[kept]
        return design

    def _search(self, design: DesignPoints, members: CutSet, u: Array, values: Array) -> bool:
        search = Descent(design.margins, members, u, values)
        try:
            return design.add(search.run(self.step, self.max_iterations, design.points))
        except BudgetExhausted:
            design.add(search.unconverged())
            raise

    def _look_further(self, design: DesignPoints, rng: np.random.Generator) -> None:
        """Descent from failed probes that no known design point explains, while that finds more."""
        margins, searches, fruitful = design.margins, self.starts - 1, True
        while fruitful:
            known = [point.beta for point in design.points if point.converged]
            for beta in [min(known)] if known else _GUESSES:
                u = self._probes(design, beta, rng)
                values = margins(u)
                by_cut_set = margins.by_cut_set(values)
                inside = by_cut_set.min(axis=1) <= 0
                if inside.any():
                    break
            waiting, repeats, fruitful = inside.copy(), 0, False
            while repeats < _REPEATS and (gaps := np.where(waiting, design.gap(u), 0.0)).max() > 0:
                if not searches:
                    design.unfinished, fruitful = not repeats, False
                    break
                waiting[row := int(np.argmax(gaps))] = False
                members = margins.cut_sets[int(np.argmin(by_cut_set[row]))]
                start = _near_root(margins, members, u[row], values[row])
                added = self._search(design, members, *start)
                new = added and all(_apart(design.points[-1], old) for old in design.points[:-1])
                searches, repeats, fruitful = (
                    searches - 1,
                    0 if new else repeats + 1,
                    fruitful or new,
                )
        planes = design.gap(u) <= 0
        design.curved = np.sum(planes != inside) > max(np.sum(planes & inside), _FEW_PROBES)

    def _probes(self, design: DesignPoints, beta: float, rng: np.random.Generator) -> Array:
        """Points of which about one in ten lies beyond any one plane at the distance `beta`."""
        model = design.margins.model
        wanted = _PROBES_PER_START * (self.starts - 1)
        count = int(min(wanted, model.remaining / _CALLS_PER_PROBE))
        design.cut_short |= count < wanted
        if count < 2:
            raise BudgetExhausted
        half = chi.directions(count // 2, model.dimension, rng)
        reach = beta + _PROBE_MARGIN
        radius = max(reach, beta / _PROBE_QUANTILE * math.sqrt(model.dimension))
        u = radius * np.vstack([half, -half])
        # A model that is symmetric in a load fails on the opposite side too.
        if design.points:
            u[0] = -reach * design.points[0].direction
        return np.unique(np.clip(u, -reach, reach), axis=0)


def _near_root(margins: Margins, members: CutSet, u: Array, values: Array) -> tuple[Array, Array]:
    """A point just inside the domain, on the line from the origin to `u`, and its margins."""
    radius, last = float(np.linalg.norm(u)), [u, values]

    def along(rows: Indices, distances: Array) -> Array:
        point = distances[0] / radius * u
        found = margins(point[None])
        margin = found[:, members].max(axis=1)
        if margin[0] <= 0:
            last[:] = point, found[0]
        return margin

    origin = np.zeros(1), margins.at_origin[None, members].max(axis=1)
    probe = np.array([radius]), values[None, members].max(axis=1)
    crossings(along, np.zeros(1, dtype=int), origin, probe)
    return last[0], last[1]


def nothing_found(design: DesignPoints) -> Outcome:
    """The outcome of a search that found no failure."""
    if design.cut_short:
        raise BudgetExhausted
    design.margins.model.warn(
        "The search found no design point and no point that fails, so there is no estimate. "
        "If g can fail, raise 'starts' or use 'subset'."
    )
    return Outcome(Estimate(0.0), "no_failure_found")
