"""What the analyses of a finished run share."""

import numpy as np

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.problem import Problem
from surrel.result import Result
from surrel.sampling.density import effective_size


def design_points(result: Result) -> Array | None:
    """The `(k, d)` design points in standard normal space, of a method that finds them."""
    points = np.asarray(result.details.get("design_points", ()), dtype=float)
    return points if points.ndim == 2 and len(points) else None


def check_pair(problem: Problem, result: Result) -> None:
    if not (isinstance(problem, Problem) and isinstance(result, Result)):
        raise InputError("Give the problem first, and then its result.")
    points = design_points(result) if result.sample is None else result.sample.points
    if points is not None and points.shape[1] != problem.dimension:
        raise InputError(
            f"This result is of another problem: it has {points.shape[1]} random variables, "
            f"and the problem has {problem.dimension}."
        )


def rests_on_surrogate(result: Result) -> bool:
    """Whether the sample's g is a surrogate's, which was checked only near g = 0."""
    return "surrogate_pf" in result.details or "audit" in result.details


def inflation(result: Result, failing_weights: Array) -> float:
    """The variance of pf, divided by what it would be for independent points. It is at least 1.

    Markov chains, points on shared rays, and the error of a surrogate all raise it. The variance of
    any other mean over the same sample is multiplied by this factor.
    """
    return max((result.cov or 0.0) ** 2 * effective_size(failing_weights), 1.0)
