"""A problem's variables and limit state, in words."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from surrel._summary import brief
from surrel.problem.marginals import Marginal
from surrel.problem.problem import Problem
from surrel.problem.space import names_of
from surrel.problem.variable import Variable

HEADER = ("variable", "distribution", "mean", "std", "0.1%", "median", "99.9%")
_QUANTILES = special.ndtri([0.001, 0.5, 0.999])
_MOST_ROWS = 100


def _figures(variable: Variable) -> list[str]:
    numbers = [getattr(variable, name, math.nan) for name in ("mean", "std")]
    numbers += list(variable.from_normal(_QUANTILES)) if isinstance(variable, Marginal) else []
    cells = ["" if math.isnan(number) else f"{number:.5g}" for number in numbers]
    return cells + [""] * (5 - len(cells))


def variable_rows(problem: Problem, units: Mapping[str, str]) -> list[list[str]]:
    """A row under `HEADER` for each variable, random ones first."""

    def label(name: str) -> str:
        return f"{name} ({units[name]})" if name in units else name

    space = problem.space
    rows = [
        [", ".join(map(label, names_of(key))), repr(variable), *_figures(variable)]
        for key, variable in list(space.random.items())[:_MOST_ROWS]
    ]
    rows += [
        [label(name), f"constant {_exact(value)}", *[""] * 5]
        for name, value in list(space.constants.items())[:_MOST_ROWS]
    ]
    if left := len(space.random) + len(space.constants) - len(rows):
        rows.append([f"and {left:,} more", *[""] * 6])
    return rows


def _exact(value: object) -> str:
    return brief(value) if np.ndim(value) else f"{value:.12g}"  # type: ignore[arg-type]


def _named(thing: object) -> str:
    name = getattr(thing, "__name__", None)
    return repr(thing) if name is None else f"the Python function {name}"


def problem_rows(problem: Problem) -> list[tuple[str, str]]:
    """What fails, by which model, and under which correlations."""
    if problem.formula is None:
        rows = [("fails when", f"{_named(problem.limit_state)} returns 0 or less")]
    else:
        text = " ".join(problem.formula.text.split())
        rows = [("fails when", text if problem.formula.is_condition else f"{text} <= 0")]
    if problem.model is not None:
        rows.append(("model", _named(problem.model)))
    if pairs := list(problem.space.correlation.items()):
        terms = [f"{a} and {b}: {value:g}" for (a, b), value in pairs[:_MOST_ROWS]]
        more = f"; and {len(pairs) - len(terms):,} more" if len(pairs) > len(terms) else ""
        rows.append(("correlation", "; ".join(terms) + more))
    return rows
