"""Importance sampling around the design points (Melchers 1989)."""

import math
from dataclasses import dataclass

import numpy as np

from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.design_points.points import DesignPoints
from surrel.methods.design_points.sampler import DesignPointSampler
from surrel.methods.shared.averaging import Failures, average
from surrel.sampling.densities.spectrum import SpikedGaussian
from surrel.sampling.density import Density, Isotropic, Mixture

# The share of a wide Gaussian at the origin. It bounds the weights, and can find a failure region
# that the search missed. It raises the calls by about this share.
_WIDE_SHARE = 0.1


def _density(design: DesignPoints, dimension: int) -> Density:
    if design.margins.flipped:
        return Isotropic(dimension)
    no_axes = np.empty(0), np.empty((dimension, 0))
    parts = [SpikedGaussian(point.u, *no_axes) for point in design.points]
    wide = Isotropic(dimension, math.sqrt(1 + design.points[0].beta ** 2 / dimension))
    return Mixture([*parts, wide], [*(1 - _WIDE_SHARE) * design.sampling_shares, _WIDE_SHARE])


@dataclass(frozen=True, kw_only=True)
class ImportanceSampling(DesignPointSampler):
    """Sample a mixture of unit Gaussians, one on each design point.

    If the search misses a design point, its region can be left out with no warning. If the origin
    is itself a point of failure, this is plain Monte Carlo.

    Parameters
    ----------
    target_cov
        Stop at this coefficient of variation. None draws all of `max_samples`.
    max_samples
        The most points to draw.
    starts, step, max_iterations
        The options of the search for design points, as for `FORM`.

    Raises
    ------
    InputError
        If an option is unknown or out of its range.

    References
    ----------
    Melchers 1989.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.ImportanceSampling(target_cov=0.03), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    @property
    def name(self) -> str:
        return "importance"

    def sample(self, model: Evaluator, design: DesignPoints, rng: np.random.Generator) -> Outcome:
        density, failures = _density(design, model.dimension), Failures()

        def draw(count: int, pf: float) -> Array:
            u = density.sample(count, rng)
            return failures.add(u, np.exp(density.log_weights(u)), model(u))

        found, status = average(
            model, draw, target_cov=self.target_cov, max_samples=self.max_samples
        )
        return Outcome(found, status, sample=failures.sample())
