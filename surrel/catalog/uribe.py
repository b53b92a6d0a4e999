"""The plane and the quadratic of Uribe, Papaioannou, Marzouk and Straub, with their gradients."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from surrel._checks import check_count, check_number
from surrel._types import Array
from surrel.catalog.entry import Entry
from surrel.problem.families import normal
from surrel.problem.problem import Problem

_SOURCE = "Uribe, Papaioannou, Marzouk and Straub, cross entropy with dimension reduction"


def _margin(u: Array, beta: float, curvature: float) -> Array:
    g = beta - u.sum(axis=1) / np.sqrt(u.shape[1])
    return g + curvature / 4 * (u[:, 0] - u[:, 1]) ** 2 if curvature else g


def _gradient(u: Array, curvature: float) -> dict[str, Array]:
    slopes = np.full(u.shape, -1 / np.sqrt(u.shape[1]))
    if curvature:
        slopes[:, :2] += curvature / 2 * (u[:, :2] - u[:, 1::-1])
    return {"u": slopes}


def quadratic(dimension: int = 1000, curvature: float = 5, beta: float = 4) -> Problem:
    """g = beta + curvature/4 (u1 - u2)^2 - sum(u)/sqrt(d) (eq. 37). pf doesn't depend on d."""
    curvature, beta = check_number("curvature", curvature), check_number("beta", beta)
    check_count("dimension", dimension, least=2 if curvature else 1)
    return Problem(
        {"u": normal(mean=0, std=1, size=dimension)},
        partial(_margin, beta=beta, curvature=curvature),
        gradient=partial(_gradient, curvature=curvature),
        vectorized=True,
    )


def plane(dimension: int = 1000, beta: float = 3.5) -> Problem:
    """g = beta - sum(u)/sqrt(d) (eq. 36), whose pf is Phi(-beta)."""
    return quadratic(dimension, 0, beta)


def entries() -> Iterator[Entry]:
    pf = float(special.ndtr(-3.5))
    for d in (2, 358, 1000):
        yield Entry(f"uribe-plane-{d}", partial(plane, d), pf, f"{_SOURCE}, 5.1", 2.33e-4)
    for curvature, pf, published in ((5, 6.62061e-6, 6.62e-6), (10, 4.73186e-6, 4.73e-6)):
        for d in (2, 334, 1000):
            build = partial(quadratic, d, curvature)
            yield Entry(f"uribe-quadratic-{curvature}-{d}", build, pf, f"{_SOURCE}, 5.2", published)
