"""A problem's variables and limit state, in words."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import special

from surrel._summary import brief, number
from surrel._types import Array
from surrel.evaluation.command.model import Command
from surrel.evaluation.command.readers import Reader
from surrel.problem.marginals import Marginal
from surrel.problem.model import Model
from surrel.problem.problem import Problem
from surrel.problem.space import Space, names_of

HEADER = ("variable", "distribution", "mean", "std", "0.1%", "median", "99.9%")
_LEVELS = (0.001, 0.5, 0.999)
# The most variables of each kind that are listed. The rest are only counted.
_MOST_ROWS = 100
# The mean and quantiles of a derived or conditional variable come from a sample. It has this many
# points, or fewer if they would hold more than this many numbers.
_POINTS, _MOST_NUMBERS = 2**15, 2**22
_KINDS = {"pearson": "", "spearman": "Spearman ", "kendall": "Kendall ", "normal": "normal-space "}
_TAKES = {
    **{"first": "the first value", "last": "the last value", "sum": "the sum of the values"},
    **{"max": "the largest value", "min": "the least value"},
    **{"absmax": "the largest absolute value", "all": "a vector of all values"},
}


def typical_values(space: Space) -> dict[str, Array]:
    """All but the constants, at the same evenly spread points every time."""
    from scipy.stats import qmc

    width = max(space.dimension, space.width)
    count = min(_POINTS, 2 ** max(int(math.log2(_MOST_NUMBERS / width)), 5))
    if space.dimension > 1000:
        return space.to_physical(np.random.default_rng(0).standard_normal((count, space.dimension)))
    even = qmc.Sobol(space.dimension, rng=0).random(count)
    return space.to_physical(special.ndtri(np.clip(even, 1e-12, 1 - 1e-12)))


def labelled(name: str, units: Mapping[str, str], entry: str = "") -> str:
    return f"{name}{entry} ({units[name]})" if name in units else name + entry


def _figures(variable: object) -> list[str]:
    numbers = [getattr(variable, name, math.nan) for name in ("mean", "std")]
    if isinstance(variable, Marginal):
        numbers += list(variable.from_normal(special.ndtri(_LEVELS)))
    cells = ["" if math.isnan(x) else number(x) for x in numbers]
    return cells + [""] * (5 - len(cells))


def _sampled(x: Array) -> list[str]:
    with np.errstate(all="ignore"):
        numbers = [x.mean(), x.std(), *np.quantile(x, _LEVELS, method="inverted_cdf")]
    return [f"≈{number(each, 3)}" for each in numbers]


def variable_rows(problem: Problem, units: Mapping[str, str]) -> list[list[str]]:
    """A row under `HEADER` for each variable as it was stated: random, derived, then constant.

    The figures are those of the variable itself. Those that come from a sample start with ≈.
    """

    def label(name: str) -> str:
        return labelled(name, units)

    def formula(name: str) -> str:
        return f"= {' '.join(problem.variables[name].split())}"

    space = problem.space
    sample = typical_values(space) if space.conditional or space.derived else {}
    rows = [
        [
            ", ".join(map(label, names_of(key))),
            str(getattr(variable, "stated", None) or repr(variable)),
            *(_sampled(sample[str(key)]) if key in space.conditional else _figures(variable)),
        ]
        for key, variable in list(space.random.items())[:_MOST_ROWS]
    ]
    rows += [
        [label(name), formula(name), *_sampled(sample[name])]
        for name in list(space.derived)[:_MOST_ROWS]
    ]
    for name, value in list(space.constants.items())[:_MOST_ROWS]:
        source = f" {formula(name)}" if name in space.reads else ""
        rows.append([label(name), f"constant {_exact(value)}{source}", *[""] * 5])
    if left := len(space.random) + len(space.derived) + len(space.constants) - len(rows):
        rows.append([f"and {left:,} more", *[""] * 6])
    return rows


def _exact(value: object) -> str:
    return brief(value) if np.ndim(value) else f"{value:.12g}"  # type: ignore[arg-type]


def _named(thing: object) -> str:
    if isinstance(thing, Model):
        return str(thing)
    while isinstance(thing, partial):
        thing = thing.func
    name = getattr(thing, "__name__", None) or type(thing).__name__
    return "a Python function" if name == "<lambda>" else f"the Python function {name}"


def _source(reader: Reader) -> str:
    """Where an output comes from."""
    if reader.python is not None:
        return f"from {_named(reader.python)}"
    return f"{_TAKES.get(reader.take or '', 'the value')} {reader.source}"


def _solver_rows(problem: Problem) -> list[tuple[str, str]]:
    """A program's input files and outputs."""
    if not isinstance(solver := problem.model, Command):
        return []
    files = [f"{name} (filled in for each run)" for name in solver.templates] + list(solver.files)
    rows = [("input files", ", ".join(files))] * bool(files)
    return rows + [
        ("output", f"{each.name}: {_source(each)}") for each in solver.readers[:_MOST_ROWS]
    ]


def problem_rows(problem: Problem, *, outputs: bool = False) -> list[tuple[str, str]]:
    """What fails, by which model, under which dependence, and from which data."""
    if problem.limit_state is None:
        rows = []
    elif problem.formula is None:
        rows = [("fails when", f"{_named(problem.limit_state)} returns 0 or less")]
    else:
        text = " ".join(problem.formula.text.split())
        rows = [("fails when", text if problem.formula.is_condition else f"{text} <= 0")]
    if problem.model is not None:
        kind = "the command " * isinstance(problem.model, Command)
        rows.append(("model", kind + _named(problem.model)))
        rows += _solver_rows(problem) if outputs else []
    if (time := problem.time) is not None:
        target = "" if time.target_beta is None else f"; a target beta of {time.target_beta:g}"
        rows.append(
            ("service life", f"t from 0 to {time.end:g}, in periods of {time.step:g}{target}")
        )
    rows += [("observed", str(each)) for each in problem.known]
    if pairs := list(problem.space.correlation.items()):
        terms = [f"{a} and {b}: {value:g}" for (a, b), value in pairs[:_MOST_ROWS]]
        more = f"; and {len(pairs) - len(terms):,} more" if len(pairs) > len(terms) else ""
        kind = _KINDS[problem.correlation_kind]
        rows.append((f"{kind}correlation", "; ".join(terms) + more))
    rows += [("copula", repr(copula)) for copula in problem.copulas[:_MOST_ROWS]]
    return rows + _fit_rows(problem.space)


def _fit_rows(space: Space) -> list[tuple[str, str]]:
    rows = []
    for name, variable in list(space.random.items())[:_MOST_ROWS]:
        if fit := getattr(variable, "fit", None):
            x = fit.data.values
            found = ", ".join(f"{key} = {fit.parameters[key]:.6g}" for key in fit.free)
            words = f"{found}, from {len(x):,} values between {x.min():g} and {x.max():g}."
            rows.append((f"fit of {name}", " ".join([words, *fit.notes])))
    return rows
