"""The conditional and derived variables of a problem, worked out in the order that they need."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from surrel._checks import TIME_HINT, suggestion
from surrel._types import LARGEST_COUNT, Array
from surrel.errors import InputError
from surrel.problem.conditional import Conditional, Expression
from surrel.problem.distributions.build import settled
from surrel.problem.formula import CONSTANTS

# The axes, and the random directions, along which formulas are tried. The limits keep the check of
# a problem with a long vector quick.
_MOST_AXES, _MIXED = 200, 64


class VariableError(InputError):
    """An `InputError` in one variable. A study file shows the line of `name`."""

    name: Any = None


@contextmanager
def about(name: Any) -> Iterator[None]:
    """Put the variable's name before the message of any `InputError` in the block."""
    try:
        yield
    except InputError as error:
        named = VariableError(f"Variable {name!r}: {error}")
        named.name = name
        raise named from None


def as_rows(value: Any, count: int = 1) -> Array:
    """The value as a `(count, size)` array."""
    return np.reshape(np.asarray(value, dtype=float), (count, -1 if count else 1))


def in_order(variables: Mapping[Any, Any], names: list[str]) -> list[str]:
    """The variables with formulas, each after those that it reads."""
    reads = {
        name: value.names
        for name, value in variables.items()
        if isinstance(value, Conditional | Expression)
    }
    known = {*names, *CONSTANTS}
    for name, parents in reads.items():
        for parent in parents:
            if parent not in known:
                with about(name):
                    hint = TIME_HINT if parent == "t" else suggestion(parent, names)
                    raise InputError(f"it uses '{parent}', which is no variable. {hint}")
    try:
        return [name for name in TopologicalSorter(reads).static_order() if name in reads]
    except CycleError as error:
        circle = error.args[1][::-1]
        with about(circle[0]):
            raise InputError(f"it depends on itself: {' uses '.join(circle)}.") from None


def settle(variables: dict[Any, Any], order: list[str], constants: set[str]) -> None:
    """Replace each formula that reads only constants by its value, in `variables` itself."""
    for name in order:
        variable = variables[name]
        read = [parent for parent in variable.names if parent in variables]
        unknown = set(variable.names) - {*read, *CONSTANTS}
        if unknown or not constants.issuperset(read):
            continue
        values = {parent: as_rows(variables[parent]) for parent in read}
        with about(name):
            if isinstance(variable, Expression):
                value = variable(values)[0]
                if not np.isfinite(value).all():
                    raise InputError(f'"{variable.text}" is not a finite number.')
                # With `n = 10`, "2 * n" is a count too, and an input file must get 20, not 20.0.
                counts = [parent for parent in read if isinstance(variables[parent], int)]
                whole = read and variable.is_whole(counts) and abs(value[0]) < LARGEST_COUNT
                variables[name] = value if len(value) > 1 else (int if whole else float)(value[0])
                constants.add(name)
            elif variable.is_uniform(values):
                variables[name] = settled(variable, values)


def probes(count: int) -> Array:
    """Unit directions among `count` normals: the axes, the diagonals, and some between."""
    rng = np.random.default_rng(0)
    axes = np.eye(min(count, _MOST_AXES), count)
    mixed = rng.standard_normal((_MIXED * (count > 1), count))
    half = np.vstack([axes, np.full((1, count), 1 / math.sqrt(count)), mixed])
    half /= np.linalg.norm(half, axis=1, keepdims=True)
    return np.vstack([half, -half])
