"""Sequential directional importance sampling (Cheng, Papaioannou, Lu, Zhang and Wang).

`scale` is the paper's magnification factor, sigma. A ray leaves the origin in one direction.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from surrel._checks import check_count, check_number, check_positive
from surrel._types import Array, Indices
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator
from surrel.methods.base import Method, Outcome
from surrel.methods.shared.magnified import MagnifiedSample, sample_magnified
from surrel.methods.shared.population import Ending, check_move, conclude, mixture_move
from surrel.result import Sample
from surrel.sampling import chi
from surrel.sampling.intervals import Estimate
from surrel.sampling.rays import Segments, crossings, failing_segments, from_origin, on_grid
from surrel.sampling.sequential.lineage import (
    Lineage,
    furthest_step,
    resample,
    step_bias,
    weight_cov,
)
from surrel.sampling.sequential.moves import ConditionalMove, Move, below, run_chains

# A "stray" point is safe, although it was drawn on a part of its ray that should fail. If more than
# the first share are stray, whole rays are scanned for roots. The bias from a smaller share is well
# under the method's CoV. Above the second share even the scan has failed, and the run says so.
_STRAY, _LOST = 0.03, 0.1
# The model calls that scan one ray, before its roots are refined.
_SCAN_POINTS = 16
# The scan starts and ends these distances before and after the typical radius, sqrt(d). The radius
# has a standard deviation of about 0.7, so the scan leaves out almost no probability.
_SCAN_BEFORE, _SCAN_AFTER = 5, 3


@dataclass(frozen=True)
class _Rays:
    """Unit directions, and the segments of each that fail. Distances are not magnified."""

    directions: Array
    segments: Segments

    def _segment_masses(self, scale: float) -> Array:
        low, high = self.segments.low, self.segments.high
        return chi.log_mass(low / scale, high / scale, self.directions.shape[1])

    def log_masses(self, scale: float) -> Array:
        """ln of each ray's probability of failure, with the variables magnified `scale` times."""
        starts = np.searchsorted(self.segments.rows, np.arange(len(self.directions)))
        return np.logaddexp.reduceat(self._segment_masses(scale), starts)

    def _segment_weights(self, log_weights: Array, scale: float) -> Array:
        """Each ray's log weight, shared among its segments."""
        masses = np.maximum(self.log_masses(scale), -1e300)
        return self._segment_masses(scale) + (log_weights - masses)[self.segments.rows]

    def sample(
        self, log_weights: Array, scale: float, count: int, rng: np.random.Generator
    ) -> tuple[Array, Indices]:
        """Resample rays, and draw a failing radius on each (section 3.3): the points and rays."""
        rows = self.segments.rows
        picks = resample(self._segment_weights(log_weights, scale), count, rng)
        low, high = self.segments.low[picks] / scale, self.segments.high[picks] / scale
        radii = scale * chi.sample_between(low, high, self.directions.shape[1], rng)
        return radii[:, None] * self.directions[rows[picks]], rows[picks]

    def spread(self, scale: float, rng: np.random.Generator) -> tuple[Array, Indices]:
        """A failing point for each ray."""
        return self.sample(np.zeros(len(self.directions)), scale, len(self.directions), rng)


def _find_rays(
    model: Evaluator,
    u: Array,
    g: Array,
    at_origin: float,
    scan_scale: float | None,
    rng: np.random.Generator,
) -> _Rays:
    """The rays through the failed points `u`, with the segments of each that fail.

    Without `scan_scale`, each ray has one root and fails beyond it. Otherwise each ray is scanned
    for all its roots, over the radii that are likely at that magnification.
    """
    model.stage = "roots"
    radii = np.linalg.norm(u, axis=1)
    directions, rows, zeros = u / radii[:, None], np.arange(len(u)), np.zeros(len(u))
    values = from_origin(model, directions)
    if scan_scale is None:
        roots = crossings(values, rows, (zeros, zeros + at_origin), (radii, g))
        return _Rays(directions, Segments(rows, roots, zeros + np.inf))
    typical, scale = math.sqrt(model.dimension), max(scan_scale, 1.0)
    near = min(scan_scale, 1.0) * max(typical - _SCAN_BEFORE, 0.0)
    far = np.maximum(radii, scale * typical)[:, None] + _SCAN_AFTER * scale
    places = (np.arange(_SCAN_POINTS) + rng.random((len(u), 1))) / _SCAN_POINTS
    grid = near + places * (far - near)
    known = np.column_stack([zeros + at_origin, g, on_grid(values, grid)])
    grid = np.column_stack([zeros, radii, grid])
    order = rows[:, None], np.argsort(grid, axis=1)
    return _Rays(directions, failing_segments(values, grid[order], known[order]))


@dataclass
class _State:
    """The last level whose rays are known, from which an estimate follows at no further cost."""

    lineage: Lineage
    scale: float
    rays: _Rays
    levels: list[float]
    scanning: bool
    acceptances: list[float] = field(default_factory=list)
    sample: Sample | None = None
    stray: float = 0.0

    def log_weights(self, scale: float) -> Array:
        """ln W, from this level to that magnification (eq. 21 and 22)."""
        return self.rays.log_masses(scale) - self.rays.log_masses(self.scale)


@dataclass(frozen=True, kw_only=True)
class SDIS(Method):
    """Magnify the variables until failure is common, then reduce the magnification level by level.

    Each level samples the directions in which failure lies. It uses only the sign of g, so a
    failure mode with a low g cannot hide another. The model is run far out in the tails, at about
    `magnification` times the usual range, and must be defined there.

    Parameters
    ----------
    directions
        Failing directions at each level (N0).
    magnification
        The first factor on the standard deviations (sigma_1). It is raised where under 1% of
        the points fail, and is not used where the origin has failed already.
    chain_length
        Steps of each direction's chain (l).
    weight_cov
        Each later factor is chosen so that the weights have this coefficient of variation.
    move
        "conditional" sampling suits any dimension. "mixture" draws independent candidates from
        a Gaussian mixture, and is for up to about ten variables.
    components
        The mixture's number of Gaussians (K); None chooses it at each level.
    max_levels
        The most magnifications, the first and the last included.

    Raises
    ------
    InputError
        If an option is unknown, is out of its range, or does not apply with the others.

    References
    ----------
    Cheng, Papaioannou, Lu, Zhang and Wang, Rare event estimation with sequential directional
    importance sampling.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.SDIS(directions=2000), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    directions: int = 100
    magnification: float = 3.0
    chain_length: int = 5
    weight_cov: float = 1.5
    move: Literal["conditional", "mixture"] = "conditional"
    components: int | None = None
    max_levels: int = 50

    def __post_init__(self) -> None:
        check_count("directions", self.directions, least=20)
        check_number("magnification", self.magnification, least=1)
        check_count("chain_length", self.chain_length)
        check_positive("weight_cov", self.weight_cov)
        check_move(self.move, self.components)
        check_count("max_levels", self.max_levels, least=2)

    @property
    def name(self) -> str:
        return "sdis"

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        model.stage = "magnified sample"
        first = sample_magnified(model, self.magnification, self.directions, rng)
        if len(first.g) < 2:
            return _without_directions(model, first)
        scan = first.scale if first.at_origin <= 0 else None
        rays = _find_rays(model, first.u, first.g, first.at_origin, scan, rng)
        lineage = Lineage(len(first.g), first.probability, first.variance)
        state = _State(lineage, first.scale, rays, [first.scale], scanning=scan is not None)
        try:
            ending = self._shrink(model, state, first, rng)
        except BudgetExhausted:
            ending = "budget"
        if first.out_of_calls:
            ending = "budget"
        found, status = conclude(
            model, state.lineage, state.log_weights(1.0), ending, state.acceptances
        )
        if found.interval and weight_cov(state.log_weights(1.0)) > 2 * self.weight_cov:
            # The levels ended early, so a few rays have nearly all of the weight, and the CoV is
            # unknown. The last level's probability is still an upper bound for pf.
            level = state.lineage.estimate(np.zeros(len(first.g))).interval or (0.0, 1.0)
            found = Estimate(found.pf, None, (0.0, max(level[1], found.interval[1])))
        if status == "ok" and (sign := _warning_sign(first, state)):
            status = "not_converged"
            model.warn(f"{sign} Check the estimate with 'subset'.")
        levels = state.levels if state.scale == 1 else [*state.levels, 1.0]
        details = {"levels": levels, "acceptance": state.acceptances}
        return Outcome(found, status, details, state.sample)

    def _shrink(
        self, model: Evaluator, state: _State, first: MagnifiedSample, rng: np.random.Generator
    ) -> Ending:
        """Steps 3 to 8 of section 3.6.

        The paper assumes that each ray fails everywhere beyond its root. Here the resampled points
        are run to check that. If some of them are safe, whole rays are scanned from then on.
        """
        u, g, count = first.u, first.g, len(first.g)
        move: Move = ConditionalMove()
        # The weights divide by the rays' masses at the first scale, so those are checked too.
        model.stage = "checks"
        if (
            not state.scanning
            and np.mean(model(state.rays.spread(state.scale, rng)[0]) > 0) > _STRAY
        ):
            state.scanning = True
            state.rays = _find_rays(model, u, g, first.at_origin, state.scale, rng)
        while True:
            scale = furthest_step(state.log_weights, state.scale, 1.0, self.weight_cov)
            if scale != 1 and len(state.levels) + 1 == self.max_levels:
                return "max_levels"
            log_weights = state.log_weights(scale)
            seeds, parents = state.rays.sample(log_weights, scale, count, rng)
            model.stage = "checks"
            at_seeds = model(seeds)
            stray = float(np.mean(at_seeds > 0))
            if stray > _STRAY and not state.scanning:
                state.scanning = True
                state.rays = _find_rays(model, u, g, first.at_origin, state.scale, rng)
                continue
            state.stray = max(state.stray, stray)
            pf = math.exp(state.lineage.log_probability) * np.exp(state.log_weights(1.0)).mean()
            if scale == 1 or stray == 1:
                state.sample = Sample(seeds, np.full(count, pf / count), at_seeds, 0.0)
                return "reached" if scale == 1 else "stalled"
            model.report(pf)
            bias = step_bias(state.log_weights, scale)
            model.stage = "chains"
            if self.move == "mixture":
                # Fit to one point from each ray. Resampled copies would count a ray several times.
                cloud, rows = state.rays.spread(scale, rng)
                move = mixture_move(cloud / scale, log_weights[rows], self.components, rng)
            kept = resample(below(0)(at_seeds), count, rng)
            states, values, _, acceptance = run_chains(
                partial(_magnified, model, scale),
                below(0),
                move,
                (seeds[kept] / scale, at_seeds[kept]),
                count * (self.chain_length + 1),
                rng,
            )
            u, g = scale * states[-count:], values[-count:]
            scan = scale if state.scanning else None
            state.rays = _find_rays(model, u, g, first.at_origin, scan, rng)
            state.lineage.advance(log_weights - math.log1p(bias), parents[kept])
            state.scale = scale
            state.levels.append(scale)
            state.acceptances.append(acceptance)


def _magnified(model: Evaluator, scale: float, u: Array) -> Array:
    return model(scale * u)


def _warning_sign(first: MagnifiedSample, state: _State) -> str | None:
    """Why magnifying may have misled, if there is a sign of it."""
    if first.stayed_rare:
        return "Magnifying did not make failure common, so its directions may be the wrong ones."
    if state.stray > _LOST:
        return "The rays cross the limit state more often than a scan could follow."
    if state.scanning and first.at_origin > 0:
        return "Rays leave the failure domain again, so magnified points can miss parts of it."
    return None


def _without_directions(model: Evaluator, first: MagnifiedSample) -> Outcome:
    if first.out_of_calls:
        raise BudgetExhausted
    model.warn(
        "Magnifying the variables did not make failure common, so there is no estimate. If g "
        "can fail, use 'subset'."
    )
    return Outcome(
        Estimate(0.0), "not_converged" if first.stayed_rare or len(first.g) else "no_failure_found"
    )
