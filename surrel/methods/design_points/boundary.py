"""From a point that fails to the limit state, and to its tangent plane there.

These steps take few runs, so both hybrids use them to follow up a failed probe on the true model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surrel._types import Array

# A plane is fitted only if no more than this share of its difference steps gave no value.
_WITHOUT_VALUE = 1 / 8


@dataclass(frozen=True)
class Crossing:
    """Two points close together on a line from the origin: one fails, and one is safe.

    `g` is the value at the failing one. `safe` is None if every point that was tried failed.
    """

    failing: Array
    g: float
    safe: Array | None


def find_crossing(
    g: Callable[[Array], Array],
    end: Array,
    value: float,
    halvings: Callable[[float], int],
    width: int = 1,
) -> Crossing:
    """Where the line from the origin to the failing point `end`, with g = `value`, enters failure.

    It needs only the signs of g. `halvings` gives the precision that is wanted, from the value at
    the failing side. `width` points are run in each round; 1 is bisection.
    """
    low, high = 0.0, 1.0
    # A point within one standard deviation of the origin leaves no line worth searching.
    while end @ end > 1 and high - low > 0.5 ** halvings(value):
        shares = np.linspace(low, high, width + 2)
        values = np.append(g(np.outer(shares[1:-1], end)), value)
        first = int(np.argmax(values <= 0))
        value, low, high = float(values[first]), shares[first], shares[first + 1]
    return Crossing(high * end, value, low * end if low else None)


@dataclass(frozen=True)
class Plane:
    """The plane `normal . u = beta`. Failure lies beyond it, and g falls at the rate `slope`.

    `error` is that of `beta`, where further runs have shown it.
    """

    normal: Array
    beta: float
    slope: float
    error: float = 0.0

    def distance(self, u: Array) -> Array:
        """How far the points lie on the safe side."""
        return self.beta - u @ self.normal


def tangent_plane(point: Array, g: float, axes: Array, step: float, values: Array) -> Plane | None:
    """The limit state's tangent plane, from g at `point` and the `values` at `point + step * axes`.

    The rows of `axes` are orthonormal. There is no plane where g is flat, or has too few values.
    """
    if not np.isfinite(g):
        return None
    slopes = (values - g) / step
    if np.count_nonzero(~np.isfinite(slopes)) > _WITHOUT_VALUE * len(point):
        return None
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0) @ axes
    # Dividing by the largest slope first keeps the squares of very large or small ones in range.
    if not (unit := float(np.abs(slopes).max())):
        return None
    size = unit * float(np.linalg.norm(slopes / unit))
    return Plane(-slopes / size, float(g - slopes @ point) / size, size)
