"""Smooth indicators of failure, and the level rule of improved cross entropy."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.sampling.density import effective_size, normalised
from surrel.sampling.levels import Level

# Doublings or halvings of the width in one search.
_STEPS = 64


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
    """Narrow the indicator until the weights have a CoV of `weight_cov` (delta; eq. 15).

    A family that can't follow the target closely has that CoV at the old width already, and the
    paper's rule would stand still. Then the step is the one that halves the effective sample.
    A width of 0 is the indicator itself.
    """

    indicator: Indicator
    weight_cov: float

    def __call__(self, g: Array, log_weights: Array, previous: float) -> Level:
        failed = g <= 0
        sharp = np.where(failed, 0.0, -np.inf)
        wanted = len(g) / (1 + self.weight_cov**2)
        if effective_size(np.exp(-self.indicator.log(g[failed], previous))) >= wanted:
            return Level(0.0, sharp, last=True, refit=False)
        if np.all(g == g[0]):
            return Level(previous, np.zeros(len(g)), last=False, refit=False)
        width = self._next_width(g, log_weights, previous, wanted)
        if width == 0:
            return Level(0.0, sharp, last=True)
        return Level(width, self.indicator.log(g, width), last=False)

    def _next_width(self, g: Array, log_weights: Array, previous: float, wanted: float) -> float:
        def size(width: float) -> float:
            logs = self.indicator.log(g, width)
            return effective_size(normalised(log_weights + (logs - logs.max())))

        first = math.isinf(previous)
        least = wanted if first else min(20.0, wanted / 2)
        width = 10 * typical_size(g) if first else previous
        peak = size(width)
        # Where g steepens towards failure, the old width would leave a handful of points.
        for _ in range(_STEPS):
            if peak >= least or (wider := size(2 * width)) < peak:
                break
            width, peak = 2 * width, wider
        closest = np.abs(g[g != 0]).min()
        for _ in range(_STEPS):
            found = size(width / 2)
            peak = max(peak, found)
            goal = min(max(min(wanted, peak / 2), least), 0.9 * peak)
            if found < goal:
                low, high = width / 2, width
                for _ in range(6):
                    middle = math.sqrt(low) * math.sqrt(high)
                    low, high = (middle, high) if size(middle) < goal else (low, middle)
                return high
            width /= 2
            if width < closest / 50 and np.any(g <= 0):
                break
        return 0.0 if np.any(g <= 0) else width
