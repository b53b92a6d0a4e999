"""The map from independent standard normals to the user's named variables."""

import sys
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.families import MAX_VARIABLES
from surrel.problem.marginals import Marginal, from_chaospy, from_scipy
from surrel.problem.nataf import normal_factor, read_correlation
from surrel.problem.rosenblatt import Joint
from surrel.problem.variable import Variable

_LARGEST: Any = sys.float_info.max

Key = str | tuple[str, ...]


def _adopt(value: Any) -> Any:
    """A `Variable`, or a constant: a number or a vector of numbers."""
    if isinstance(value, Variable):
        return value
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if "chaospy" in libraries and hasattr(value, "inv"):
        return from_chaospy(value) if len(value) == 1 else Joint(value)
    if "scipy" in libraries:
        return from_scipy(value)
    if isinstance(value, Real | list | tuple | np.ndarray):
        array = np.array(value, dtype=object)
        numbers = all(isinstance(x, Real) and -_LARGEST <= x <= _LARGEST for x in array.flat)
        if numbers and array.ndim <= 1 and array.size:
            return array.astype(float) if array.ndim else np.asarray(value).item()
    raise InputError(f"expected a distribution or a finite number, not {value!r:.80}.")


def _check_independent(variables: Mapping[Any, Any]) -> None:
    """Refuse chaospy distributions built on one another, such as `a` and `2 * a`, given apart."""
    owners: dict[int, Any] = {}
    for key, value in variables.items():
        for source in set().union(*getattr(value, "_dependencies", ())):
            first = owners.setdefault(source, key)
            if variables[first] is not value:
                raise InputError(
                    f"Variables {first!r} and {key!r} are built on one chaospy distribution, so "
                    "they are not independent. Make each from its own, or derive one in the model."
                )


def names_of(key: Key) -> tuple[str, ...]:
    return key if isinstance(key, tuple) else (key,)


class Space:
    """The variables of a problem, as a function of `dimension` independent standard normals.

    Attributes
    ----------
    random, constants
        The variables by name. A joint distribution stands under the tuple of its names.
    columns
        For each random variable, its columns of standard normal space.
    labels
        A name for each column, such as `R` or `x[3]`.
    marginals
        The distribution of each label that has one of its own.
    correlation
        The Pearson correlations by pair of labels.
    """

    def __init__(self, variables: Mapping[Any, Any], correlation: Any = None) -> None:
        if not isinstance(variables, Mapping):
            raise InputError("'variables' must map names to distributions or constants.")
        self.random: dict[Key, Variable] = {}
        self.constants: dict[str, Any] = {}
        self.columns: dict[Key, slice] = {}
        self.labels: list[str] = []
        self.shapes: dict[str, tuple[int, ...]] = {}
        adopted: dict[int, Any] = {}
        for key, value in variables.items():
            try:
                if id(value) not in adopted:
                    adopted[id(value)] = (value, _adopt(value))
                self._add(key, adopted[id(value)][1])
            except InputError as error:
                raise InputError(f"Variable {key!r}: {error}") from None
        _check_independent(variables)
        self.dimension = len(self.labels)
        if not self.dimension:
            raise InputError("A problem needs at least one random variable.")
        self._correlate({} if correlation is None else correlation)

    def _add(self, key: Key, value: Any) -> None:
        for name in names_of(key):
            if not isinstance(name, str) or not name.strip():
                raise InputError("a name must be text.")
            if name in self.shapes:
                raise InputError(f"'{name}' is named twice.")
            shape = value.shape if isinstance(value, Variable) else np.shape(value)
            self.shapes[name] = () if isinstance(key, tuple) else shape
        if isinstance(key, tuple):
            if not (isinstance(value, Joint) and value.dimension == len(key)):
                raise InputError(f"these names need a joint distribution of {len(key)} variables.")
            labels = list(key)
        elif isinstance(value, Variable):
            labels = [f"{key}[{i}]" for i in range(value.dimension)] if value.shape else [key]
        else:
            self.constants[key] = value
            return
        self.random[key] = value
        self.columns[key] = slice(len(self.labels), len(self.labels) + len(labels))
        self.labels += labels
        if len(self.labels) > MAX_VARIABLES:
            raise InputError(f"a problem may have at most {MAX_VARIABLES:,} random variables.")

    def _correlate(self, correlation: Any) -> None:
        self.marginals = {
            label: variable
            for key, variable in self.random.items()
            if isinstance(variable, Marginal)
            for label in self.labels[self.columns[key]]
        }
        self.correlation = read_correlation(correlation, list(self.marginals))
        involved = {label for pair in self.correlation for label in pair}
        self.correlated = [i for i, label in enumerate(self.labels) if label in involved]
        self.factor = normal_factor(
            self.correlation,
            {self.labels[i]: self.marginals[self.labels[i]] for i in self.correlated},
        )

    def correlate(self, u: Array) -> Array:
        """The normals `z` that the variables' own maps take: `u` with the Nataf correlation."""
        if not self.correlated:
            return u
        z = np.array(u, dtype=float)
        z[:, self.correlated] = u[:, self.correlated] @ self.factor.T
        return z

    def to_physical(self, u: Array) -> dict[str, Array]:
        """The random variables at `(n, dimension)` points, each of shape `(n,)` or `(n, size)`."""
        z = self.correlate(u)
        values: dict[str, Array] = {}
        for key, variable in self.random.items():
            x = variable.from_normal(z[:, self.columns[key]])
            if isinstance(key, tuple):
                values.update(zip(key, x.T, strict=True))
            else:
                values[key] = x if variable.shape else x[:, 0]
        return values

    def point(self, u: Array) -> dict[str, Any]:
        """One point in physical units, as plain numbers and lists."""
        return {name: x[0].tolist() for name, x in self.to_physical(u[None]).items()}

    def pull_back(self, u: Array, gradient: Mapping[str, Array]) -> Array:
        """Carry dg/dx, by name and shaped like `to_physical`'s values, to dg/du."""
        z = self.correlate(u)
        result = np.empty(u.shape)
        for key, variable in self.random.items():
            by_value = np.column_stack([gradient[name] for name in names_of(key)])
            result[:, self.columns[key]] = variable.pull_back(z[:, self.columns[key]], by_value)
        result[:, self.correlated] = result[:, self.correlated] @ self.factor
        return result

    def unreached(self) -> dict[Key, float]:
        """For each variable whose map stops short, the probability of going beyond its reach."""
        masses = {
            key: variable.dimension * float(special.ndtr(-np.abs(variable.reach)).sum())
            for key, variable in self.random.items()
        }
        return {key: mass for key, mass in masses.items() if mass}
