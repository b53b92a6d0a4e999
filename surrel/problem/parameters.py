"""What a sweep or a design may vary, and the problem at given values of it."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import suggestion
from surrel._types import LARGEST_COUNT
from surrel.errors import InputError
from surrel.problem.distributions.law import Law
from surrel.problem.entries import entry_of
from surrel.problem.marginals import Marginal
from surrel.problem.problem import Problem, check_problem
from surrel.problem.variable import Variable

# A range that lies this many times above or below the problem's own value gets a warning. The
# smallest usual slip of a unit, centimetres for millimetres, is a factor of 10.
_FAR = 5


def _given(marginal: Marginal, shift: float, spread: float) -> Marginal:
    """The variable whose normal score has this mean and this standard deviation."""
    z, weights = special.roots_hermitenorm(40)

    def quantile(z: Any) -> Any:
        return marginal.from_normal(shift + spread * z)

    def moments() -> tuple[float, float]:
        mean = np.average(quantile(z), weights=weights)
        return mean, math.sqrt(np.average((quantile(z) - mean) ** 2, weights=weights))

    low, high = ((end - shift) / spread for end in marginal.reach)
    law = Law(
        quantile, lambda x: (marginal.law.score(x) - shift) / spread, moments, {}, (low, high)
    )
    # Only a normal stays in its family. Another name keeps sensitivities from rebuilding it as one.
    same = marginal.is_normal or marginal.family == "histogram"
    return Marginal(marginal.family if same else f"conditional {marginal.family}", law)


def _with_entries_apart(problem: Problem, labels: list[str]) -> tuple[Problem, list[str]]:
    """The problem in which each entry among the labels is a constant, and the names of all labels.

    For `d[3]`, the vector itself becomes `d_all`, and d is derived from that and the new `d_3`.
    """
    space, variables, names = problem.space, dict(problem.variables), list(labels)
    for place, label in enumerate(labels):
        entry = entry_of(label)
        if entry is None or label in space.shapes or not space.shapes.get(entry[0]):
            continue
        (vector, index), (size,) = entry, space.shapes[entry[0]]
        if index >= size:
            raise InputError(f"Can't vary '{label}': the entries run from 0 to {size - 1}.")
        joined = label in space.labels and space.labels.index(label) in space.correlated
        if joined or not (vector in space.constants or label in space.marginals):
            raise InputError(f"Can't hold '{label}' at a value: it depends on other variables.")
        whole, own, mask = (f"{vector}_{word}" for word in ("all", index, f"is_{index}"))
        if taken := {whole, own, mask}.intersection(space.shapes):
            raise InputError(f"To vary '{label}', give '{taken.pop()}' another name.")
        if whole not in variables:
            variables[whole], variables[vector] = variables[vector], whole
        medians = space.constants | space.point(np.zeros(space.dimension))
        variables |= {own: float(medians[vector][index]), mask: 1.0 * (np.arange(size) == index)}
        variables[vector], names[place] = f"where({mask}, {own}, {variables[vector]})", own
    return problem if names == labels else problem.replace(
        variables=variables, gradient=None
    ), names


class Parameters:
    """What can be varied: constants, parameters such as "F.mean", random variables, and entries.

    A random variable is held at the value. Those that are correlated with it then follow their
    distributions given that value.

    Attributes
    ----------
    labels, names
        What is varied: as it was given, and as `problem` calls it. They differ for an entry.
    keywords
        For each name that is a distribution's parameter: its variable and its keyword.
    """

    def __init__(self, problem: Problem, names: Iterable[str]) -> None:
        check_problem(problem)
        self.labels, self.stated_names = list(names), list(problem.space.shapes)
        self.problem, self.names = _with_entries_apart(problem, self.labels)
        self.keywords: dict[str, tuple[str, str]] = {}
        for name in self.names:
            self._check(name)
        for name, (variable, _) in self.keywords.items():
            if variable in self.names:
                raise InputError(f"Vary '{variable}' or '{name}', but not both.")

    def _check(self, name: str) -> None:
        space = self.problem.space
        if not isinstance(name, str):
            raise InputError(f"What is varied must be given by its name, not {name!r:.60}.")
        if name == "t" and self.problem.time is not None:
            raise InputError("Can't vary the time. The result's 'life' has pf for every period.")
        variable, _, keyword = name.rpartition(".")
        if name not in space.shapes and variable in space.random:
            self.keywords[name] = variable, keyword
        elif name not in space.shapes:
            raise InputError(
                f"Can't vary '{name}': it is no constant, no random variable, and no parameter "
                f"such as 'F.mean'. {suggestion(variable or name, space.shapes)}"
            )
        elif space.shapes[name]:
            raise InputError(f"Can't vary '{name}': it is a vector. Name one entry, as {name}[0].")
        elif name not in space.constants and name not in space.marginals:
            raise InputError(f"Can't hold '{name}' at a value: it depends on other variables.")
        elif any(name in (space.labels[i] for i in group.columns) for group in space.groups):
            raise InputError(
                f"Can't hold '{name}' at a value: it is in a copula that is not Gaussian. State "
                f"the other variables' parameters as formulas of '{name}'."
            )
        if (variable if name in self.keywords else name) in self.problem.unused():
            joined = name in space.labels and space.labels.index(name) in space.correlated
            if not joined:
                raise InputError(f"Nothing uses '{name}', so varying it would change nothing.")

    def is_count(self, name: str, values: Iterable[float]) -> bool:
        """Whether the name stands for a whole number in the problem, and all values are whole."""
        space = self.problem.space
        whole = name in space.whole or isinstance(space.constants.get(name), int)
        return whole and all(
            float(value).is_integer() and abs(value) < LARGEST_COUNT for value in values
        )

    def _stated(self, name: str) -> Any:
        """The value that the problem itself gives the name, or None."""
        space = self.problem.space
        if name not in self.keywords:
            return space.constants.get(name)
        key, keyword = self.keywords[name]
        variable = space.random[key]
        if not isinstance(variable, Marginal):
            return None
        if keyword in ("mean", "std"):
            return getattr(variable.parent or variable, keyword)
        return (
            variable.fractile[1]
            if keyword == "fractile" and variable.fractile
            else variable.keys.get(keyword)
        )

    def out_of_scale(self, ranges: Iterable[Sequence[float]]) -> list[str]:
        """A warning for each name whose range is far from the value that the problem gives it."""
        found = []
        for label, name, values in zip(self.labels, self.names, ranges, strict=True):
            own, low, high = self._stated(name), min(values), max(values)
            if not isinstance(own, Real) or not 0 < (size := abs(float(own))) < math.inf:
                continue
            least = 0 if low <= 0 <= high else min(abs(low), abs(high))
            if size * _FAR < least or 0 < _FAR * max(abs(low), abs(high)) < size:
                found.append(
                    f"The study has {label} = {own:g}, far outside the range from {low:g} to "
                    f"{high:g}. Are both in the same unit?"
                )
        return found

    def restated(self, variables: dict[Any, Any], name: str, value: float | str) -> None:
        """Put a distribution with one parameter changed into `variables`."""
        key, keyword = self.keywords[name]
        variable = variables[key]
        variable = variable if isinstance(variable, Variable) else self.problem.space.random[key]
        stated = getattr(getattr(variable, "stated", None), "keys", {})
        # Of a fractile's probability and value, it is the value that varies.
        pair = keyword == "fractile" and keyword in stated
        variables[key] = variable.with_parameter(
            keyword, [stated[keyword][0], value] if pair else value
        )

    def at(self, values: Sequence[float]) -> Problem:
        """The problem with each name at its value."""
        variables, space = dict(self.problem.variables), self.problem.space
        given = dict(zip(self.names, map(float, values), strict=True))
        try:
            for name, value in given.items():
                if name in self.keywords:
                    self.restated(variables, name, value)
                else:
                    variables[name] = int(value) if self.is_count(name, [value]) else value
            held = {name: x for name, x in given.items() if name in space.marginals}
            changes: dict[str, Any] = {"gradient": None} if held else {}
            if any(space.labels.index(name) in space.correlated for name in held):
                changes |= self._conditioned(variables, held)
            return self.problem.replace(variables=variables, **changes)
        except InputError as error:
            place = ", ".join(f"{name} = {value:.10g}" for name, value in given.items())
            raise InputError(f"With {place}: {error}") from None

    def _conditioned(self, variables: dict[Any, Any], held: dict[str, float]) -> dict[str, Any]:
        """Give the correlated variables their distributions conditional on the held ones.

        This changes `variables`, and returns the arguments of `Problem` for the dependence that is
        left.
        """
        space = self.problem.space
        labels = [space.labels[column] for column in space.correlated]
        known = np.isin(labels, list(held))
        if len(self.names) > len(held) or any(
            label not in space.random or space.random[label].discrete for label in labels
        ):
            raise InputError(
                "a correlated variable can be held only if nothing else is varied, and all "
                "correlated variables are continuous scalars."
            )
        z = [
            space.marginals[name].to_normal(np.array(held[name])) for name in labels if name in held
        ]
        if not np.isfinite(z).all():
            raise InputError("that value can't occur, so the correlated variables are undefined.")
        matrix = space.factor @ space.factor.T
        slopes = np.linalg.solve(matrix[known][:, known], matrix[known][:, ~known]).T
        covariance = matrix[~known][:, ~known] - slopes @ matrix[known][:, ~known]
        spreads, rest = np.sqrt(covariance.diagonal()), [x for x in labels if x not in held]
        for label, shift, spread in zip(rest, slopes @ z, spreads, strict=True):
            variables[label] = _given(space.marginals[label], shift, spread)
        pairs = {
            (rest[i], rest[j]): float(covariance[i, j] / spreads[i] / spreads[j])
            for i, j in zip(*np.nonzero(np.triu(covariance, 1)), strict=True)
        }
        copulas = [copula for copula in space.copulas if copula.family != "gaussian"]
        return {"correlation": pairs, "correlation_kind": "normal", "copulas": copulas}
