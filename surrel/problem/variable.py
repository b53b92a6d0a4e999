"""What every random variable is to the rest of surrel: a map from standard normals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.errors import InputError

# The largest z that is used. Phi(-37.5) is the smallest float with full precision.
FARTHEST = 37.0


class Variable(ABC):
    """A random scalar or vector, as a function of `dimension` independent standard normals.

    Attributes
    ----------
    shape
        `()` for a scalar, `(size,)` for a vector: the shape of one value.
    reach
        The standard normal values between which the map is exact. Beyond them it is constant.
    discrete, whole
        Whether it takes separate values only, and whether all of those are whole numbers.
    """

    dimension: int
    shape: tuple[int, ...]
    reach: tuple[float, float] = (-math.inf, math.inf)
    discrete = False
    whole = False

    @abstractmethod
    def from_normal(self, z: Array) -> Array:
        """Map `(n, dimension)` standard normals to `(n, size)` values; a scalar has size 1."""

    def to_normal(self, x: Array) -> Array:
        """The inverse of `from_normal`, with NaN for a value that can't occur."""
        return np.full((len(x), self.dimension), np.nan)

    def with_parameter(self, key: str, value: Any) -> "Variable":
        """The variable with one keyword changed or added, and all else as it was stated.

        A new `mean` keeps the `std` or `cov` that was stated, or else the standard deviation.
        """
        raise InputError(f"The parameters of {self!r:.60} can't be changed one by one.")

    def pull_back(self, z: Array, gradient: Array) -> Array:
        """Turn `(n, size)` derivatives by the values into `(n, dimension)` derivatives by `z`."""
        step = 1e-4
        columns = [
            np.sum((self.from_normal(z + shift) - self.from_normal(z - shift)) * gradient, axis=1)
            for shift in step * np.eye(self.dimension)
        ]
        return np.column_stack(columns) / (2 * step)


def measure_tail(
    forward: Callable[[Array], Array], back: Callable[[Array], Array], side: float
) -> tuple[float, bool]:
    """How far into one tail a library's quantile function is accurate, and whether that is enough.

    The function is accurate at z if `back(forward(z))` returns to z. The second result is True if
    that holds in the whole tail, or if the values have already reached a bound of the support.
    """
    z = side * np.arange(0.0, FARTHEST + 0.1, 0.25)
    x = np.full(len(z), np.nan)
    exact = 0
    # Few points at a time, because a numerical inverse is slow, or raises, beyond its range.
    for stop in (5, 17, 25, 29, 33, 41, len(z)):
        part = slice(exact, stop)
        try:
            with np.errstate(all="ignore"):
                x[part] = forward(z[part])
                good = np.abs(back(x[part]) - z[part]) < 2e-3
        except Exception:  # Whatever another library raises, its tail ends here.
            break
        exact += int(np.cumprod(good).sum())
        if exact < stop:
            break
    last = max(exact - 1, 0)
    # Near a bound of 0 the change is also compared with the value itself, since a model may take
    # its logarithm.
    settled = last > 4 and abs(x[last] - x[last - 1]) < 1e-7 * min(abs(x[4] - x[0]), abs(x[last]))
    return float(z[last]), bool(settled) or exact == len(z)
