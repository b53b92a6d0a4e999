"""Formulas and conditions, worked out over many points at once."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import suggestion
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.syntax import Node, parse
from surrel.problem.system import System

CONSTANTS = {"pi": np.pi, "π": np.pi}

# If the two sides of a strict comparison are equal, it does not hold, so its margin must be above
# 0. This margin is tiny, but stays above 0 when it is scaled.
_JUST_SAFE = 1e-150

_UNARY: dict[str, Callable[..., Array]] = {
    **{
        name: getattr(np, name)
        for name in (
            *("sqrt", "cbrt", "square", "exp", "expm1", "log", "log2", "log10", "log1p", "abs"),
            *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "asin", "acos", "atan", "fabs"),
            *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "asinh", "acosh", "atanh"),
            *("sign", "floor", "ceil", "round", "radians", "degrees", "deg2rad", "rad2deg"),
        )
    },
    **{"ln": np.log, "erf": special.erf, "erfc": special.erfc, "gamma": special.gamma},
    "sum": lambda x: x.sum(axis=1, keepdims=True),
    "mean": lambda x: x.mean(axis=1, keepdims=True),
    "prod": lambda x: x.prod(axis=1, keepdims=True),
    "norm": lambda x: np.linalg.norm(x, axis=1, keepdims=True),
}
_FIXED: dict[str, tuple[int, Callable[..., Array]]] = {
    **{name: (1, function) for name, function in _UNARY.items()},
    **{name: (2, getattr(np, name)) for name in ("arctan2", "atan2", "power", "pow", "mod")},
    "dot": (2, lambda a, b: (a * b).sum(axis=1, keepdims=True)),
    "clip": (3, np.clip),
    "where": (3, lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test, a, b))),
}
# These take several arguments elementwise, or the entries of one vector.
_FOLDED: dict[str, np.ufunc] = {
    **dict.fromkeys(("min", "minimum"), np.minimum),
    **dict.fromkeys(("max", "maximum"), np.maximum),
    "hypot": np.hypot,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}

Values = Mapping[str, Array]
# Splitting nested min and max multiplies the components, so it stops after this many steps. Only so
# many components are searched for repeats, which keeps a very long formula quick.
_MOST_SPLITS = 64


def _index(vector: Array, index: Any) -> Array:
    size = vector.shape[1]
    part = vector[:, slice(*index)] if isinstance(index, tuple) else vector[:, index:][:, :1]
    if not part.shape[1] or (isinstance(index, int) and index < -size):
        raise InputError(f"The formula's index {index} is outside 0 to {size - 1}.")
    return part


def value_of(node: Node, values: Values) -> Array:
    """The node's value as `(n or 1, size)`; a condition is 1 where it holds and 0 elsewhere."""
    if node.is_condition:
        return np.heaviside(-_margin(node, values), 1.0)
    if node.kind == "number":
        return np.full((1, 1), node.value)
    if node.kind == "name":
        return values[node.value]
    parts = (value_of(part, values) for part in node.parts)
    if node.kind == "chain":
        total = next(parts)
        for mark, part in zip(node.value, parts, strict=True):
            total = _OPERATORS[mark](total, part)
        return total
    if node.kind == "negate":
        return -next(parts)
    if node.kind == "power":
        base, exponent = parts
        return base ** (exponent.item() if node.parts[1].kind == "number" else exponent)
    if node.kind == "index":
        return _index(next(parts), node.value)
    if node.value in _FIXED:
        return _FIXED[node.value][1](*parts)
    if len(node.parts) == 1:
        return _FOLDED[node.value].reduce(next(parts), axis=1, keepdims=True)
    return reduce(_FOLDED[node.value], parts)


def _margin(node: Node, values: Values) -> Array:
    """A number that is <= 0 just where the condition holds."""
    if node.kind == "not":
        return _margin(negated(node.parts[0]), values)
    if node.kind != "compare":
        margins = (_margin(part, values) for part in node.parts)
        return reduce(np.minimum if node.kind == "or" else np.maximum, margins)
    left, right = (value_of(part, values) for part in node.parts)
    margin = right - left if node.value in (">", ">=") else left - right
    if node.value in ("==", "!="):
        margin = np.abs(margin) if node.value == "==" else -np.abs(margin)
    return np.where(margin == 0, _JUST_SAFE, margin) if node.value in ("<", ">", "!=") else margin


def negated(node: Node) -> Node:
    """The opposite condition, with the `not` moved into its comparisons."""
    if node.kind == "not":
        return node.parts[0]
    if node.kind == "compare":
        return Node("compare", _OPPOSITE[node.value], node.parts)
    return Node("or" if node.kind == "and" else "and", parts=tuple(map(negated, node.parts)))


def _spread(node: Node) -> Node:
    """Rewrite `min(a, b) <= c` as `a <= c or b <= c`, and its like, to show each component."""
    if node.kind == "not":
        return _spread(negated(node.parts[0]))
    if node.kind != "compare" or node.value in ("==", "!="):
        return node
    for side, call in enumerate(node.parts):
        extreme = _FOLDED.get(call.value) if call.kind == "call" else None
        if extreme in (np.minimum, np.maximum) and len(call.parts) > 1:
            must_be_low = (side == 0) == (node.value in ("<", "<="))
            other = node.parts[1 - side]
            sides = [(other, part) if side else (part, other) for part in call.parts]
            return Node(
                "or" if must_be_low == (extreme is np.minimum) else "and",
                parts=tuple(Node("compare", node.value, pair) for pair in sides),
            )
    return node


def _check_call(node: Node) -> None:
    if node.value not in _FIXED and node.value not in _FOLDED:
        hint = suggestion(node.value, [*_FOLDED, *_FIXED])
        raise InputError(f"The formula calls '{node.value}', which is no known function. {hint}")
    if node.value in _FIXED and len(node.parts) != _FIXED[node.value][0]:
        raise InputError(
            f"In the formula, {node.value}() takes {_FIXED[node.value][0]} argument(s), "
            f"not {len(node.parts)}."
        )


class Formula:
    """A parsed limit state: a number that fails at <= 0, or a condition that holds at failure.

    Attributes
    ----------
    names
        The variables and outputs that it reads, in order of appearance.
    comparisons
        The comparison behind each component.
    system
        How its components combine.
    is_condition
        Whether it was written as a condition, whose components may have unlike units.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        tree = parse(text)
        nodes = tree.walk()
        for node in nodes:
            if node.kind == "call":
                _check_call(node)
        self.names = list(dict.fromkeys(node.value for node in nodes if node.kind == "name"))
        self.is_condition = tree.is_condition
        if not self.is_condition:
            tree = Node("compare", "<=", (tree, Node("number", 0.0)))
        self.comparisons: list[Node] = []
        self._step_count = 0
        top = self._split(tree)
        self.system = top if isinstance(top, System) else System()
        self.size = len(self.comparisons)

    def _split(self, node: Node) -> System | int:
        """Add the node's comparisons to the components, and return how they combine."""
        self._step_count += 1
        node = _spread(node) if self._step_count <= _MOST_SPLITS else node
        if node.kind in ("or", "and"):
            parts = tuple(self._split(part) for part in node.parts)
            return System("or" if node.kind == "or" else "and", parts)
        if node not in self.comparisons[:_MOST_SPLITS]:
            self.comparisons.append(node)
            return len(self.comparisons) - 1
        return self.comparisons.index(node)

    def values(self, varying: Values, constants: Mapping[str, Any], count: int) -> Values:
        """Each name that is given, as `(count or 1, size)` numbers."""
        return {
            name: np.reshape(varying[name], (count, -1))
            if name in varying
            else np.reshape(constants.get(name, CONSTANTS.get(name)), (1, -1)).astype(float)
            for name in self.names
            if name in varying or name in constants or name in CONSTANTS
        }

    def components(self, varying: Values, constants: Mapping[str, Any], count: int) -> Array:
        """The `(count, size)` margins. `varying` values have a first axis of length `count`."""
        values = self.values(varying, constants, count)
        margins = np.empty((count, self.size))
        for column, node in enumerate(self.comparisons):
            try:
                with np.errstate(all="ignore"):
                    margin = _margin(node, values)
            except InputError:
                raise
            except ValueError:
                raise InputError("The formula combines vectors of different sizes.") from None
            if margin.shape[1] != 1:
                raise InputError(
                    f"The formula gives {margin.shape[1]} values a point, where one is needed. "
                    "Reduce the vector with sum, min or max, or pick an entry, as in x[0]."
                )
            margins[:, column] = margin[:, 0]
        return margins
