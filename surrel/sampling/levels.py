"""The one cross-entropy loop. Its three parts are a family, a level rule and a source of g."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from surrel._types import Array
from surrel.sampling.density import Density, Family


@dataclass(frozen=True)
class Level:
    """One step towards failure.

    `value` is the threshold or the smoothing width. `log_indicator` is ln of the intermediate
    indicator at each point. `last` says that the sample has reached the failure domain, and
    `refit` whether the density is to be fitted once more.
    """

    value: float
    log_indicator: Array
    last: bool
    refit: bool = True


class LevelRule(Protocol):
    def __call__(self, g: Array, log_weights: Array, previous: float) -> Level:
        """The next level; `previous` is the last level's value, infinite at first."""


def elite_threshold(g: Array, elite_fraction: float) -> float:
    """The `elite_fraction` quantile of g, and no less than 0 (Li, Li and Xiu 2011, eq. 4.11)."""
    rank = max(math.ceil(elite_fraction * len(g) - 1e-9), 1) - 1
    return max(float(np.partition(g, rank)[rank]), 0.0)


@dataclass(frozen=True)
class EliteRule:
    """The classic rule: the next level holds the lowest `elite_fraction` of the sample."""

    elite_fraction: float

    def __call__(self, g: Array, log_weights: Array, previous: float) -> Level:
        threshold = elite_threshold(g, self.elite_fraction)
        elite = g <= threshold
        below = g < threshold
        # On a plateau the quantile is a tie that holds most of the sample, and leads nowhere.
        if threshold > 0 and below.any() and elite.mean() > 2 * self.elite_fraction:
            threshold = max(float(g[below].max()), 0.0)
            elite = g <= threshold
        return Level(threshold, np.where(elite, 0.0, -np.inf), last=threshold == 0)


@dataclass
class Path:
    """Where the loop stands: the density, the levels so far, and the last level's sample.

    `log_weights` belong to the density that drew `points`, which may precede `density`.
    """

    density: Density
    ending: Literal["reached", "stalled", "max_levels", "budget"] = "max_levels"
    levels: list[float] = field(default_factory=list)
    points: Array = field(default_factory=lambda: np.empty((0, 0)))
    g: Array = field(default_factory=lambda: np.empty(0))
    log_weights: Array = field(default_factory=lambda: np.empty(0))


def _stalled(levels: list[float], patience: int = 4) -> bool:
    """Whether the last few levels gained under 1% on the best before them."""
    return len(levels) > patience and min(levels[-patience:]) >= 0.99 * min(levels[:-patience])


def descend(
    start: Density,
    family: Family,
    rule: LevelRule,
    values: Callable[[Array], Array],
    *,
    samples: int,
    max_levels: int,
    rng: np.random.Generator,
    can_afford: Callable[[int], bool] = lambda count: True,
) -> Path:
    """Move a density, level by level, until its samples reach g <= 0."""
    path = Path(start)
    while len(path.levels) < max_levels:
        if not can_afford(samples):
            path.ending = "budget"
            break
        u = path.density.sample(samples, rng)
        g = values(u)
        path.points, path.g, path.log_weights = u, g, path.density.log_weights(u)
        level = rule(g, path.log_weights, path.levels[-1] if path.levels else math.inf)
        path.levels.append(level.value)
        target = path.log_weights + level.log_indicator
        kept = np.isfinite(target)
        # Where every point fails there is nothing to move towards.
        if level.refit and kept.any() and not np.all(g <= 0):
            path.density = family.fit(u[kept], target[kept], rng)
        if level.last or _stalled(path.levels):
            path.ending = "reached" if level.last else "stalled"
            break
    return path
