"""A population that is weighted and resampled level by level, and the error of its estimate."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from surrel._types import Array, Indices
from surrel.sampling.density import effective_size, log_sum, normalised
from surrel.sampling.intervals import Estimate, from_cov

# `step_bias` is a first-order formula. It is cut at this value, beyond which it is not valid.
_MOST_BIAS = 0.1


def weight_cov(log_weights: Array) -> float:
    """The weights' coefficient of variation. If all are 0, a value above any possible one."""
    if not np.isfinite(log_weights.max()):
        return float(len(log_weights))
    return math.sqrt(max(len(log_weights) / effective_size(normalised(log_weights)) - 1, 0.0))


def furthest_step(
    log_weights: Callable[[float], Array], start: float, end: float, target_cov: float
) -> float:
    """The parameter between `start` and `end` at which the weights' CoV rises to the target."""

    def excess(parameter: float) -> float:
        return weight_cov(log_weights(parameter)) - target_cov

    if excess(end) <= 0:
        return end
    if excess(start) >= 0:
        return start
    return float(optimize.brentq(excess, start, end, xtol=1e-4))


def resample(log_weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling, in random order: each point gets its expected copies, rounded."""
    order = rng.permutation(np.flatnonzero(np.isfinite(log_weights)))
    edges = np.cumsum(normalised(log_weights[order]))
    picks = np.searchsorted(edges[:-1], (np.arange(count) + rng.random()) / count, side="right")
    return rng.permutation(order[picks])


class Lineage:
    """The product of the levels' mean weights, and a record of each point's ancestors.

    To first order, the error of ln pf is the sum over levels and points of the normalised weight
    less 1/N. Points with a common ancestor are correlated, along a chain and from level to level,
    so those terms are added up by ancestor before they are squared.

    Parameters
    ----------
    probability, variance
        The probability of the first population's domain, and its squared CoV.
    """

    def __init__(self, size: int, probability: float = 1.0, variance: float = 0.0) -> None:
        self.log_probability, self._first_variance = math.log(probability), variance
        self._ancestors: Indices = np.arange(size)
        self._parents: list[Indices] = [self._ancestors]
        self._errors: list[Array] = []

    @property
    def is_monte_carlo(self) -> bool:
        """Whether the population is still a plain sample of the variables."""
        return not self._errors and not self._first_variance

    def advance(self, log_weights: Array, parents: Indices) -> None:
        """Record a level's weights. `parents` gives the old point that each new point came from."""
        self.log_probability += _log_mean(log_weights)
        self._errors.append(normalised(log_weights) - 1 / len(log_weights))
        self._parents.append(parents)
        self._ancestors = self._ancestors[parents]

    def ancestors(self, log_weights: Array) -> float:
        """The effective number of first-level points that are ancestors of the weighted points."""
        return effective_size(np.bincount(self._ancestors, normalised(log_weights)).astype(float))

    def estimate(self, log_weights: Array) -> Estimate:
        """The probability that follows from these last weights. Some must be above zero."""
        errors = [*self._errors, normalised(log_weights) - 1 / len(log_weights)]
        variance = self._first_variance + _grouped_variance(errors, self._parents)
        pf = math.exp(self.log_probability + _log_mean(log_weights))
        return from_cov(pf, math.sqrt(math.expm1(variance)), self.ancestors(log_weights) + 2)


def _log_mean(log_weights: Array) -> float:
    return float(log_sum(log_weights)) - math.log(len(log_weights))


def _grouped_variance(errors: list[Array], parents: list[Indices]) -> float:
    """The variance of the sum of `errors`, from their sums by ancestor.

    Grouping by ancestors many levels back leaves too few groups. Grouping by recent ones misses
    some of the correlation. Both make the variance too small, so every number of levels back is
    tried, and the largest variance is taken.
    """
    count = len(errors)
    # squares[first, last] is for the errors of those levels, grouped by the parents of the first.
    squares = np.zeros((count + 1, count))
    for last in range(count):
        sums: Array = np.zeros(len(errors[last]))
        for first in range(last, -1, -1):
            size = len(errors[max(first - 1, 0)])
            sums = np.bincount(parents[first], sums + errors[first], minlength=size).astype(float)
            squares[first, last] = sums @ sums
    levels = np.arange(count)
    ends = np.minimum(levels + levels[:, None], count - 1)
    return float((squares[levels, ends] - squares[levels + 1, ends]).sum(axis=1).max())


def step_bias(log_weights: Callable[[float], Array], step: float) -> float:
    """The relative bias of the mean weight that arises because the same points chose the `step`.

    Each point pulls the chosen step towards a value at which its own weight is large. To first
    order, the bias is the point's influence on the CoV times the slope of its weight.
    With weights that are nearly 0 or 1, as in many dimensions, it is about 1% per level for 100
    points.
    """
    shares = np.array([normalised(log_weights(step * factor)) for factor in (0.999, 1, 1.001)])
    before, weights, after = shares * shares.shape[1]
    slopes, second_moment = after - before, np.mean(weights**2)
    if not (change := weights @ slopes):
        return 0.0
    bias = slopes @ (weights * (2 * second_moment - weights)) / (2 * len(weights) * change)
    return float(np.clip(bias, -_MOST_BIAS, _MOST_BIAS))
