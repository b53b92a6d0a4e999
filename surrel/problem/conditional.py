"""Variables that are stated by formulas of other variables."""

import copy
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.distributions.evaluate import evaluate
from surrel.problem.distributions.law import Law
from surrel.problem.distributions.statement import Statement
from surrel.problem.formula import CONSTANTS, Formula, value_of
from surrel.problem.marginals import invert
from surrel.problem.syntax import Node, parse
from surrel.problem.variable import FARTHEST, Variable

if TYPE_CHECKING:
    from surrel.problem.distributions.fitting import Fit

Values = Mapping[str, Any]


def has_formula(value: Any) -> bool:
    """Whether a keyword's value is a formula, or a list with one in it."""
    return any(isinstance(x, str) for x in (value if isinstance(value, list | tuple) else [value]))


def _replaced(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """The value with each entry of that kind changed."""
    if isinstance(value, list | tuple):
        return [change(entry) if isinstance(entry, kind) else entry for entry in value]
    return change(value) if isinstance(value, kind) else value


def _is_whole(node: Node, whole: Collection[str]) -> bool:
    """Whether the node always gives a whole number, if the names in `whole` do."""
    if node.is_condition or (
        node.kind == "call" and node.value in ("floor", "ceil", "round", "sign")
    ):
        return True
    if node.kind in ("number", "name"):
        return node.value in whole if node.kind == "name" else float(node.value).is_integer()
    keeping = ("min", "max", "minimum", "maximum", "abs", "sum", "prod", "where", "mod", "clip")
    closed = (
        node.kind in ("negate", "index")
        or (node.kind == "chain" and "/" not in node.value)
        or (node.kind == "call" and node.value in keeping)
    )
    return closed and all(_is_whole(part, whole) for part in node.parts)


class Expression:
    """A formula for a value. A condition counts as 1 where it holds, and as 0 elsewhere."""

    def __init__(self, text: str) -> None:
        self.text, self.names, self._tree = text, Formula(text).names, parse(text)

    def __call__(self, values: Values) -> Array:
        """The value at each point. All arrays are `(n, size)`, or `(1, size)` if constant."""
        known = {
            name: values[name] if name in values else np.full((1, 1), CONSTANTS[name])
            for name in self.names
        }
        try:
            with np.errstate(all="ignore"):
                return np.array(value_of(self._tree, known), dtype=float)
        except InputError:
            raise
        except ValueError:
            raise InputError(f'"{self.text}" combines vectors of different sizes.') from None

    def is_whole(self, whole: Collection[str]) -> bool:
        """Whether it gives whole numbers only, if these names do."""
        return _is_whole(self._tree, whole)

    def fault(self, values: Values, row: int) -> str:
        return f'"{self.text}" is not a number there.'


class Conditional(Variable):
    """A distribution whose parameters are formulas of other variables.

    Its own standard normal gives a quantile of the distribution that those parameters describe.
    Only a `Space` knows the values of the other variables, so `from_normal` can't be used here.

    Attributes
    ----------
    names
        The variables that its formulas read.
    stated, fit, size
        As for a `Marginal`.
    """

    def __init__(
        self, stated: Statement, keys: Mapping[str, Any], size: int | None, fit: "Fit | None"
    ) -> None:
        self.stated, self.size, self.fit = stated, size, fit
        self.dimension, self.shape = size or 1, () if size is None else (size,)
        self.names: list[str] = []

        def read(text: str) -> Expression:
            try:
                expression = Expression(text)
            except InputError as error:
                raise InputError(f"'{key}' is neither a number nor a formula. {error}") from None
            self.names += [name for name in expression.names if name not in self.names]
            return expression

        self._keys = {}
        for key, value in keys.items():
            self._keys[key] = _replaced(value, str, read)

    def _worked_out(self, work: Callable[[Expression], Any]) -> dict[str, Any]:
        return {key: _replaced(value, Expression, work) for key, value in self._keys.items()}

    def at(self, values: Values, row: int = 0, entry: int = 0) -> dict[str, Any]:
        """The keywords as numbers, at one point and for one entry of a vector."""

        def number(expression: Expression) -> float:
            found = self._sized(expression, values)
            return float(found[min(row, len(found) - 1), min(entry, found.shape[1] - 1)])

        return self._worked_out(number)

    def _sized(self, expression: Expression, values: Values) -> Array:
        found = expression(values)
        if found.shape[1] not in (1, self.dimension):
            raise InputError(
                f'"{expression.text}" gives {found.shape[1]} values a point. '
                f"Reduce it to one, or give the variable size = {found.shape[1]}."
            )
        return found

    def is_uniform(self, values: Values) -> bool:
        """Whether each formula gives one number, for all points and all entries of a vector."""
        sizes: list[int] = []
        self._worked_out(lambda expression: sizes.append(self._sized(expression, values).size))
        return max(sizes) == 1

    def placed(self, medians: Values) -> "Conditional":
        """A copy with `discrete`, `whole` and `reach` set, from its parameters at `medians`.

        Raises `InputError` if the parameters are not valid there.
        """
        try:
            law = evaluate(self.stated.family, self.at(medians))[1]
        except InputError as error:
            raise InputError(f"at the medians of the other variables, {error}") from None
        made = copy.copy(self)
        made.discrete = law.below is not None
        made.whole = law.values is not None and not (law.values % 1).any()
        made.reach = Variable.reach if made.discrete else law.reach
        return made

    def fault(self, values: Values, row: int) -> str:
        """Why the parameters at this point are not valid."""
        try:
            for entry in range(self.dimension):
                evaluate(self.stated.family, self.at(values, row, entry))
        except InputError as error:
            return str(error)
        return "Its parameters are not valid there."

    def law(self, values: Values) -> Law:
        """The distribution at each point, which gives NaN where the parameters are not valid."""
        keys = self._worked_out(lambda expression: self._sized(expression, values))
        return evaluate(self.stated.family, keys, many=True)[1]

    def given(self, values: Values, z: Array) -> Array:
        """The `(n, size)` values at these standard normals and these values of the others."""
        with np.errstate(all="ignore"):
            low, high = np.clip(self.reach, -FARTHEST, FARTHEST)
            return self.law(values).quantile(np.clip(z, low, high))

    def scores(self, values: Values, x: Array) -> Array:
        """The inverse of `given`."""
        with np.errstate(all="ignore"):
            return invert(self.law(values), x)

    def from_normal(self, z: Array) -> Array:
        raise InputError(f"{self!r} has values only within a problem, beside those that it reads.")

    def with_parameter(self, key: str, value: Any) -> Variable:
        return self.stated.changed(self, key, value)

    def __repr__(self) -> str:
        return str(self.stated)
