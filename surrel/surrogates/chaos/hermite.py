"""The orthonormal Hermite basis of standard normal space, and the kernel that evaluates it."""

import math

import numpy as np

from surrel._checks import check_count
from surrel._types import Array, Indices
from surrel.errors import InputError

# Limits that keep the time and the memory of a build within those of a desktop computer.
MAX_ORDER = 30
MAX_TERMS = 20_000
MAX_DIMENSION = 1_000
# Entries of any one table (240 MB): of nodes by variables, or of points by terms.
MAX_ENTRIES = 30_000_000

# Numbers in one block of the kernel: two megabytes, which stay in the processor's cache.
_BLOCK = 2**18
# How many multiply-adds of a matrix product cost as much as one of an elementwise pass.
_PRODUCT_GAIN = 12


def check_order(order: int) -> int:
    return check_count("order", order, most=MAX_ORDER)


def count_terms(dimension: int, order: int) -> int:
    """The size of the basis of that total degree. One past the limits is refused."""
    if dimension > MAX_DIMENSION:
        raise InputError(
            f"An expansion may have at most {MAX_DIMENSION:,} variables, not {dimension:,}."
        )
    terms = math.comb(dimension + check_order(order), order)
    if terms > MAX_TERMS:
        raise InputError(
            f"Order {order} in {dimension} variables has {terms:,} terms, and the limit is "
            f"{MAX_TERMS:,}. Lower the order."
        )
    return terms


def total_degree(dimension: int, order: int) -> Indices:
    """The `(terms, dimension)` degrees that sum to at most `order`, the constant first."""
    import chaospy

    indices = chaospy.glexindex(order + 1, dimensions=dimension, graded=True, reverse=True)
    return indices.astype(np.uint8)


def hermite_table(x: Array, order: int) -> Array:
    """He_k(x) / sqrt(k!) for k up to `order`, along a new first axis."""
    table = np.empty((order + 1, *x.shape))
    table[0] = 1
    if order:
        table[1] = x
    for k in range(1, order):
        np.multiply(table[1], table[k], out=table[k + 1])
        table[k + 1] -= math.sqrt(k) * table[k - 1]
        table[k + 1] *= 1 / math.sqrt(k + 1)
    return table


class Basis:
    """Products of one-dimensional polynomials. Each term skips its factors of degree 0."""

    def __init__(self, indices: Indices) -> None:
        self._columns = np.flatnonzero(indices.any(axis=0))
        degrees = indices[:, self._columns].astype(np.intp)
        self._order = int(degrees.max(initial=0))
        terms, columns = np.nonzero(degrees)
        slots = np.arange(len(terms)) - np.searchsorted(terms, terms)
        # Each factor's row of the flattened table. Row 0 holds ones, and pads the short products.
        self._factors = np.zeros((slots.max(initial=0) + 1, len(indices)), dtype=np.intp)
        self._factors[slots, terms] = degrees[terms, columns] * len(self._columns) + columns
        self.rows = 2 * len(indices) + (self._order + 1) * len(self._columns)

    def __call__(self, u: Array) -> Array:
        """The `(terms, n)` values at `(n, dimension)` points."""
        if not self._order:
            return np.ones((self._factors.shape[1], len(u)))
        table = hermite_table(u.T[self._columns], self._order)
        table = table.reshape(len(table) * len(self._columns), len(u))
        values = table[self._factors[0]]
        for rows in self._factors[1:]:
            values *= table[rows]
        return values


def distinct_rows(rows: Indices) -> tuple[Indices, Indices]:
    """The distinct rows of a table of small whole numbers, and which of them each row is."""
    if not rows.shape[1]:
        return rows[:1], np.zeros(len(rows), dtype=np.intp)
    packed = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}")[:, 0]
    _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
    return rows[first], inverse


class Kernel:
    """Evaluates sum_k c_k psi_k(u) as a(u)' C b(u), where a and b each hold half the variables.

    The halves have far fewer distinct products than the whole (21 and 56 against 252, for five
    variables at order 5), so most of the work becomes one matrix product. Points go through in
    blocks, and the working memory does not depend on their number.
    """

    def __init__(self, indices: Indices, coefficients: Array) -> None:
        self._width = coefficients.shape[1]
        splits = [
            (cut, distinct_rows(indices[:, :cut]), distinct_rows(indices[:, cut:]))
            for cut in sorted({0, indices.shape[1] // 2})
        ]

        def work(left: int, right: int) -> float:
            return left + right + self._width * left * right / _PRODUCT_GAIN

        self._cut, (left, in_left), (right, in_right) = min(
            splits, key=lambda split: work(len(split[1][0]), len(split[2][0]))
        )
        self._left, self._right = Basis(left), Basis(right)
        matrix = np.zeros((self._width, len(left), len(right)))
        matrix[:, in_left, in_right] = coefficients.T
        self._matrix = matrix.reshape(-1, len(right))
        self._block = max(_BLOCK // (self._right.rows + len(self._matrix)), 32)

    def __call__(self, u: Array) -> Array:
        """The `(n, outputs)` values at `(n, dimension)` points."""
        values = np.empty((len(u), self._width))
        for start in range(0, len(u), self._block):
            block = u[start : start + self._block]
            inner = self._matrix @ self._right(block[:, self._cut :])
            values[start : start + len(block)] = np.einsum(
                "oan,an->no",
                inner.reshape(self._width, -1, len(block)),
                self._left(block[:, : self._cut]),
            )
        return values
