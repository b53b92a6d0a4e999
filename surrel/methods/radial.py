"""Radial importance sampling (Harbitz 1986): Monte Carlo outside the sphere that is safe."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.design_points.points import DesignPoints
from surrel.methods.design_points.sampler import DesignPointSampler
from surrel.methods.shared.averaging import Failures, average
from surrel.sampling import chi

# The sphere is this much smaller than beta. A failure in the inner half of that shell shows that
# the search missed the nearest point.
_SHELL = 0.06


@dataclass(frozen=True, kw_only=True)
class RadialSampling(DesignPointSampler):
    """Sample the standard normal density outside the sphere through the nearest design point.

    It covers every direction. With more than a few variables it is little better than Monte Carlo.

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
    Harbitz 1986.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.RadialSampling(target_cov=0.03), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    max_samples: int = 1_000_000

    _needs_every_point: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return "radial"

    def sample(self, model: Evaluator, design: DesignPoints, rng: np.random.Generator) -> Outcome:
        dimension, failures = model.dimension, Failures()
        beta = 0.0 if design.margins.flipped else min(point.beta for point in design.points)
        radius, nearest = max(beta - _SHELL, 0.0), math.inf
        outside = math.exp(chi.log_tail(np.array([radius]), dimension)[0])

        def draw(count: int, pf: float) -> Array:
            nonlocal nearest
            radii = chi.sample_between(np.full(count, radius), np.array([np.inf]), dimension, rng)
            u = radii[:, None] * chi.directions(count, dimension, rng)
            g = model(u)
            nearest = radii[g <= 0].min(initial=nearest)
            return failures.add(u, np.full(count, outside), g)

        found, status = average(
            model, draw, target_cov=self.target_cov, max_samples=self.max_samples
        )
        if radius and nearest < radius + _SHELL / 2:
            status = "not_converged" if status == "ok" else status
            model.warn(
                "Points nearer than the design point failed, so the sphere that was left out is "
                "not safe, and the estimate may be too low. Use 'directional'."
            )
        return Outcome(found, status, {"radius": radius}, failures.sample())
