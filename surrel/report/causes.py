"""Plots of what causes failure: the variables that matter, and the shape of a field."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import suggestion
from surrel.analysis.samples import check_pair
from surrel.analysis.sensitivity import sensitivity
from surrel.errors import InputError
from surrel.problem.fields import Field
from surrel.problem.problem import Problem
from surrel.report.axes import (
    FAILING,
    SAFE,
    axis_label,
    checked_units,
    drawing,
    legend_above,
    literal,
)
from surrel.result import Result

# The most bars that stay readable in a small plot.
_BARS = 12


def importance(problem: Problem, result: Result, ax: Any = None) -> Any:
    """Each variable's importance for failure, with one standard error either way.

    Parameters
    ----------
    problem, result
        A problem, and what `estimate` gave for it.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result gives no sensitivities.

    Examples
    --------
    >>> problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=2)}, "x[0] + x[1] >= 4")
    >>> result = sr.estimate(problem, "form", rng=1)
    >>> sr.plots.importance(problem, result).get_ylabel()
    'variable'
    """
    found = sensitivity(problem, result)
    ranked = sorted(found.entries, key=lambda name: -found.entries[name])
    # A long vector whose entries all matter a little is shown as one.
    by_entry = sum(found.entries[name] for name in ranked[:_BARS]) > 0.5
    sizes, doubts = found.entries, found.entries_error
    if not by_entry:
        ranked, sizes, doubts = found.ranked(), found.importance, found.importance_error
    names, rest = ranked[:_BARS], ranked[_BARS:]
    shares = [sizes[name] for name in names]
    errors = [doubts.get(name, np.nan) for name in names]
    if rest:
        names.append(f"{len(rest):,} others")
        shares.append(sum(sizes[name] for name in rest))
        errors.append(np.nan)
    with drawing(ax) as ax:
        arms = 100 * np.array(errors) if doubts else None
        ax.barh(range(len(names)), 100 * np.array(shares), height=0.6, xerr=arms, color=SAFE)
        ax.set_yticks(range(len(names)), [literal(name, 24) for name in names])
        ax.set(xlabel="importance for failure (%)", ylabel="variable")
        ax.set(xlim=(0, None), ylim=(len(names) - 0.4, -0.6))
        ax.grid(False, axis="y")
    return ax


def fields_of(problem: Problem) -> dict[str, Field]:
    return {str(name): x for name, x in problem.space.random.items() if isinstance(x, Field)}


def field(
    problem: Problem,
    result: Result,
    name: str | None = None,
    ax: Any = None,
    *,
    units: Mapping[str, str] | None = None,
) -> Any:
    """A random field at the design point of the largest failure region.

    Parameters
    ----------
    problem, result
        A problem, and what `estimate` gave for it.
    name
        The field. By default it is the first.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.
    units
        The variables' units by name, as labels.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the problem has no such field, or the result has no design point.

    Examples
    --------
    >>> E = sr.gaussian_field(mean=9, std=1, points=np.linspace(0, 1, 20), length=1, terms=3)
    >>> problem = sr.Problem({"E": E}, "E[0] <= 6")
    >>> sr.plots.field(problem, sr.estimate(problem, "form")).get_ylabel()
    'E'
    """
    check_pair(problem, result)
    fields = fields_of(problem)
    if not fields or not result.regions:
        raise InputError("This plot needs a random field, and a result with a design point.")
    if (name := name or next(iter(fields))) not in fields:
        raise InputError(f"'{name}' is no random field. {suggestion(name, fields)}")
    points, values = fields[name].points, np.array(result.regions[0].point[name])
    label = axis_label(name, checked_units(units).get(name))
    low, median, high = fields[name].marginal.from_normal(special.ndtri([0.05, 0.5, 0.95]))
    with drawing(ax) as ax:
        if points.ndim == 1:
            order = np.argsort(points)
            ax.axhspan(low, high, color=SAFE, alpha=0.15, lw=0, label="5% to 95%")
            ax.axhline(median, color=SAFE, linewidth=1, label="median")
            ax.plot(points[order], values[order], color=FAILING, label="at the design point")
            ax.set(xlabel="position", ylabel=label)
            legend_above(ax)
        else:
            reach, size = np.abs(values - median).max(), np.clip(20_000 / len(values), 4, 150)
            colours = {"cmap": "RdBu", "vmin": median - reach, "vmax": median + reach}
            dots = ax.scatter(*points.T, c=values, s=size, edgecolors="0.7", lw=0.2, **colours)
            ax.figure.colorbar(dots, ax=ax, label=f"{label}, at the design point")
            ax.set(xlabel="x", ylabel="y", aspect="equal")
            ax.grid(False)
    return ax
