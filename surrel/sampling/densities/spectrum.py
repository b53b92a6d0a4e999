"""A weighted sample's covariance, with the sampling noise removed from its eigenvalues."""

import math

import numpy as np

from surrel._types import Array
from surrel.sampling.density import Density, effective_size, log_standard_normal

# A direction counts as signal if it exceeds the noise by this factor. The noise limit holds for
# large samples, and a finite sample can exceed it by a few percent.
_SIGNAL_MARGIN = 1.05


class SpikedGaussian(Density):
    """A normal density with `variances` along the orthonormal columns of `axes`, and 1 across."""

    def __init__(self, mean: Array, variances: Array, axes: Array) -> None:
        differs = variances != 1
        self.mean, self.variances, self.axes = mean, variances[differs], axes[:, differs]

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        u = rng.standard_normal((count, len(self.mean)))
        if len(self.variances):
            u += np.dot(u @ self.axes * (np.sqrt(self.variances) - 1), self.axes.T)
        u += self.mean
        return u

    def logpdf(self, u: Array) -> Array:
        centred = u - self.mean
        excess = (centred @ self.axes) ** 2 @ (1 / self.variances - 1)
        return log_standard_normal(centred) - (excess + np.log(self.variances).sum()) / 2


def principal_axes(u: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The mean, and the covariance's eigenvalues (rising) and eigenvectors; min(n, d) of each.

    `weights` sum to one.
    """
    mean = weights @ u
    scaled = u - mean
    scaled *= np.sqrt(weights)[:, None]
    return mean, *_second_moments(scaled)


def _second_moments(scaled: Array) -> tuple[Array, Array]:
    if len(scaled) < scaled.shape[1]:
        axes, singular, _ = np.linalg.svd(scaled.T, full_matrices=False)
        return singular[::-1] ** 2, axes[:, ::-1]
    moments, axes = np.linalg.eigh(scaled.T @ scaled)
    return np.maximum(moments, 0), axes


def noise_ceiling(weights: Array, dimension: int) -> float:
    """The largest variance that standard normal points with these weights show by chance.

    It is the edge of the Marchenko-Pastur law: (1 + sqrt(d / n))^2 for equal weights.
    """
    # For unequal weights the edge is a minimum over x. A coarse grid finds it closely enough.
    x = (1 - np.linspace(0.1, 0.98, 12) ** 2) / (dimension * weights.max())
    return float(np.min(1 / x + (1 / (1 - dimension * np.outer(x, weights))) @ weights))


def denoised(variances: Array, weights: Array, dimension: int) -> Array:
    """The sample variances without their noise. One that noise can explain becomes exactly 1.

    Without this, the d^2 / 2 estimated entries of a covariance ruin the importance weights from
    about 20 variables on. The map is continuous, so similar samples give similar densities.
    """
    ceiling = noise_ceiling(weights, dimension)
    # A variance above the ceiling keeps what noise cannot explain: nearly all, if it is large.
    high = 1 + np.sqrt(np.maximum((variances - 1) ** 2 - (ceiling - 1) ** 2, 0))
    bottom = max(1 - math.sqrt((dimension + 1) * float(weights @ weights)), 0.0) ** 2
    low = np.minimum(variances / bottom, 1.0) if bottom else np.ones(len(variances))
    return np.where(variances > 1, high, low)


def truncated(weights: Array, most: float) -> Array:
    """Weights that sum to one, cut at `most` times the typical weight, 1 / effective size.

    In many dimensions one heavy point would look like a direction of its own.
    """
    weights = np.minimum(weights / weights.sum(), most / effective_size(weights))
    return weights / weights.sum()


def signal_axes(u: Array, weights: Array) -> Array:
    """The directions, at least one, in which the points lie further out than noise explains."""
    # The square roots of the weights are more even. They give the same directions with less noise.
    flatter = np.sqrt(weights) / np.sqrt(weights).sum()
    moments, axes = _second_moments(u * np.sqrt(flatter)[:, None])
    least = min(_SIGNAL_MARGIN * noise_ceiling(flatter, u.shape[1]), moments[-1])
    return axes[:, moments >= least]


def shrunk(mean: Array, axes: Array, noise: float) -> Array:
    """`mean`, with its part orthogonal to `axes` shrunk towards 0 (the James-Stein estimator).

    `noise` is the sampling variance of each entry. Only what exceeds that noise is kept.
    """
    rest = mean - axes @ (mean @ axes)
    expected = (len(mean) - axes.shape[1]) * noise
    return mean - rest * min(expected / max(float(rest @ rest), 1e-300), 1.0)
