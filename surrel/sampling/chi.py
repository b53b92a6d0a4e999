"""The radius of a standard normal vector, in logarithms: its tails underflow in many dimensions."""

import numpy as np
from scipy import special

from surrel._types import Array

# scipy's tail probability loses digits under this value. So far out in the tail, a few terms of a
# continued fraction give it to full precision.
_UNDERFLOW, _FRACTION_TERMS = 1e-280, 8


def log_tail(radius: Array, dimension: int) -> Array:
    """ln P(R > radius), to full relative precision in both tails."""
    a, x = dimension / 2, np.maximum(radius, 0.0) ** 2 / 2
    upper = special.gammaincc(a, x)
    with np.errstate(divide="ignore"):
        logs = np.where(upper > 0.5, np.log1p(-special.gammainc(a, x)), np.log(upper))
    far = (upper < _UNDERFLOW) & np.isfinite(x)
    if far.any():
        x, fraction = x[far], 0.0
        for n in range(_FRACTION_TERMS, 0, -1):
            fraction = n * (n - a) / (x + 2 * n + 1 - a - fraction)
        logs[far] = a * np.log(x) - x - special.gammaln(a) - np.log(x + 1 - a - fraction)
    return logs


def log_mass(low: Array, high: Array, dimension: int) -> Array:
    """ln P(low < R < high)."""
    start = log_tail(low, dimension)
    with np.errstate(divide="ignore"):
        return start + np.log(-np.expm1(np.minimum(log_tail(high, dimension) - start, 0.0)))


def sample_between(low: Array, high: Array, dimension: int, rng: np.random.Generator) -> Array:
    """One radius from each segment, by inverting the truncated distribution."""
    start = log_tail(low, dimension)
    logs = start + np.log1p(rng.random(len(low)) * np.expm1(log_tail(high, dimension) - start))
    a, near = dimension / 2, logs > -0.5
    x = np.empty(len(logs))
    x[near] = special.gammaincinv(a, -np.expm1(logs[near]))
    x[~near] = special.gammainccinv(a, np.exp(logs[~near]))
    # Where the tail underflows, it falls so fast that the radius is practically `low`.
    return np.clip(np.where(np.isfinite(x), np.sqrt(2 * x), low), low, high)


def radius_at(tail: float, dimension: int) -> float:
    """The radius beyond which that probability lies."""
    return float(np.sqrt(2 * special.gammainccinv(dimension / 2, tail)))


def directions(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Unit vectors, uniform on the sphere."""
    u = rng.standard_normal((count, dimension))
    return u / np.linalg.norm(u, axis=1, keepdims=True)
