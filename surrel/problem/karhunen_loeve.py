"""The Karhunen-Loeve expansion of a unit-variance field on a box, by the Nystrom method.

Coordinates here are in correlation lengths from the box's centre, so a kernel has no parameter
but its Matern smoothness. The kernel and the Gauss-Legendre grid share the box's mirror
symmetries. Each mode is then even or odd along each axis, and the eigenproblem falls into
blocks on one quadrant of the grid. That is about 30 times less work on a square, and it puts
the two modes of a degenerate pair into different blocks, where rounding can't mix them.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from surrel._types import Array

# Under this share of the first eigenvalue, a mode is mostly rounding error.
_NEGLIGIBLE = 1e-11
# The most kernel values that are held at once to interpolate.
_CHUNK = 2**22
# The sign of an eigenvector is arbitrary, so each mode is made positive at this point. It is in
# units of half a side, and lies on no line of symmetry, where a mode could be 0.
_LANDMARK = np.array([0.9871, 0.9433])


def _correlation(smoothness: float, a: Array, b: Array) -> Array:
    from sklearn.gaussian_process.kernels import Matern

    return np.asarray(Matern(nu=smoothness)(a, b))


@dataclass(frozen=True, eq=False)
class KarhunenLoeve:
    """The leading modes, largest first.

    Attributes
    ----------
    shares
        Each mode's share of the variance, averaged over the box: its eigenvalue over the area.
    grid, loads
        A mode times the root of its eigenvalue is the kernel at the `grid` times its column of
        `loads`. That is Nystrom's interpolation.
    """

    smoothness: float
    shares: Array
    grid: Array
    loads: Array

    def modes_at(self, points: Array, terms: int) -> Array:
        """The `(len(points), terms)` matrix that turns standard normals into the field."""
        parts = np.array_split(points, math.ceil(len(points) * len(self.grid) / _CHUNK))
        loads = self.loads[:, :terms]
        return np.vstack([_correlation(self.smoothness, part, self.grid) @ loads for part in parts])


def expand(smoothness: float, sides: Array, nodes: tuple[int, ...], terms: int) -> KarhunenLoeve:
    """Up to `terms` modes, from an even number of Gauss-Legendre `nodes` along each side."""
    rules = [np.array(special.roots_legendre(count))[:, count // 2 :] for count in nodes]
    axes = [side / 2 * x for side, (x, _) in zip(sides, rules, strict=True)]
    quadrant = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(nodes))
    roots = np.sqrt(reduce(np.multiply.outer, [weights / 2 for _, weights in rules]).ravel())
    mirrors = np.array(list(itertools.product((1, -1), repeat=len(nodes))))
    images = [_correlation(smoothness, quadrant, quadrant * mirror) for mirror in mirrors]
    # Row p says which mirror images of a mode of parity p change sign.
    signs = np.array([np.where(parity < 0, mirrors, 1).prod(axis=1) for parity in mirrors])

    def block(parity: int) -> Array:
        total = np.zeros_like(images[0])
        for sign, image in zip(signs[parity], images, strict=True):
            (np.add if sign > 0 else np.subtract)(total, image, out=total)
        total *= roots
        total *= roots[:, None]
        return total

    square = len(nodes) == 2 and nodes[0] == nodes[1] and math.isclose(*sides)
    # The blocks share the leading modes about evenly, unless the box is a thin strip.
    for wanted in (math.ceil(1.2 * terms / len(mirrors)) + 10, terms):
        blocks = _square_blocks(block, wanted) if square else _blocks(block, len(mirrors), wanted)
        parities, values, vectors = zip(*blocks, strict=True)
        shares = np.concatenate(values)
        kept = _leading(shares, terms)
        cut_short = [part[-1] for part in values if len(part) >= wanted]
        if max(cut_short, default=0.0) < shares[kept].min():
            break
    parity = np.repeat(parities, [len(part) for part in values])[kept]
    half = np.hstack(vectors)[:, kept] * roots[:, None] / np.sqrt(len(mirrors) * shares[kept])
    loads = np.vstack([half * sign for sign in signs[parity].T])
    grid = np.vstack([quadrant * mirror for mirror in mirrors])
    landmark = _LANDMARK[None, : len(nodes)] * sides / 2
    loads *= np.where(_correlation(smoothness, landmark, grid) @ loads < 0, -1.0, 1.0)
    return KarhunenLoeve(smoothness, shares[kept], grid, loads)


Blocks = Iterator[tuple[int, Array, Array]]


def _largest(matrix: Array, count: int) -> tuple[Array, Array]:
    from scipy.linalg import eigh

    size = len(matrix)
    values, vectors = eigh(matrix, subset_by_index=(max(size - count, 0), size - 1))
    return values[::-1], vectors[:, ::-1]


def _blocks(block: Callable[[int], Array], parities: int, count: int) -> Blocks:
    for parity in range(parities):
        yield parity, *_largest(block(parity), count)


def _square_blocks(block: Callable[[int], Array], count: int) -> Blocks:
    """On a square, swapping the axes is a symmetry too."""
    values, vectors = _largest(block(1), count)
    side = math.isqrt(len(vectors))
    swap = np.arange(side**2).reshape(side, side).T.ravel()
    yield 1, values, vectors
    yield 2, values, vectors[swap]
    for parity in (0, 3):
        matrix = block(parity)
        for sign in (1, -1):
            upper = np.ravel_multi_index(np.triu_indices(side, 0 if sign > 0 else 1), (side, side))
            scale = np.where(swap[upper] == upper, math.sqrt(0.5), 1.0)
            folded = matrix[np.ix_(upper, upper)] + sign * matrix[np.ix_(upper, swap[upper])]
            values, half = _largest(folded * np.outer(scale, scale), count)
            vectors = np.zeros((side**2, len(values)))
            vectors[upper] = half * (scale * math.sqrt(0.5))[:, None]
            yield parity, values, vectors + sign * vectors[swap]


def _leading(values: Array, terms: int) -> np.ndarray:
    """The positions of the largest values, in falling order.

    Values that differ only by rounding stay in the order of their blocks, on every computer.
    """
    order = np.argsort(-values, kind="stable")
    first = values[order[0]]
    order = order[values[order] > _NEGLIGIBLE * first]
    apart = -np.diff(values[order]) > 1e-9 * values[order[1:]] + 1e-14 * first
    return order[np.lexsort((order, np.cumsum([False, *apart])))][:terms]
