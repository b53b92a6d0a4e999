"""The Gaussian density, its mixtures, and their fit to weighted points."""

from collections.abc import Callable

import numpy as np

from surrel._types import Array
from surrel.sampling.density import Density, Mixture, log_standard_normal, log_sum

# Keeps a covariance invertible when the guard is off.
_LEAST_VARIANCE = 1e-10
# A mixture's part with less than this share of the weight would never be drawn, and is dropped.
EMPTY_SHARE = 1e-8


class Gaussian(Density):
    """A normal density with `variances` along the orthonormal columns of `axes`."""

    def __init__(self, mean: Array, variances: Array, axes: Array) -> None:
        self.mean, self.variances, self.axes = mean, variances, axes
        self._stds = np.sqrt(variances)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        # The symmetric root doesn't depend on how eigenvectors were chosen, so two nearly equal
        # fits turn the same random numbers into nearly equal points.
        root = (self.axes * self._stds) @ self.axes.T
        return self.mean + rng.standard_normal((count, len(self.mean))) @ root

    def logpdf(self, u: Array) -> Array:
        whitened = (u - self.mean) @ (self.axes / self._stds)
        return log_standard_normal(whitened) - np.log(self._stds).sum()


def fit_gaussian(u: Array, weights: Array, variance_floor: float) -> Gaussian:
    """The weighted mean and covariance, with no variance under the floor.

    Fitted to an elite sample, the variance across the limit state shrinks level by level, and
    under 1/2 the importance weights have infinite variance. The floor prevents both.
    """
    weights = weights / weights.sum()
    mean = weights @ u
    centred = u - mean
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred)
    return Gaussian(mean, np.maximum(variances, max(variance_floor, _LEAST_VARIANCE)), axes)


def weighted_em(
    u: Array,
    weights: Array,
    responsibilities: Array,
    fit_part: Callable[[Array, Array], Density],
    *,
    tolerance: float = 1e-5,
    max_steps: int = 200,
) -> Mixture:
    """Fit a mixture to weighted points, from `(parts, n)` starting responsibilities.

    The M-step weights each point by its responsibility times its own weight, and fits each part
    with `fit_part(u, weights)`. Parts that are left empty are dropped.
    """
    weights = weights / weights.sum()
    previous = -np.inf
    for _ in range(max_steps):
        masses = responsibilities * weights
        masses = masses[masses.sum(axis=1) > EMPTY_SHARE]
        mixture = Mixture([fit_part(u, mass) for mass in masses], masses.sum(axis=1))
        terms = mixture.log_terms(u)
        total = log_sum(terms)
        responsibilities = np.exp(terms - total)
        likelihood = float(weights @ total)
        if abs(likelihood - previous) <= tolerance * abs(likelihood):
            break
        previous = likelihood
    return mixture
