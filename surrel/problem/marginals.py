"""One-dimensional distributions, with maps from standard normal space that keep both tails."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from surrel._types import Array
from surrel.problem.distributions import law as laws
from surrel.problem.distributions.law import Law
from surrel.problem.distributions.statement import Statement
from surrel.problem.variable import Variable

if TYPE_CHECKING:
    from surrel.problem.distributions.fitting import Fit


def invert(law: Law, x: Array) -> Array:
    """The standard normal z that gives each value, or NaN if the value can't occur.

    A discrete value comes from a range of z, and gets the middle of that range.
    """
    with np.errstate(all="ignore"):
        if law.below is not None:
            # A discrete value may have been rounded to fifteen digits on its way through a file.
            slack = 1e-14 * np.abs(x)
            low, high = law.below(x - slack), law.score(x + slack)
            return np.where(high > low, laws.middle(low, high), np.nan)
        z = law.score(x)
        finite = np.isfinite(z)
        z, ones = np.where(finite, z, 0.0), np.ones(np.shape(z))
        # A value in a gap, such as an empty bin, has a score too. But the quantile at that score is
        # another value.
        slack = 1e-3 * (law.quantile(ones) - law.quantile(-ones)) + 1e-3 * np.abs(
            x - law.quantile(0 * ones)
        )
        return np.where(finite & (np.abs(law.quantile(z) - x) <= slack), z, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class Marginal(Variable):
    """A distribution with fixed parameters, or `size` independent copies of one.

    Attributes
    ----------
    family
        The name of the distribution.
    mean, std
        The moments of the variable itself, after any truncation and extreme.
    parameters
        The parent's native parameters; empty for a table, and for another library's distribution.
    stated, keys
        What the user wrote; and its keywords as numbers, with formulas and fits worked out.
    parent
        The distribution before `truncate`, `largest_of` or `smallest_of`. None if there is none.
    fractile
        The probability and the value of the parent that `fractile` or `median` stated, or None.
    fit
        The fit that gave the parameters, or None.
    constants
        The names that its formulas read, before they were worked out.
    """

    family: str
    law: Law
    size: int | None = None
    stated: Statement | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)
    parent: "Marginal | None" = None
    fractile: tuple[float, float] | None = None
    fit: "Fit | None" = None
    constants: tuple[str, ...] = ()
    reach: tuple[float, float] = field(init=False)
    dimension: int = field(init=False)
    shape: tuple[int, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "reach", self.law.reach)
        values = self.law.values
        object.__setattr__(self, "whole", values is not None and not (values % 1).any())
        object.__setattr__(self, "dimension", self.size or 1)
        object.__setattr__(self, "shape", () if self.size is None else (self.size,))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self.law.moments()

    @property
    def mean(self) -> float:
        return float(self._moments[0])

    @property
    def std(self) -> float:
        return float(self._moments[1])

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.law.parameters

    @property
    def is_normal(self) -> bool:
        """Whether it is a normal distribution with no truncation and no extreme."""
        return self.family == "normal" and self.parent is None

    def from_normal(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.law.quantile(z)

    def to_normal(self, x: Array) -> Array:
        return invert(self.law, np.asarray(x, dtype=float))

    def slope(self, z: Array) -> Array:
        """dx/dz, elementwise."""
        if self.is_normal or self.discrete:
            return np.full(np.shape(z), self.std if self.is_normal else 0.0)
        return laws.slope(self.from_normal, z)

    def pull_back(self, z: Array, gradient: Array) -> Array:
        return gradient * self.slope(z)

    def with_fields(self, **fields: Any) -> "Marginal":
        return dataclasses.replace(self, **fields)

    def with_parameter(self, key: str, value: Any) -> Variable:
        if self.stated is None:
            return super().with_parameter(key, value)
        return self.stated.changed(self, key, value)

    def __repr__(self) -> str:
        if self.stated is not None and (self.parent is not None or not self.parameters):
            return str(self.stated)
        terms = [f"{key}={value:.6g}" for key, value in self.parameters.items()]
        if self.size is not None:
            terms.append(f"size={self.size}")
        return f"{self.family}({', '.join(terms)})"


class Discrete(Marginal):
    """A distribution that takes separate values only.

    Attributes
    ----------
    values, probabilities
        Its values in rising order, and the probability of each.
    edges
        The standard normal z at which it steps from each value to the next.
    """

    discrete = True

    @property
    def values(self) -> Array:
        assert self.law.values is not None
        return self.law.values

    @cached_property
    def edges(self) -> Array:
        return self.law.score(self.values[:-1])

    @cached_property
    def probabilities(self) -> Array:
        return laws.between(np.append(-np.inf, self.edges), np.append(self.edges, np.inf))
