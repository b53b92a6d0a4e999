"""Which of many variables a response depends on in more than a linear way.

A Kriging model with a length scale for each of d variables needs many times d runs. Most responses
have a few leading variables, and are nearly linear in the rest. So the kernel's curved parts see
only the leading variables, and one index of the others. The trend keeps all of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from surrel._types import Array, Indices
from surrel.surrogates.kriging.features import Inputs

# Up to this many variables, length scales alone find the ones that matter quickly enough.
FEW = 12
# Up to this many, a response with no leading variables can still afford a length scale for each.
_MANY = 40
# The most leading variables.
_MOST = 20
# With more variables than this, but not many, screening ends once a dozen of them lead.
_MAY_ALL_LEAD = 30
# A response has leading variables if a quarter of them carry this share of its linear variance.
# For a plane in a random direction, that share is about 0.7.
_LEADING_SHARE = 0.9
# A term that explains this share of what is left is always taken. A test of significance would
# judge it against all that the later terms will explain, and would turn it down.
_ALWAYS_TAKEN = 0.15


@dataclass(frozen=True)
class Screened:
    """Points as one Kriging model sees them: `blocks` for the trend, `coordinates` for the rest."""

    blocks: list[Array]
    coordinates: Array


@dataclass(frozen=True)
class Screen:
    """The leading variables, and the unit direction of the others' slopes. None is all.

    `block` is the number of the block of features in which distances are measured.
    """

    columns: Indices | None = None
    index: Array | None = None
    block: int = 0

    def view(self, inputs: Inputs) -> Screened:
        if self.columns is None or self.index is None:
            return Screened(inputs.blocks, inputs.blocks[self.block])
        leading = [
            np.column_stack([block[:, self.columns], block @ self.index]) for block in inputs.blocks
        ]
        return Screened([*inputs.blocks, *leading], leading[self.block])

    def directions(self, dimension: int) -> Array:
        """Orthonormal columns that span the coordinates."""
        if self.columns is None or self.index is None:
            return np.eye(dimension)
        axes = np.zeros((dimension, len(self.columns)))
        axes[self.columns, np.arange(len(self.columns))] = 1
        return np.column_stack([axes, self.index])


def significance(dimension: int) -> float:
    """The chi-square value that the best of 2 d useless terms seldom passes."""
    return 2 * math.log(2 * dimension) + 2


def _weights(u: Array) -> Array:
    """For a low-order fit, whose misfit grows with the square of the distance from the origin."""
    return 1 / (0.25 + np.mean(u**2, axis=1))


def _forward_selection(u: Array, y: Array) -> list[int]:
    """The variables whose linear or square term lowers the residual more than chance would."""
    count, dimension = u.shape
    weights = _weights(u)
    terms, residual = np.hstack([u, u**2]) * weights[:, None], y * weights
    direction = weights
    chosen: list[int] = []
    while len(chosen) < min(_MOST, count // 3):
        direction = direction / np.linalg.norm(direction)
        residual = residual - direction * (direction @ residual)
        terms -= np.outer(direction, direction @ terms)
        gains = (residual @ terms) ** 2 / (np.einsum("ij,ij->j", terms, terms) + 1e-9)
        best, left = int(np.argmax(gains)), residual @ residual
        needed = significance(dimension) / (count - len(chosen)) * left
        if left < 1e-16 * (y @ y) or gains[best] < min(needed, _ALWAYS_TAKEN * left):
            break
        chosen.append(best % dimension)
        direction = terms[:, best].copy()
    return list(dict.fromkeys(chosen))


def _slopes(u: Array, y: Array) -> Array:
    """Of a plane through the runs. A small ridge makes it unique when the runs are few."""
    weights = _weights(u)
    u, y = (x - np.average(x, axis=0, weights=weights**2) for x in (u, y))
    u, y = u * weights[:, None], y * weights
    gram = u.T @ u
    gram.flat[:: len(gram) + 1] += 1e-3 * gram.trace() / len(gram) + 1e-300
    return np.linalg.solve(gram, u.T @ y)


def screen(u: Array, y: Array, wanted: list[int]) -> Screen:
    """Screen the variables by a response `y`. The `wanted` ones are known to matter."""
    dimension = u.shape[1]
    if dimension <= FEW:
        return Screen()
    slopes = _slopes(u, y)
    shares = np.cumsum(np.sort(slopes**2)[::-1])
    if dimension <= _MANY and shares[dimension // 4 - 1] < _LEADING_SHARE * shares[-1]:
        return Screen()
    leading = list(dict.fromkeys([*_forward_selection(u, y), *wanted]))[:_MOST]
    # If more and more variables turn out to lead, and the runs allow it, all are taken.
    if _MAY_ALL_LEAD < dimension <= _MANY and len(leading) >= FEW and len(u) >= 2 * dimension:
        return Screen()
    columns = np.array(sorted(leading), dtype=int)
    slopes[columns] = 0
    slopes /= np.linalg.norm(slopes) or 1.0
    return Screen(columns, slopes)
