"""The one cross-entropy loop. Its three parts are a family, a level rule and a source of g."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from surrel._types import Array
from surrel.sampling.densities.subspace import InSubspace
from surrel.sampling.density import Density, Family
from surrel.sampling.intervals import Estimate, binomial

# The levels end when the median likelihood ratio falls under this. No smaller pf is of interest.
LEAST_PROBABILITY = 1e-40

# A point whose weight is under exp(-25), or 1e-11, times the largest has no effect on a fit.
NEGLIGIBLE_LOG_WEIGHT = 25.0

# How many failed points to keep from each level, to check that the final density covers them.
_FAILURES_KEPT = 50

# The levels have stalled if this many in a row make no progress. One or two can do so by chance.
_STALLED_LEVELS = 4
# Progress is a value under this share of the earlier ones, or a depth that is greater by this much.
# Smaller changes are within the sampling noise of a level.
_PROGRESS_IN_VALUE, _PROGRESS_IN_DEPTH = 0.99, 1
# If this share of the first points fails, plain Monte Carlo is efficient, and needs no fit.
_MOSTLY_FAILS = 0.5


@dataclass(frozen=True)
class Level:
    """One step towards failure.

    `value` is the threshold or the smoothing width. `log_indicator` is ln of the intermediate
    indicator at each point. `last` says that the sample has reached the failure domain, and
    `refit` whether the density is to be fitted to it.
    """

    value: float
    log_indicator: Array
    last: bool
    refit: bool = True


class LevelRule(Protocol):
    def __call__(self, g: Array, log_weights: Array, previous: float) -> Level:
        """The next level; `previous` is the last level's value, infinite at first."""


class Reduction(Protocol):
    def __call__(self, u: Array, g: Array, log_weights: Array, level: float) -> Array:
        """The orthonormal `(d, r)` basis of the subspace in which to fit the weighted points."""


def elite_size(count: int, elite_fraction: float) -> int:
    """How many of `count` points are elite: the fraction, rounded up."""
    return max(math.ceil(elite_fraction * count - 1e-9), 1)


def elite_quantile(g: Array, elite_fraction: float) -> float:
    """The `elite_fraction` quantile of g (Li, Li and Xiu 2011, eq. 4.11)."""
    rank = elite_size(len(g), elite_fraction) - 1
    return float(np.partition(g, rank)[rank])


def elite_threshold(g: Array, elite_fraction: float) -> float:
    """A level's threshold: the `elite_fraction` quantile of g, but no less than 0."""
    return max(elite_quantile(g, elite_fraction), 0.0)


@dataclass(frozen=True)
class EliteRule:
    """The classic rule: the next level holds the lowest `elite_fraction` of the sample."""

    elite_fraction: float

    def __call__(self, g: Array, log_weights: Array, previous: float) -> Level:
        threshold = elite_threshold(g, self.elite_fraction)
        elite = g <= threshold
        below = g < threshold
        # Where g is flat, many points tie at the quantile, and a fit to them would not move.
        # The elite are then only the points below the tie.
        tied = np.count_nonzero(g == threshold) > max(self.elite_fraction * len(g), 1)
        if threshold > 0 and tied and below.any():
            threshold = max(float(g[below].max()), 0.0)
            elite = g <= threshold
        # A few failures show the direction, but are too few for the last fit. So the levels end
        # only when the failures are at least half as many as the usual elite points.
        last = threshold == 0 and bool(elite.mean() >= self.elite_fraction / 2)
        return Level(threshold, np.where(elite, 0.0, -np.inf), last, refit=last or not elite.all())


@dataclass(frozen=True)
class Draw:
    """Independent points of one density, their g, and ln of their likelihood ratios.

    A large draw in many dimensions keeps `points` for its first rows only.
    """

    points: Array
    g: Array
    log_weights: Array

    @property
    def terms(self) -> Array:
        """The likelihood ratios of the points that fail."""
        return np.exp(self.log_weights[self.g <= 0])


def draw(
    density: Density, count: int, values: Callable[[Array], Array], rng: np.random.Generator
) -> Draw:
    """`count` points, less those whose g is NaN: a skipped run is as if it was never drawn."""
    u = density.sample(count, rng)
    g = values(u)
    if np.isnan(g).any():
        u, g = u[~np.isnan(g)], g[~np.isnan(g)]
    return Draw(u, g, density.log_weights(u))


@dataclass
class Path:
    """The state of the cross-entropy loop: its current density, and what its levels have seen.

    Attributes
    ----------
    samples
        The points at each level.
    ending
        "vanished" says that the levels passed `LEAST_PROBABILITY` without reaching failure.
    levels, depths
        Each level's value; and how far from the origin its points lay, measured as the median of
        -ln(likelihood ratio).
    last_sample
        The last level's sample, if `density` drew it and was not fitted to it afterwards.
    crude
        The estimate from the first level alone, where that was plain Monte Carlo.
    failures_seen
        For each level that saw failures: the failed points of largest weight, and what each of
        them adds to that level's estimate of pf.
    caveat, advice
        Warnings for the user. A caveat says why the interval from `density` cannot be trusted.
        Advice does not change the status.
    """

    density: Density
    samples: int
    ending: Literal["reached", "stalled", "vanished", "max_levels", "budget"] = "max_levels"
    levels: list[float] = field(default_factory=list)
    depths: list[float] = field(default_factory=list)
    last_sample: Draw | None = None
    crude: Estimate | None = None
    failures_seen: list[tuple[Array, Array]] = field(default_factory=list)
    caveat: str | None = None
    advice: str | None = None


def _stalled(path: Path) -> bool:
    """Whether the last few levels neither lowered their value nor moved the density further out.

    Both tests are needed, since g can be nearly constant until just before failure.
    """
    levels, depths, recent = path.levels, path.depths, _STALLED_LEVELS
    return (
        len(levels) > recent
        and min(levels[-recent:]) >= _PROGRESS_IN_VALUE * min(levels[:-recent])
        and max(depths[-recent:]) <= max(depths[:-recent]) + _PROGRESS_IN_DEPTH
    )


def _remember(path: Path, sample: Draw, report: Callable[[float], None]) -> None:
    failed = np.flatnonzero(sample.g <= 0)
    if not path.levels and not sample.log_weights.any():
        path.crude = binomial(len(failed), len(sample.g))
    if len(failed):
        parts = sample.terms / len(sample.g)
        heaviest = np.argsort(-parts)[:_FAILURES_KEPT]
        path.failures_seen.append((sample.points[failed[heaviest]], parts[heaviest]))
        report(min(float(parts.sum()), 1.0))


def run_levels(
    start: Density,
    family: Family,
    rule: LevelRule,
    values: Callable[[Array], Array],
    *,
    samples: int,
    max_levels: int,
    rng: np.random.Generator,
    can_afford: Callable[[int], bool] = lambda count: True,
    reduction: Reduction | None = None,
    report: Callable[[float], None] = lambda pf: None,
    shortcuts: bool = True,
) -> Path:
    """Move a density, level by level, until its samples reach g <= 0.

    `shortcuts` are three savings that the papers do not make: points of negligible weight are
    left out of a fit, a density is kept if most of its first points fail, and levels that have
    stalled are given up before `max_levels`.
    """
    path = Path(start, samples)
    while len(path.levels) < max_levels:
        if not can_afford(samples):
            path.ending = "budget"
            break
        sample = path.last_sample = draw(path.density, samples, values, rng)
        if not len(sample.g):
            path.ending = "stalled"
            break
        _remember(path, sample, report)
        level = rule(sample.g, sample.log_weights, path.levels[-1] if path.levels else math.inf)
        # The indicator's logarithm can be so large that it would round the weights away.
        target = sample.log_weights + (level.log_indicator - level.log_indicator.max())
        path.levels.append(level.value)
        path.depths.append(-float(np.median(sample.log_weights)))
        mostly_fails = path.crude is not None and path.crude.pf >= _MOSTLY_FAILS
        if level.refit and not (shortcuts and mostly_fails):
            kept = target > target.max() - (NEGLIGIBLE_LOG_WEIGHT if shortcuts else math.inf)
            u, target, path.last_sample = sample.points[kept], target[kept], None
            if reduction is None:
                path.density = family.fit(u, target, rng)
            else:
                basis = reduction(u, sample.g[kept], target, level.value)
                path.density = InSubspace(basis, family.fit(u @ basis, target, rng))
        if level.last or (shortcuts and _stalled(path)):
            path.ending = "reached" if level.last else "stalled"
            break
        if path.depths[-1] > -math.log(LEAST_PROBABILITY):
            path.ending = "vanished"
            break
    return path
