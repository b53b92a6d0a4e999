"""How a fixed surrogate errs, learnt from the points at which the true model was run."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from surrel._types import Array, Mask

# A point this much lighter than a typical failure can't matter, however wrong the surrogate is.
_SLIGHT = 0.01
# The least chance of a wrong verdict at such a point, so that one surprises no audit.
_SLIGHT_CHANCE = 0.002


@dataclass(frozen=True)
class ErrorModel:
    """The surrogate's value at which the model really fails, and how sharp that change is.

    Only the true values' signs count, so neither their units, a plateau nor an infinity matters.

    Attributes
    ----------
    threshold
        The surrogate's value that best parts the true failures from the rest. It takes out the
        bias, which is most of a poor surrogate's error.
    gap
        The surrogate's values about the threshold that no true run has spoken for.
    below, above
        The scale of the errors on the failing and on the safe side.
    lightest, heaviest
        The likelihood ratios under which a point can't matter, and over which none has failed.
    """

    threshold: float
    gap: tuple[float, float]
    below: float
    above: float
    lightest: float
    heaviest: float

    @classmethod
    def fit(cls, guess: Array, failed: Mask, ratios: Array) -> Self:
        """From each run's surrogate value, true verdict and likelihood ratio."""
        typical, heaviest, weights = 0.0, math.inf, np.ones(len(guess))
        if np.any(ratios[failed] > 0):
            typical = float(np.quantile(ratios[failed & (ratios > 0)], 0.75))
            heaviest, weights = float(ratios[failed].max()), np.minimum(ratios / typical, 3)
        kept = np.isfinite(guess) & (weights >= _SLIGHT)
        guess, failed, weights = guess[kept], failed[kept], weights[kept]
        threshold, gap = _parting(guess, failed, weights)
        offsets = guess - threshold
        wrong = failed != (offsets <= 0)
        # Errors smaller than the spacing of the runs can't have shown, and those seen on one side
        # are likely on the other; but a stray region on one side says nothing of the other.
        spacing = np.diff(np.sort(offsets[np.argsort(np.abs(offsets))[:12]]))
        least = 2 * float(np.median(spacing)) if len(spacing) else 0.0
        if wrong.any():
            sizes = np.abs(offsets[wrong])
            middle = np.quantile(sizes, 0.5, weights=weights[wrong], method="inverted_cdf")
            least = max(least, 2 * float(middle))
        below, above = (
            max(least, _scale(np.abs(offsets[side]), weights[side]))
            for side in (wrong & ~failed, wrong & failed)
        )
        return cls(threshold, gap, below, above, _SLIGHT * typical, heaviest)

    def in_gap(self, guess: Array) -> Mask:
        return (self.gap[0] < guess) & (guess < self.gap[1])

    def wrong(self, guess: Array, ratios: Array) -> Array:
        """The chance that the verdict `guess <= threshold` is wrong."""
        offsets = guess - self.threshold
        scales = np.maximum(np.where(offsets <= 0, self.below, self.above), 1e-300)
        with np.errstate(over="ignore"):
            chances = special.ndtr(-np.abs(offsets) / scales)
        gap = self.in_gap(guess)
        chances[gap] = 0.5
        # The ratios grow towards the mean faster than these chances fall, and would draw the whole
        # audit to points far likelier than any that has failed.
        heavy = (ratios > self.heaviest) & (offsets > 0) & ~gap
        chances[heavy] *= (self.heaviest / ratios[heavy]) ** 4
        return np.maximum(chances, _SLIGHT_CHANCE * (ratios < self.lightest))


def _parting(guess: Array, failed: Mask, weights: Array) -> tuple[float, tuple[float, float]]:
    """The threshold with the least weight of wrong verdicts, and the runs next to it."""
    values, groups = np.unique(guess, return_inverse=True)
    # With the first k values called failing, the weight of the wrong verdicts, but for a constant.
    mistakes = np.append(0, np.cumsum(np.bincount(groups, np.where(failed, -weights, weights))))
    cut = int(np.argmin(mistakes))
    low, high = np.concatenate([[-np.inf], values, [np.inf]])[cut : cut + 2].tolist()
    if low <= 0 < high:
        return 0.0, (low, high)
    if math.isfinite(high - low):
        return (low + high) / 2, (low, high)
    return low if math.isfinite(low) else float(np.nextafter(high, -np.inf)), (low, high)


def _scale(distances: Array, weights: Array) -> float:
    """s, from the distances of wrong verdicts. Under P(wrong) = Phi(-d / s), E[d^2] = 2 s^2 / 3."""
    top = float(distances.max(initial=0))
    return top and top * math.sqrt(1.5 * np.average(np.square(distances / top), weights=weights))
