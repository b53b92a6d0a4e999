"""Directional sampling (Bjerager 1988; Cheng et al., eq. 8 and 9)."""

import math
from dataclasses import dataclass

import numpy as np

from surrel._checks import check_positive
from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.methods.shared.averaging import average, check_target
from surrel.sampling import chi, rays

# A ray is scanned up to the radius beyond which only this share of pf lies. Until there is an
# estimate of pf, it is the radius beyond which the probability is `_FIRST_TAIL`.
_NEGLIGIBLE, _FIRST_TAIL = 1e-3, 1e-20
# The scan starts this far inside the typical radius, sqrt(d). Under 1e-20 lies nearer than that.
_SCAN_BEFORE = 7
# Sampling ends if none of this many rays fails. Failure then lies in under 1% of the directions.
_PATIENCE = 400


@dataclass(frozen=True, kw_only=True)
class DirectionalSampling(Method):
    """Average the exact probability of failure along rays in random directions.

    It needs no gradient and no design point, and suits up to about six variables.

    Parameters
    ----------
    target_cov
        Stop at this coefficient of variation. None draws all of `max_samples`.
    max_samples
        The most directions.
    spacing
        The distance between the points that bracket a ray's roots, in standard deviations.
        It is narrowed where roots are seen to lie closer.

    Raises
    ------
    InputError
        If an option is unknown or out of its range.

    References
    ----------
    Bjerager 1988, as eq. 8 and 9 of Cheng et al. give it.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.DirectionalSampling(target_cov=0.03), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    target_cov: float | None = 0.05
    max_samples: int = 20_000
    spacing: float = 1.0

    def __post_init__(self) -> None:
        check_target(self.target_cov, self.max_samples)
        check_positive("spacing", self.spacing)

    @property
    def name(self) -> str:
        return "directional"

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        model.stage, dimension = "rays", model.dimension
        model.balance(None)
        at_origin, scan = float(model(np.zeros((1, dimension)))[0]), rays.Scanner(self.spacing)
        near = max(math.sqrt(dimension) - _SCAN_BEFORE, 0.0)

        def reach(pf: float) -> float:
            return chi.radius_at(_NEGLIGIBLE * pf if pf else _FIRST_TAIL, dimension)

        def masses(found: rays.Segments) -> Array:
            return np.exp(chi.log_mass(found.low, found.high, dimension))

        def draw(count: int, pf: float) -> Array:
            values = rays.from_origin(model, chi.directions(count, dimension, rng))
            return scan(values, masses, (near, reach(pf)), count, rng, at_origin)

        found, status = average(
            model,
            draw,
            target_cov=self.target_cov,
            max_samples=self.max_samples,
            calls_each=(reach(0) - near) / self.spacing + rays.ROOT_CALLS,
            patience=_PATIENCE,
        )
        return Outcome(found, status)
