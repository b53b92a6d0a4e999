"""Line sampling: the exact probability of failure along lines parallel to a design point's."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from surrel._checks import check_positive
from surrel._types import Array, Indices
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.design_points.points import DesignPoints
from surrel.methods.design_points.sampler import DesignPointSampler
from surrel.methods.shared.averaging import average
from surrel.sampling import rays
from surrel.sampling.sequential.lineage import resample

# A line is scanned from `_BEHIND` standard deviations behind the origin, which leaves out 0.1% of
# its probability. The scan ends where the probability that lies ahead is this share of pf.
_NEGLIGIBLE, _BEHIND = 1e-3, 3.0
# Until there is an estimate of pf, the scan ends this far beyond the nearest design point.
_BEYOND_BETA = 4
# Design points share one direction if the cosine of their angle is above this: 18 degrees.
_SAME_DIRECTION = 0.95


def _families(design: DesignPoints, dimension: int) -> tuple[Array, Array]:
    """The lines' directions and their shares. Design points in nearly one direction share one."""
    if not design.points:
        return np.eye(1, dimension), np.ones(1)
    directions = np.array([point.direction for point in design.points])
    first_alike = np.argmax(directions @ directions.T > _SAME_DIRECTION, axis=1)
    kept, family = np.unique(first_alike, return_inverse=True)
    return directions[kept], np.bincount(family, design.sampling_shares).astype(float)


def _own_from(directions: Array, family: Indices, feet: Array) -> Array:
    """The distance along each line at which its own share of the space begins.

    Each point belongs to the direction that is nearest to it in angle, so nothing is counted twice.
    `feet` are the points at which the lines pass nearest to the origin.
    """
    others = np.arange(len(directions)) != family[:, None]
    apart = np.where(others, 1 - directions[family] @ directions.T, 1.0)
    return np.where(others, feet @ directions.T / apart, -np.inf).max(axis=1)


def _between(low: Array, high: Array) -> Array:
    """The standard normal probability of each segment, from the tail that keeps its digits."""
    flip = np.where(low > 0, -1.0, 1.0)
    return np.maximum(flip * (special.ndtr(flip * high) - special.ndtr(flip * low)), 0.0)


@dataclass(frozen=True, kw_only=True)
class LineSampling(DesignPointSampler):
    """Average the exact probability of failure along random lines towards the design points.

    On a nearly flat limit state it is very precise in any dimension. If the search misses a design
    point, its region can be left out with no warning.

    Parameters
    ----------
    spacing
        The distance between the points that bracket a line's roots, in standard deviations.
        It is narrowed where roots are seen to lie closer.
    target_cov
        Stop at this coefficient of variation. None draws all of `max_samples`.
    max_samples
        The most lines to draw.
    starts, step, max_iterations
        The options of the search for design points, as for `FORM`.

    Raises
    ------
    InputError
        If an option is unknown or out of its range.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "S >= R")  # pf is 0.00135
    >>> result = sr.estimate(problem, sr.LineSampling(), rng=1)
    >>> print(f"{result.pf:.3f}", result.status)
    0.001 ok
    """

    max_samples: int = 20_000
    spacing: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("spacing", self.spacing)

    @property
    def name(self) -> str:
        return "line"

    def sample(self, model: Evaluator, design: DesignPoints, rng: np.random.Generator) -> Outcome:
        directions, shares = _families(design, model.dimension)
        beta = design.points[0].beta if design.points else 0.0
        scan = rays.Scanner(self.spacing)

        def span(pf: float) -> tuple[float, float]:
            ahead = float(-special.ndtri(_NEGLIGIBLE * pf)) if pf else beta + _BEYOND_BETA
            return -ahead if design.margins.flipped else -_BEHIND, ahead

        def draw(count: int, pf: float) -> Array:
            # Systematic sampling gives each direction its expected number of lines. If chance left
            # a rare direction out, the mean would be too high and its variance too low.
            family = resample(np.log(shares), count, rng)
            along = directions[family]
            feet = rng.standard_normal(along.shape)
            feet -= np.sum(feet * along, axis=1, keepdims=True) * along

            def values(rows: Indices, distances: Array) -> Array:
                return model(feet[rows] + distances[:, None] * along[rows])

            def masses(found: rays.Segments) -> Array:
                low = np.maximum(found.low, _own_from(directions, family, feet)[found.rows])
                return _between(low, found.high) / shares[family[found.rows]]

            return scan(values, masses, span(pf), count, rng)

        found, status = average(
            model,
            draw,
            target_cov=self.target_cov,
            max_samples=self.max_samples,
            calls_each=float(np.ptp(span(0))) / self.spacing + rays.ROOT_CALLS,
        )
        return Outcome(found, status)
