"""Smooth indicators of failure, and the level rule of improved cross entropy."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from surrel._types import Array
from surrel.sampling.cross_entropy.levels import EliteRule, Level
from surrel.sampling.density import effective_size, normalised
from surrel.sampling.sequential.lineage import weight_cov

# The most doublings or halvings of the width in one search. They span 19 orders of magnitude.
_STEPS = 64
# These bisections of the last halving give the width to 1%, which is less than its sampling noise.
_BISECTIONS = 6

# Eq. 15 is bracketed on these logarithms of the new width over the old: 24 halvings, rising.
_LOG_WIDTHS = np.arange(-24, 1) * math.log(2)
# The first width is infinite. At this many times the size of g, the indicator is flat to 0.1%.
_FLAT = 1000.0
# The guarded rule starts its first search at this many times the size of g, and widens if it must.
_FIRST_WIDTH = 10
# Where |g| is this many widths, the smooth indicator equals the sharp one to full precision.
_SHARP = 50

# The fewest effective points that a density is fitted to, if the sample allows. With fewer, a
# fitted variance has an error of more than 30%.
_LEAST_SIZE = 20.0
# If the effective size is near that limit already, a level still lowers it to this share of its
# value. Otherwise the levels would not advance.
_LEAST_STEP = 0.9
# Classic cross entropy, with its usual elite fraction.
_CLASSIC_RULE = EliteRule(0.1)


def _standardised(g: Array, width: float) -> Array:
    with np.errstate(over="ignore"):
        return np.clip(g / min(width, 1e300), -1e100, 1e100)


@dataclass(frozen=True)
class Indicator:
    """f(g / s), which falls from 1 to 0 over a width s (Uribe et al., eq. 13 and 35)."""

    _log: Callable[[Array], Array]
    _slope: Callable[[Array], Array]

    def log(self, g: Array, width: float) -> Array:
        return self._log(_standardised(g, width))

    def slope(self, g: Array, width: float) -> Array:
        """-d ln f / d(g / s). It stays finite where f itself underflows."""
        return self._slope(_standardised(g, width))


INDICATORS = {
    "logistic": Indicator(lambda x: special.log_expit(-2 * x), lambda x: 2 * special.expit(2 * x)),
    "normal": Indicator(
        lambda x: special.log_ndtr(-x),
        lambda x: math.sqrt(2 / math.pi) / special.erfcx(x / math.sqrt(2)),
    ),
}


def typical_size(g: Array) -> float:
    """The median size of the values that are neither zero nor infinite; 1 if there are none."""
    sizes = np.abs(g[np.isfinite(g) & (g != 0)])
    return float(np.median(sizes)) if len(sizes) else 1.0


@dataclass(frozen=True)
class SmoothRule:
    """The levels of improved cross entropy, as Uribe et al. give them (eq. 15, Algorithm 1).

    Each level narrows the smooth indicator until the weights have a CoV of `weight_cov` (delta).
    The levels end when the sharp indicator, divided by the smooth one, has a CoV under that.
    A width of 0 stands for the sharp indicator.
    """

    indicator: Indicator
    weight_cov: float

    def _wanted_size(self, g: Array) -> float:
        """The effective sample size of weights whose CoV is `weight_cov`."""
        return len(g) / (1 + self.weight_cov**2)

    def __call__(self, g: Array, log_weights: Array, previous: float) -> Level:
        ratios = np.exp(-self.indicator.log(g[g <= 0], previous))
        if effective_size(ratios) >= self._wanted_size(g):
            return Level(0.0, np.where(g <= 0, 0.0, -np.inf), last=True, refit=False)
        if np.all(g == g[0]):
            return Level(previous, np.zeros(len(g)), last=False, refit=False)
        return self._next_level(g, log_weights, previous)

    def _next_level(self, g: Array, log_weights: Array, previous: float) -> Level:
        """Eq. 15: the width under `previous` whose weights have the CoV nearest to the target.

        If several widths meet the target, it takes the smallest.
        """

        def excess(log_width: float) -> float:
            logs = self.indicator.log(g, math.exp(log_width))
            return weight_cov(log_weights + (logs - logs.max())) - self.weight_cov

        widest = _FLAT * typical_size(g) if math.isinf(previous) else previous
        grid = np.maximum(math.log(min(widest, 1e300)) + _LOG_WIDTHS, -690.0)
        excesses = np.array([excess(log_width) for log_width in grid])
        changes = np.flatnonzero(np.diff(excesses > 0))
        if len(changes):
            width = math.exp(optimize.brentq(excess, *grid[changes[0] :][:2], xtol=1e-4))
        else:
            best = int(np.argmin(np.abs(excesses)))
            ends = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
            found = optimize.minimize_scalar(
                lambda x: abs(excess(x)), bounds=ends, method="bounded", options={"xatol": 1e-3}
            )
            width = math.exp(found.x)
        return Level(width, self.indicator.log(g, width), last=False)


@dataclass(frozen=True)
class GuardedSmoothRule(SmoothRule):
    """Eq. 15 with four more rules, for the cases in which it makes no progress.

    1. If the density cannot follow its target closely, the weights have the target CoV at the old
       width already. The new width is then the one that halves the effective sample size.
    2. No step leaves fewer than `_LEAST_SIZE` effective points, if the sample has that many.
    3. If even the old width leaves fewer, the level is that of classic cross entropy.
    4. If no width brings the CoV up to the target, the last fit uses the sharp indicator.
    """

    def _next_level(self, g: Array, log_weights: Array, previous: float) -> Level:
        failed, wanted = g <= 0, self._wanted_size(g)

        def size(width: float) -> float:
            logs = self.indicator.log(g, width)
            return effective_size(normalised(log_weights + (logs - logs.max())))

        least = min(_LEAST_SIZE, wanted / 2)
        step = 0.5 if self.weight_cov >= 1 else math.sqrt(wanted / len(g))
        if math.isinf(previous):
            width = _FIRST_WIDTH * typical_size(g)
            for _ in range(_STEPS):
                if not size(width) < min(wanted / step, size(2 * width)):
                    break
                width *= 2
        elif size(width := previous) < least:
            level = _CLASSIC_RULE(g, log_weights, previous)
            return level if level.last else dataclasses.replace(level, value=previous)
        narrowest = np.abs(g[g != 0]).min() / _SHARP if failed.any() else 0.0
        found = _narrowed(
            size,
            width,
            narrowest,
            lambda largest: max(min(wanted, step * largest), min(least, _LEAST_STEP * largest)),
        )
        if found is None and failed.any():
            return Level(0.0, np.where(failed, 0.0, -np.inf), last=True)
        width = found or max(width / 2**_STEPS, 1e-300)
        return Level(width, self.indicator.log(g, width), last=False)


def _narrowed(
    size: Callable[[float], float],
    width: float,
    narrowest: float,
    goal_at: Callable[[float], float],
) -> float | None:
    """Halve the width until the effective `size` falls under its goal, then bisect that step.

    `goal_at` gives the goal from the largest size seen so far. The result is None if the size
    never falls under the goal.
    """
    largest = size(width)
    for _ in range(_STEPS):
        low = width / 2
        if not low > narrowest:
            break
        found = size(low)
        largest = max(largest, found)
        goal = goal_at(largest)
        if found < goal:
            for _ in range(_BISECTIONS):
                middle = math.sqrt(low) * math.sqrt(width)
                low, width = (middle, width) if size(middle) < goal else (low, middle)
            return width
        width = low
    return None
