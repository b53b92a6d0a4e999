"""The quadrature and the basis of the Galerkin method: chaospy's, where they are exact and quick.

`python -m cases.benchmarks.hermite_kernel` measures the limits below. Past them, `Grid` and
`Basis` are used.
"""

from functools import lru_cache

import numpy as np

from surrel._types import Array
from surrel.surrogates.chaos.grids import CHAOSPY_LEVEL, Grid, choose_grid
from surrel.surrogates.chaos.hermite import Basis, count_terms, total_degree

# chaospy builds a sparse grid of this many nodes in about a second. Larger Gauss grids also have
# several times the nodes of a Genz-Keister grid, and every step of the ODE solver pays for them.
_CHAOSPY_NODES = 3000
# chaospy writes a polynomial in powers of u, which loses digits at high orders. Up to this order
# the loss is under the ODE solver's default tolerance.
_CHAOSPY_ORDER = 10
# Its time grows as the square of the terms, and is under a second up to here.
_CHAOSPY_TERMS = 300


def galerkin_grid(dimension: int, level: int) -> Grid:
    """The Gauss grid, if chaospy can supply it; otherwise the grid with the fewest nodes."""
    gauss = min(
        (Grid(dimension, level, kind, "gauss") for kind in ("tensor", "sparse")),
        key=lambda grid: grid.size,
    )
    return gauss if _suits_chaospy(gauss) else choose_grid(dimension, level, "auto", "auto")


def _suits_chaospy(grid: Grid) -> bool:
    return grid.rule == "gauss" and grid.level <= CHAOSPY_LEVEL and grid.size <= _CHAOSPY_NODES


def quadrature(grid: Grid) -> tuple[Array, Array]:
    """The `(n, dimension)` nodes of the grid, and their weights."""
    nodes, weights = _from_chaospy(grid) if _suits_chaospy(grid) else (grid.nodes, grid.weights())
    return nodes.copy(), weights.copy()


@lru_cache(maxsize=32)
def _from_chaospy(grid: Grid) -> tuple[Array, Array]:
    import chaospy

    normals = chaospy.Iid(chaospy.Normal(0, 1), grid.dimension)
    nodes, weights = chaospy.generate_quadrature(
        grid.level, normals, rule="gaussian", sparse=grid.kind == "sparse"
    )
    # Its rules give 0 with different rounding errors, so a sparse grid repeats many nodes.
    _, first, same = np.unique(nodes.T.round(9), axis=0, return_index=True, return_inverse=True)
    return nodes.T[first], np.bincount(same.ravel(), weights).astype(float)


def basis_at(nodes: Array, order: int) -> Array:
    """The `(terms, n)` values of the orthonormal basis, with the terms of `total_degree`."""
    import chaospy

    dimension = nodes.shape[1]
    if order > _CHAOSPY_ORDER or count_terms(dimension, order) > _CHAOSPY_TERMS:
        return Basis(total_degree(dimension, order))(nodes)
    normals = chaospy.Iid(chaospy.Normal(0, 1), dimension)
    basis = chaospy.generate_expansion(order, normals, normed=True, graded=True, reverse=True)
    return np.asarray(basis(*nodes.T), dtype=float)
