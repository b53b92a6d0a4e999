"""One problem that holds a problem at every value of its parameters.

The model is run, stored and learnt in this joint problem. Its coordinates w are the variables' own
normal scores, with no dependence, and then one for each parameter that the model or the formula
reads.

A parameter of a distribution needs no coordinate. Instead, its variable gets a wide distribution
that covers all of the parameter's values. A parameter that only moves a threshold gets one of the
last coordinates, which the surrogate does not read.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.evaluation.manual import Manual
from surrel.problem import families
from surrel.problem.distributions.law import Law
from surrel.problem.marginals import Marginal
from surrel.problem.members import Members
from surrel.problem.parameters import Parameters
from surrel.problem.space import Space

# A parameter's range runs from minus this to this, which is about the spread of the first runs.
_HALF_RANGE = 2.0
# A value comes back from its coordinate with a rounding error, which this many digits drop.
_DIGITS = 13
# The normal scores at which a variable's distributions are compared.
_SCORES = np.array([-30.0, -1.0, 0.0, 1.0, 30.0])


@dataclass(frozen=True)
class Scale:
    """A linear map from a coordinate to a value, or to its logarithm if all values are positive."""

    centre: float
    step: float
    logarithmic: bool

    @classmethod
    def over(cls, values: Array) -> "Scale":
        logarithmic = bool(values.min() > 0)
        ends = np.array([values.min(), values.max()])
        ends = np.log(ends) if logarithmic else ends
        return cls(float(ends.mean()), float(np.ptp(ends)) / 2 / _HALF_RANGE or 1.0, logarithmic)

    def value(self, w: Any) -> Array:
        x = self.centre + self.step * np.asarray(w, dtype=float)
        return np.exp(x) if self.logarithmic else x

    def rounded(self, w: Array) -> Array:
        """The values as the user typed them."""
        distinct, places = np.unique(self.value(w), return_inverse=True)
        least = 0.0 if self.logarithmic else 10.0**-_DIGITS * self.step
        values = [float(f"{x:.{_DIGITS}g}") if abs(x) > least else 0.0 for x in distinct]
        return np.array(values)[places].reshape(np.shape(w))

    def coordinate(self, x: Any) -> Array:
        with np.errstate(all="ignore"):
            return ((np.log(x) if self.logarithmic else np.asarray(x)) - self.centre) / self.step

    def marginal(self, size: int | None = None, *, rounded: bool = False) -> Marginal:
        law = Law(self.rounded if rounded else self.value, self.coordinate, lambda: (math.nan,) * 2)
        return Marginal("range", law, size)


def _covering(quantiles: Array) -> Scale:
    """A scale for one variable, from its values at `_SCORES` under each of its distributions."""
    logarithmic = bool(quantiles.min() > 0)
    _, low, median, high, _ = (np.log(quantiles) if logarithmic else quantiles).T
    step = math.hypot(np.mean(high - low) / 2, np.ptp(median) / 2 / _HALF_RANGE)
    # A rare state of a discrete variable leaves the middle quantiles all alike.
    step = step or float(np.ptp(np.log(quantiles) if logarithmic else quantiles)) / 2 / _HALF_RANGE
    return Scale(float(median.min() + median.max()) / 2, step, logarithmic)


def _readers(space: Space, name: str) -> set[str]:
    """The name, and the variables whose formulas lead back to it."""
    found = {name}
    for other, parents in space.reads.items():
        if other not in space.constants and found.intersection(parents):
            found.add(other)
    return found


class Joint:
    """The joint problem for the parameters within the range of the rows of `points`.

    Attributes
    ----------
    problem, members
        The joint problem, and its limit state taken apart.
    dimension
        That of the problem at any one value. These coordinates come first.
    scales
        Each parameter's scale.
    learnt
        The number of leading coordinates that the response depends on.
    """

    def __init__(self, parameters: Parameters, points: Array, *, counts: bool = False) -> None:
        self.parameters, self._points = parameters, points
        self.scales = [Scale.over(values) for values in points.T]
        self._whole = [
            counts and parameters.is_count(name, values)
            for name, values in zip(parameters.names, points.T, strict=True)
        ]
        spaces = [parameters.at(point).space for point in points]
        self._first, self.dimension = spaces[0], spaces[0].dimension
        self._wide: dict[str, Scale] = {}
        for key, variable in self._first.random.items():
            if isinstance(key, str) and isinstance(variable, Marginal):
                quantiles = np.array([space.random[key].from_normal(_SCORES) for space in spaces])
                if not np.all(quantiles == quantiles[0]):
                    self._wide[key] = _covering(quantiles)
        # A first build shows which parameters are read, and by what.
        self._build([i for i in range(len(self.scales)) if self._has_readers(i)])
        unused = self.problem.unused()
        needed = [i for i in self._own if self._label(i) not in unused]
        learnt = [i for i in needed if self._moves_response(self._label(i))]
        self._build([*learnt, *(i for i in needed if i not in learnt)])
        self.learnt = self.dimension + len(learnt)

    def _label(self, number: int) -> str:
        name = self.parameters.names[number]
        return f"{name.replace('.', '_')}_varied" if name in self.parameters.keywords else name

    def _has_readers(self, number: int) -> bool:
        variable, _ = self.parameters.keywords.get(self.parameters.names[number], (None, None))
        return variable not in self._wide

    def _build(self, own: list[int]) -> None:
        """`own` numbers the parameters that get a coordinate, in their order."""
        parameters, self._own = self.parameters, own
        variables = dict(parameters.problem.variables)
        for number, name in enumerate(parameters.names):
            value: Any = float(self._points[0, number])
            if name not in parameters.keywords:
                variables[name] = value
            elif self._has_readers(number):
                parameters.restated(variables, name, self._label(number))
                variables[self._label(number)] = value
        # A problem checks its formulas far out in the tails, where no parameter will ever go. So
        # it is built at the first values, and the wide distributions are put in afterwards.
        variables |= {key: self._first.random[key] for key in self._wide}
        wide = {
            key: scale.marginal(
                getattr(variables[key], "size", None), rounded=variables[key].discrete
            )
            for key, scale in self._wide.items()
        }
        for number in own:
            value = variables.pop(label := self._label(number))
            variables[label] = Scale(value, 0.0, False).marginal()
            if self._whole[number]:
                values = np.unique(self._points[:, number])
                chances = np.full(len(values), 1 / len(values))
                variables[label] = families.discrete(values=values, probabilities=chances)
            wide[label] = self.scales[number].marginal(rounded=True)
        independent: Any = {"correlation": {}, "copulas": None, "gradient": None}
        if isinstance(solver := parameters.problem.solver, Manual):
            independent["model"] = solver.reading(parameters.stated_names)
        self.problem = parameters.problem.replace(variables=variables, **independent)
        space = self.problem.space
        space.random.update(wide)
        given = {*space.constants, *map(self._label, own)}
        for name, parents in space.reads.items():
            if name in space.derived and given.issuperset(parents):
                given.add(name)
        self.members = Members(self.problem, given=given)

    def _moves_response(self, label: str) -> bool:
        problem = self.problem
        names = _readers(problem.space, label)
        inputs = () if problem.solver is None else problem.solver.inputs
        if inputs is None or names.intersection([*inputs, *problem.space.conditional]):
            return True
        return self.members.responds_to(names)

    @property
    def shares_runs(self) -> bool:
        """Whether a run at one value is also a run at every other."""
        return self.learnt == self.dimension

    @cached_property
    def learnt_space(self) -> Space:
        """The space without the coordinates that the response does not depend on."""
        space = copy.copy(self.problem.space)
        kept = (key for key, columns in space.columns.items() if columns.start < self.learnt)
        space.random, space.dimension = {key: space.random[key] for key in kept}, self.learnt
        return space

    def space_at(self, values: Sequence[float]) -> Space:
        """A space that `lift` can use at these values. It is built anew only if that is needed."""
        return self.parameters.at(values).space if self._wide else self._first

    def widened(self, space: Space, z: Array) -> Array:
        """From the normal scores of a problem at one value to the joint problem's."""
        w = z.copy()
        for key, scale in self._wide.items():
            columns = space.columns[key]
            x = np.maximum(
                space.random[key].from_normal(z[:, columns]),
                1e-300 if scale.logarithmic else -np.inf,
            )
            w[:, columns] = np.nan_to_num(scale.coordinate(x))
        return w

    def narrowed(self, space: Space, w: Array) -> Array:
        """The inverse of `widened`. It is NaN for a value that can't occur in that space."""
        z = w[:, : self.dimension].copy()
        for key in self._wide:
            columns = space.columns[key]
            x = self.problem.space.random[key].from_normal(w[:, columns])
            z[:, columns] = space.random[key].to_normal(x)
        return z

    def lift(self, space: Space, values: Sequence[float], u: Array) -> Array:
        """The joint problem's coordinates of points of the problem at these values."""
        own = [self.scales[number].coordinate(values[number]) for number in self._own]
        return np.hstack([self.widened(space, space.correlate(u)), np.tile(own, (len(u), 1))])
