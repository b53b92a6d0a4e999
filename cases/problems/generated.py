"""Problems drawn at random, each with a reference that owes nothing to surrel's methods.

Every problem is a black box in a random frame, so no direction lines up with a variable.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

import surrel as sr
from surrel._types import Array
from surrel.catalog import Entry

Margin = Callable[[Array], Array]
Drawn = tuple[Margin, float]


def _directions(count: int, dimension: int, rng: np.random.Generator) -> Array:
    normals = rng.standard_normal((dimension, count))
    return normals / np.linalg.norm(normals, axis=0)


def _beyond(height: Callable[[Array], Array], rank: int, rng: np.random.Generator) -> float:
    """P(v >= height(w)) for standard normals v and w, by quasi-Monte Carlo over a widened w."""
    w = 1.5 * special.ndtri(stats.qmc.Sobol(rank, rng=rng).random(2**18).clip(1e-12))
    weights = 1.5**rank * np.exp(-np.sum(w**2, axis=1) * (1 - 1 / 1.5**2) / 2)
    return float(np.mean(weights * special.ndtr(-height(w))))


def _surface(height: Margin, rank: int, dimension: int, rng: np.random.Generator) -> Drawn:
    frame = np.linalg.qr(rng.standard_normal((dimension, rank + 1)))[0]
    return lambda u: height(u @ frame[:, 1:]) - u @ frame[:, 0], _beyond(height, rank, rng)


def curved(dimension: int, beta: float, rng: np.random.Generator) -> Drawn:
    """A paraboloid with up to three curvatures of either sign."""
    halves = rng.uniform(-0.4 / beta, 0.5, min(dimension - 1, 3))
    return _surface(lambda w: beta + w**2 @ halves, len(halves), dimension, rng)


def wavy(dimension: int, beta: float, rng: np.random.Generator) -> Drawn:
    """A plane with a ripple, seen through an exponential."""
    size, rate, phase = rng.uniform((0.1, 0.5, 0), (0.6, 2.5, 6))
    margin, pf = _surface(lambda w: beta + size * np.sin(rate * w[:, 0] + phase), 1, dimension, rng)
    return lambda u: -np.expm1(-0.4 * margin(u)), pf


def series(dimension: int, beta: float, rng: np.random.Generator) -> Drawn:
    """The least of two to four planes, whose slopes differ by up to three times."""
    count = int(rng.integers(2, 5))
    normals, betas = _directions(count, dimension, rng), beta + rng.uniform(0, 0.5, count)
    slopes, each = 3 ** rng.random(count), special.ndtr(-betas)
    # Sampled from within the planes' failure sets, a point weighs one over the sets that hold it.
    chosen = rng.choice(count, 100_000, p=each / each.sum())
    along = -special.ndtri(each[chosen] * rng.random(len(chosen)))
    z, normal = rng.standard_normal((len(chosen), dimension)), normals.T[chosen]
    u = z + normal * (along + 1e-9 - np.sum(z * normal, axis=1))[:, None]
    pf = each.sum() * np.mean(1 / np.sum(u @ normals >= betas, axis=1))
    return lambda u: np.min(slopes * (betas - u @ normals), axis=1), float(pf)


def parallel(dimension: int, beta: float, rng: np.random.Generator) -> Drawn:
    """The wedge where two planes both fail."""
    left, right = rng.uniform(0.2, 1.5, 2)
    return _surface(lambda w: beta + np.maximum(left * w, -right * w)[:, 0], 1, dimension, rng)


KINDS = {kind.__name__: kind for kind in (curved, wavy, series, parallel)}


def entry(kind: str, dimension: int, seed: int) -> Entry:
    """A problem with a pf between about 1e-3 and 1e-10."""
    rng = np.random.default_rng([list(KINDS).index(kind), dimension, seed])
    margin, pf = KINDS[kind](dimension, rng.uniform(3, 6), rng)
    variables = {"u": sr.normal(mean=0, std=1, size=dimension)}
    problem = sr.Problem(variables, margin, vectorized=True)
    return Entry(f"{kind}-{dimension}-{seed}", lambda: problem, pf, "drawn at random")
