"""The keywords of one distribution, checked as they are read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._checks import check_number
from surrel.errors import InputError
from surrel.problem.distributions.law import Law

MOMENTS = ("mean", "std", "cov")


@dataclass(frozen=True)
class Family:
    """A kind of distribution.

    Attributes
    ----------
    law
        Makes the distribution from its keywords.
    native
        The names of its native parameters.
    held
        Those of them that may stand beside the moments.
    anchor
        The native parameter that a fractile may replace. A family with no anchor takes no moments.
    needs_spread
        False if a median or a fractile may stand without `std` or `cov`.
    """

    name: str
    law: Callable[["Given"], Law]
    native: tuple[str, ...]
    held: tuple[str, ...] = ()
    anchor: str | None = None
    needs_spread: bool = True


class Given:
    """Reads the keywords of one distribution, and refuses those that are not valid.

    With `many`, each number may be an array with a row for every point. A bad value then raises no
    error. Instead, `valid` tells at which points the parameters make a distribution.
    """

    def __init__(self, family: Family, keys: Mapping[str, Any], *, many: bool = False) -> None:
        self.family, self.keys, self.many = family, keys, many
        self.valid: Any = True
        # Both modules have the few functions that the families need, and `math` raises on overflow.
        self.math: Any = np if many else math

    def require(self, holds: Any, message: str, *numbers: Any) -> None:
        """Refuse the parameters unless `holds`. The message is formatted with `numbers`."""
        if self.many:
            self.valid = self.valid & holds
        elif not holds:
            raise InputError(message.format(*numbers, name=self.family.name))

    def uses_moments(self, held: tuple[str, ...] | None = None) -> bool:
        """Whether moments were given, and not the native parameters."""
        held = self.family.held if held is None else held
        moments = [key for key in MOMENTS if key in self.keys]
        native = [key for key in self.family.native if key in self.keys and key not in held]
        if moments and native:
            raise InputError(
                f"{self.family.name} takes moments or native parameters, "
                f"not both '{moments[0]}' and '{native[0]}'."
            )
        return not native

    def value(self, key: str) -> Any:
        if key not in self.keys:
            native = ", ".join(self.family.native)
            advice = f"Give 'mean' with 'std' or 'cov', or the native parameters ({native})."
            advice = advice if self.family.anchor else f"Its parameters are: {native}."
            raise InputError(f"{self.family.name} needs '{key}'. {advice}")
        return self.keys[key]

    def checked(self, key: str, value: Any) -> Any:
        if not (self.many and isinstance(value, np.ndarray)):
            return check_number(key, value)
        self.valid = self.valid & np.isfinite(value)
        return value

    def number(self, key: str, default: float | None = None) -> Any:
        given = self.value(key) if default is None else self.keys.get(key, default)
        return self.checked(key, given)

    def positive(self, key: str) -> Any:
        number = self.number(key)
        self.require(number > 0, "'{}' must be above 0, not {!r}.", key, number)
        return number

    def entries(self, key: str, form: str, length: int | None = None) -> list[Any]:
        """The entries of a list; `form` says what it must look like."""
        value = self.value(key)
        listed = list(value) if np.iterable(value) and not isinstance(value, str | Mapping) else []
        if not listed or len(listed) != (length or len(listed)):
            raise InputError(f"'{key}' must be {form}, not {value!r:.60}.")
        return listed

    def moments(self, above: Any = -math.inf) -> tuple[Any, Any]:
        mean = self.number("mean")
        self.require(mean > above, "'mean' of {name} must be above {:g}, not {:g}.", above, mean)
        if "cov" not in self.keys:
            return mean, self.positive("std")
        if "std" in self.keys:
            raise InputError(f"{self.family.name} takes 'std' or 'cov', not both.")
        self.require(mean != 0, "'cov' says nothing when 'mean' is 0. Give 'std'.")
        return mean, abs(mean) * self.positive("cov")

    def bounds(self, *defaults: float) -> tuple[Any, Any]:
        lower, upper = self.number("lower", *defaults[:1]), self.number("upper", *defaults[1:])
        self.require(lower < upper, "'lower' ({:g}) must be under 'upper' ({:g}).", lower, upper)
        return lower, upper

    def law(self, quantile: Any, score: Any, mean: Any, std: Any, **native: Any) -> Law:
        """The distribution. Raises OverflowError if a parameter is too large or too small."""
        sizes = () if self.many else [abs(x) for x in native.values() if x]
        if not (self.many or (std > 0 and all(1e-300 < size < math.inf for size in sizes))):
            raise OverflowError
        return Law(quantile, score, lambda: (mean, std), native)
