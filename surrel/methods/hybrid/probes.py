"""Points that look for failure regions where the surrogate sees none."""

from collections.abc import Callable

import numpy as np
from scipy import special

from surrel._types import Array

# A failure region that carries less than this share of pf is not worth looking for.
_NEGLIGIBLE = 0.003


def horizon(pf: float) -> float:
    """The distance beyond which a plane carries a negligible share of pf."""
    return float(-special.ndtri(_NEGLIGIBLE * min(max(pf, 1e-300), 1.0)))


def most_apart(candidates: Array, visited: Array, count: int) -> Array:
    """Candidates in directions that no visited point, and no other one chosen, has covered."""
    directions = candidates / np.linalg.norm(candidates, axis=1, keepdims=True)
    covered = (directions @ visited.T).max(axis=1, initial=-np.inf)
    chosen = []
    for _ in range(min(count, len(candidates))):
        chosen.append(int(np.argmin(covered)))
        covered = np.maximum(covered, directions @ candidates[chosen[-1]])
        covered[chosen[-1]] = np.inf
    return candidates[chosen]


def probes(
    surrogate: Callable[[Array], Array],
    visited: Array,
    radius: float,
    count: int,
    rng: np.random.Generator,
    *,
    stretch: float = 1.0,
) -> Array:
    """Up to `count` well-spread points, at `radius` times `stretch`, that the surrogate calls safe.

    In more than a few dimensions a half-space cuts only a small cap from the sphere that it just
    reaches, and a much larger one from a sphere farther out. A stretched probe goes that far, but
    takes no single variable past `radius`, where the model may mean nothing.
    """
    directions = rng.standard_normal((1000, visited.shape[1]))
    candidates = directions
    for _ in range(8):
        lengths = np.linalg.norm(candidates, axis=1, keepdims=True)
        candidates = np.clip(candidates * (stretch * radius / lengths), -radius, radius)
    candidates = np.unique(candidates.round(9), axis=0)
    candidates = candidates[rng.permutation(len(candidates))]
    return most_apart(candidates[surrogate(candidates) > 0], visited, count)
