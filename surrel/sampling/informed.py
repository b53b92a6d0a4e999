"""The failure-informed subspace, from gradients (Uribe et al., section 3 and eq. 32)."""

from dataclasses import dataclass

import numpy as np

from surrel._types import Array, Indices

# A sketch is a few random combinations of a matrix's columns. This many detect a rank up to 15.
_SKETCH = 16
# A sketch saves time only if the matrix has several times as many rows and columns.
_LEAST_SKETCHED = 4 * _SKETCH
# The sketch spans the matrix if its least singular value, relative to its largest, is rounding.
_ROUNDING = 1e-14
# A direction whose relative singular value is under this is never kept, whatever the tolerance.
_LEAST_SINGULAR = 1e-10


@dataclass(frozen=True)
class Subspace:
    """The leading eigenvectors of H as `(d, rank)` columns, and the eigenvalues, largest first."""

    basis: Array
    spectrum: Array


def _thin_svd(matrix: Array) -> tuple[Array, Array]:
    """The left singular vectors, and all the singular values.

    Gradients often span only a few directions. A few random combinations of them then span the same
    ones (Halko, Martinsson and Tropp 2011), and the SVD of that small space is exact.
    """
    size = min(matrix.shape)
    if size > _LEAST_SKETCHED:
        mixing = np.random.default_rng(0).standard_normal((matrix.shape[1], _SKETCH))
        span, sizes, _ = np.linalg.svd(matrix @ mixing, full_matrices=False)
        if sizes[-1] <= _ROUNDING * sizes[0]:
            axes, singular, _ = np.linalg.svd(span.T @ matrix, full_matrices=False)
            return span @ axes, np.pad(singular, (0, size - _SKETCH))
    axes, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return axes, singular


def informed_subspace(
    scores: Array, weights: Array, tolerance: float, max_rank: int | None = None
) -> Subspace:
    """The smallest subspace whose Kullback-Leibler error bound is under `tolerance` (eq. 25).

    `scores` are `(n, d)` gradients of the log indicator, and H is the sum of their outer products
    times `weights`. H has rank n at most, so a thin SVD replaces its d x d eigenproblem.
    The rank is at least 1.
    """
    axes, singular = _thin_svd(scores.T * np.sqrt(weights))
    spectrum = singular**2
    left_out = np.cumsum(spectrum[::-1])[::-1] / 2
    needed = (left_out > tolerance) & (singular > _LEAST_SINGULAR * singular[0])
    basis = axes[:, : max(np.count_nonzero(needed[:max_rank]), 1)]
    # LAPACK's signs differ between builds, and would change what a seed draws.
    reference = np.sqrt(np.arange(1, len(basis) + 1))
    return Subspace(basis * np.where(reference @ basis < 0, -1.0, 1.0), spectrum)


def choose(sizes: Array, count: int, rng: np.random.Generator) -> tuple[Indices, Array]:
    """At most `count` distinct indices, taken in proportion to `sizes`, and the chance of each.

    A sum over the chosen terms, each divided by its chance, is unbiased for the whole sum.
    """
    order = np.argsort(-sizes)[: np.count_nonzero(sizes > 0)]
    if len(order) <= count:
        return order, np.ones(len(order))
    ranked = sizes[order]
    rest = np.cumsum(ranked[::-1])[::-1][:count]
    places = count - np.arange(count)
    # The largest few are always taken. The others are drawn by systematic sampling.
    certain = int(np.argmax(ranked[:count] * places <= rest))
    chances = np.minimum(ranked / rest[certain] * places[certain], 1.0)
    marks = np.searchsorted(np.cumsum(chances), rng.random() + np.arange(count))
    taken = np.unique(np.minimum(marks, len(order) - 1))
    return order[taken], chances[taken]
