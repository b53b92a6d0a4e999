"""The map from independent standard normals to the user's named variables."""

import math
import sys
from collections.abc import Iterable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import check_keys
from surrel._summary import brief
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.conditional import Conditional, Expression
from surrel.problem.dependence import Dependence
from surrel.problem.dependents import about, as_rows, in_order, probes, settle
from surrel.problem.distributions.build import MAX_VARIABLES, adopt, library_of
from surrel.problem.marginals import Discrete, Marginal
from surrel.problem.rosenblatt import JointVector
from surrel.problem.variable import Variable

_LARGEST: Any = sys.float_info.max
# `steps` lists a discrete variable's jumps out to this many standard deviations.
_STEPS_WITHIN = 9.0
# Formulas are tried at these distances from the medians, in standard deviations. A formula that has
# no value within `_MUST_HOLD` (a probability of 3e-7) is refused. If it has none only farther out,
# `unreached` reports the probability beyond that distance.
_RADII, _MUST_HOLD = np.arange(0.25, 10.1, 0.25), 5.0

Key = str | tuple[str, ...]


def _adopt(value: Any) -> Any:
    """A `Variable`, an `Expression`, or a constant: a number or a vector of numbers."""
    if isinstance(value, Variable):
        return value
    if isinstance(value, str):
        return Expression(value)
    if library := library_of(value):
        return JointVector(value) if library == "chaospy" and len(value) > 1 else adopt(value)
    if isinstance(value, Real | list | tuple | np.ndarray):
        array = np.array(value, dtype=object)
        numbers = all(isinstance(x, Real) and -_LARGEST <= x <= _LARGEST for x in array.flat)
        if numbers and array.ndim <= 1 and array.size:
            return array.astype(float) if array.ndim else np.asarray(value).item()
    raise InputError(f"expected a distribution, a formula or a finite number, not {value!r:.80}.")


def _check_independent(variables: Mapping[Any, Any]) -> None:
    """Refuse chaospy distributions built on one another, such as `a` and `2 * a`, given apart."""
    owners: dict[int, Any] = {}
    for key, value in variables.items():
        for source in set().union(*getattr(value, "_dependencies", ())):
            first = owners.setdefault(source, key)
            if variables[first] is not value:
                raise InputError(
                    f"Variables {first!r} and {key!r} are built on one chaospy distribution, so "
                    "they are not independent. Make each from its own, or derive one by a formula."
                )


def names_of(key: Key) -> tuple[str, ...]:
    return key if isinstance(key, tuple) else (key,)


def _adopt_all(variables: Mapping[Any, Any]) -> dict[Any, Any]:
    adopted: dict[int, tuple[Any, Any]] = {}
    found: dict[Any, Any] = {}
    names: set[str] = set()
    for key, value in variables.items():
        with about(key):
            for name in names_of(key):
                if not isinstance(name, str) or not name.strip():
                    raise InputError("a name must be text.")
                if name in names:
                    raise InputError(f"'{name}' is named twice.")
                names.add(name)
            if id(value) not in adopted:
                adopted[id(value)] = (value, _adopt(value))
            found[key] = made = adopted[id(value)][1]
            if isinstance(key, tuple) and not (
                isinstance(made, JointVector) and made.dimension == len(key)
            ):
                raise InputError(f"these names need a joint distribution of {len(key)} variables.")
    _check_independent(variables)
    return found


class Space(Dependence):
    """The variables of a problem, as a function of `dimension` independent standard normals.

    Attributes
    ----------
    random, derived, constants
        The variables by name. A joint distribution stands under the tuple of its names. A formula
        that reads only constants has been worked out.
    shapes
        The shape of one value of each name.
    columns
        For each random variable, its columns of standard normal space.
    labels
        A name for each column, such as `R` or `x[3]`.
    marginals
        The distribution of each label that has one of its own.
    discrete, conditional
        The names of the discrete variables, and of those whose parameters vary with others.
    whole
        The discrete and derived variables that are always whole numbers.
    reads
        For each variable that was stated with a formula, the names that it reads.
    """

    def __init__(
        self,
        variables: Mapping[Any, Any],
        correlation: Any = None,
        correlation_kind: str = "pearson",
        copulas: Any = None,
    ) -> None:
        if not isinstance(variables, Mapping):
            raise InputError("'variables' must map names to distributions or constants.")
        self.random: dict[Key, Variable] = {}
        self.derived: dict[str, Expression] = {}
        self.constants: dict[str, Any] = {}
        self.columns: dict[Key, slice] = {}
        self.labels: list[str] = []
        self.shapes: dict[str, tuple[int, ...]] = {}
        found = _adopt_all(variables)
        order = in_order(found, [name for key in found for name in names_of(key)])
        self.reads = {name: found[name].names for name in order}
        settle(found, order, {k for k, x in found.items() if isinstance(x, Real | np.ndarray)})
        for key, value in found.items():
            with about(key):
                self._add(key, value)
        self.dimension = len(self.labels)
        if not self.dimension:
            raise InputError("A problem needs at least one random variable.")
        self.marginals = {
            label: variable
            for key, variable in self.random.items()
            if isinstance(variable, Marginal)
            for label in self.labels[self.columns[key]]
        }
        self._join({} if correlation is None else correlation, correlation_kind, copulas)
        self._dependents: dict[str, Any] = {}
        self._undefined: dict[Key, float] = {}
        self._place([name for name in order if isinstance(found[name], Conditional | Expression)])
        self.conditional = [name for name in self._dependents if name in self.random]
        self.discrete = [str(key) for key, variable in self.random.items() if variable.discrete]
        self.whole = {name for name in self.discrete if self.random[name].whole}
        integers = {name for name, value in self.constants.items() if not np.any(value % 1)}
        for name in self._dependents:
            if name in self.derived and self.derived[name].is_whole(self.whole | integers):
                self.whole.add(name)

    def _add(self, key: Key, value: Any) -> None:
        shape = value.shape if isinstance(value, Variable) else np.shape(value)
        self.shapes.update(dict.fromkeys(names_of(key), () if isinstance(key, tuple) else shape))
        if isinstance(key, tuple):
            labels = list(key)
        elif isinstance(value, Variable):
            labels = [f"{key}[{i}]" for i in range(value.dimension)] if value.shape else [key]
        else:
            (self.derived if isinstance(value, Expression) else self.constants)[key] = value
            return
        self.random[key] = value
        self.columns[key] = slice(len(self.labels), len(self.labels) + len(labels))
        self.labels += labels
        if len(self.labels) > MAX_VARIABLES:
            raise InputError(f"a problem may have at most {MAX_VARIABLES:,} random variables.")

    def _place(self, order: list[str]) -> None:
        """Add the conditional and derived variables, and check that their formulas have values."""
        read = {parent for name in order for parent in self.reads[name]}
        self._read = keys = [key for key in self.random if read.intersection(names_of(key))]
        self._parents = [i for key in keys for i in range(self.dimension)[self.columns[key]]]
        medians = self._rows(np.zeros((2, self.dimension)), keys)
        for name in order:
            with about(name):
                if name in self.derived:
                    dependent: Any = self.derived[name]
                    medians[name] = dependent(medians)
                    self.shapes[name] = medians[name].shape[1:] * (medians[name].shape[1] > 1)
                else:
                    dependent = self.random[name]
                    dependent = self.random[name] = dependent.placed(medians)
                    medians[name] = dependent.given(medians, np.zeros((2, dependent.dimension)))
            self._dependents[name] = dependent
        if self._parents:
            self._try_formulas()

    def _try_formulas(self) -> None:
        """Find how far from the medians each formula first has no value."""
        directions = probes(len(self._parents))
        # A few radii at a time, to bound the memory.
        parts = min(len(directions) * self.dimension * len(_RADII) // 2**21 + 1, len(_RADII))
        radii = np.append(0.0, _RADII)
        for part in np.array_split(radii, parts):
            u = np.zeros((len(part) * len(directions), self.dimension))
            u[:, self._parents] = np.kron(part[:, None], directions)
            values = self._rows(self.correlate(u), self._read)
            for name, dependent in self._dependents.items():
                lost = np.isnan(values[name]).any(axis=1)
                if not lost.any() or name in self._undefined:
                    continue
                row = int(np.argmax(lost))
                radius = part[row // len(directions)]
                self._undefined[name] = float(special.ndtr(_RADII[0] - radius))
                if radius <= _MUST_HOLD:
                    read = [parent for parent in dependent.names if parent in self.shapes]
                    place = brief({p: values[p][row % len(values[p])].squeeze() for p in read})
                    with about(name):
                        raise InputError(
                            f"it has no value at {place}, which is {radius:g} standard deviations "
                            f"from the medians. {dependent.fault(values, row)} Truncate the "
                            "variable that it reads, or bound the formula with max() or min()."
                        )

    @property
    def width(self) -> int:
        """How many numbers one point has in physical units, constants included."""
        return sum(map(math.prod, self.shapes.values()))

    @property
    def by_entry(self) -> list[str]:
        """The variables whose columns are their own entries, unlike the terms of a field."""
        return [
            key
            for key, variable in self.random.items()
            if isinstance(key, str)
            and (not variable.shape or isinstance(variable, Marginal | Conditional))
        ]

    @cached_property
    def steps(self) -> dict[int, Array]:
        """For each column of a discrete variable with fixed parameters: the z at which it jumps."""
        return {
            column: variable.edges[np.abs(variable.edges) <= _STEPS_WITHIN]
            for key, variable in self.random.items()
            if isinstance(variable, Discrete)
            for column in range(self.dimension)[self.columns[key]]
        }

    def _rows(self, z: Array, keys: Iterable[Key]) -> dict[str, Array]:
        """The values of the variables in `keys`, and of all variables that have formulas.

        Each is `(n, size)`, with NaN where it has no value. A constant is `(1, size)`.
        """
        values = {name: as_rows(value) for name, value in self.constants.items()}
        for key in keys:
            if not isinstance(variable := self.random[key], Conditional):
                x = variable.from_normal(z[:, self.columns[key]])
                values.update(
                    {key: x} if isinstance(key, str) else zip(key, x.T[..., None], strict=True)
                )
        for name, dependent in self._dependents.items():
            if name in self.derived:
                values[name] = dependent(values)
            else:
                values[name] = dependent.given(values, z[:, self.columns[name]])
        return values

    def _values(self, z: Array) -> dict[str, Array]:
        values = self._rows(z, self.random)
        # Where a formula has no value, far out in a tail, it takes one from nearer the medians.
        for shrinking in (0.8, 0.6, 0.4, 0.2, 0.0) if self._dependents else ():
            gaps = [np.isnan(values[name]).any(axis=1) for name in self._dependents]
            if not (lost := np.any(gaps, axis=0)).any():
                break
            nearer = z[lost]
            nearer[:, self._parents] *= shrinking
            again = self._rows(nearer, self._read)
            for name in self._dependents:
                values[name][lost] = np.where(np.isnan(x := values[name][lost]), again[name], x)
        return {
            name: values[name] if shape else values[name][:, 0]
            for name, shape in self.shapes.items()
            if name not in self.constants
        }

    def to_physical(self, u: Array) -> dict[str, Array]:
        """All but the constants at `(n, dimension)` points, each of shape `(n,)` or `(n, size)`."""
        return self._values(self.correlate(u))

    def to_normal(self, x: Mapping[str, Any]) -> Array:
        """The `(n, dimension)` points at which the random variables have these values.

        A discrete value maps to the middle of its step. A value that can't occur gives NaN, in
        its own columns and in those that depend on it. Other names in `x` are not read.
        """
        check_keys([name for key in self.random for name in names_of(key)], x, "The data", "column")
        values = {name: as_rows(value) for name, value in self.constants.items()}
        for name in (name for key in self.random for name in names_of(key)):
            values[name] = np.asarray(x[name], dtype=float).reshape(-1, *self.shapes[name] or (1,))
            count = len(values[name])
        for name in self._dependents:
            if name in self.derived:
                values[name] = self.derived[name](values)
        z = np.empty((count, self.dimension))
        for key, variable in self.random.items():
            own = np.hstack([values[name] for name in names_of(key)])
            conditional = isinstance(variable, Conditional) and variable
            found = conditional.scores(values, own) if conditional else variable.to_normal(own)
            z[:, self.columns[key]] = found
        return self.decorrelate(z)

    def point(self, u: Array) -> dict[str, Any]:
        """One point in physical units, as plain numbers and lists."""
        return {name: x[0].tolist() for name, x in self.to_physical(u[None]).items()}

    def pull_back(self, u: Array, gradient: Mapping[str, Array]) -> Array:
        """Turn dg/dx into dg/du. dg/dx is given by name, in the shapes of `to_physical`."""
        z = self.correlate(u)
        result, moving = np.zeros(u.shape), set(self._parents)
        for key, variable in self.random.items():
            columns = self.columns[key]
            if isinstance(variable, Conditional):
                moving.update(range(columns.start, columns.stop))
            else:
                by_value = np.column_stack([gradient[name] for name in names_of(key)])
                result[:, columns] = variable.pull_back(z[:, columns], by_value)
        step = 1e-4
        for column in moving:
            shift = step * (np.arange(self.dimension) == column)
            after, before = self._values(z + shift), self._values(z - shift)
            for name in self._dependents:
                rise = (after[name] - before[name]) * gradient[name]
                result[:, column] += rise.reshape(len(u), -1).sum(axis=1) / (2 * step)
        return self.by_independent(u, result)

    def unreached(self) -> dict[Key, float]:
        """For each variable whose far tails are not exact, the probability of those tails."""
        masses = dict(self._undefined)
        for key, variable in self.random.items():
            beyond = variable.dimension * float(special.ndtr(-np.abs(variable.reach)).sum())
            masses[key] = masses.get(key, 0.0) + beyond
        return {key: mass for key, mass in masses.items() if mass}
