"""A run's sample and the limit state, in the plane of two variables."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from surrel._checks import check_choice
from surrel._types import Array
from surrel.analysis.samples import check_pair, design_points, rests_on_surrogate
from surrel.errors import InputError
from surrel.problem.problem import Problem
from surrel.problem.space import Space
from surrel.report.axes import (
    FAILING,
    SAFE,
    axis_label,
    checked_units,
    drawing,
    legend_above,
)
from surrel.result import Result

# The most points that are drawn, and the grid lines along each axis for the limit state.
_DOTS, _GRID = 1200, 80
# The most numbers in that grid. With more variables than this allows, no limit state is drawn.
_MOST_NUMBERS = 10_000_000


def _values(space: Space, column: int, z: Array) -> Array:
    """Physical values; a field's or a joint distribution's column stays a standard normal."""
    marginal = space.marginals.get(space.labels[column])
    return z if marginal is None else marginal.from_normal(z)


def _columns(space: Space, variables: Sequence[str] | None, failing: Array) -> list[int]:
    if variables is None:
        reach = (failing**2).sum(axis=0)
        return sorted(np.argsort(-reach, kind="stable")[:2].tolist())
    listed = isinstance(variables, Collection) and not isinstance(variables, str)
    if not listed or len(variables) != 2 or len(set(map(str, variables))) != 2:
        raise InputError("'variables' must name two random variables.")
    for name in variables:
        check_choice("random variable", name, space.labels)
    return [space.labels.index(name) for name in variables]


def _section(problem: Problem, through: Array, columns: list[int], lines: list[Array]) -> Array:
    """A formula's g on a grid of two of the correlated normals, with the rest as in `through`."""
    space = problem.space
    u = np.tile(through, (_GRID**2, 1))
    u[:, columns] = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    u = space.decorrelate(u)
    g = problem.system.margin(problem.components(space.to_physical(u), {}))
    return g.reshape(_GRID, _GRID)


def _outline(ax: Any, contour: Callable[..., Any], g: Array, label: str) -> None:
    if (g <= 0).any() and (g > 0).any():
        held = np.clip(g, -1e300, 1e300)
        contour(held, levels=[0], colors="black", linewidths=1.3)
        ax.plot([], [], color="black", linewidth=1.3, label=label)


def _frame(ax: Any, axis: str, line: Array, label: str) -> None:
    wide = 0 < 50 * line[0] < line[-1]
    margin = 0 if wide else 0.02 * (line[-1] - line[0])
    settings = {
        "scale": "log" if wide else "linear",
        "lim": (line[0] - margin, line[-1] + margin),
        "label": label,
    }
    ax.set(**{axis + key: value for key, value in settings.items()})
    if not wide:
        ax.locator_params(axis=axis, nbins=6)


def samples(
    problem: Problem,
    result: Result,
    ax: Any = None,
    *,
    variables: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Any:
    """The sample and the limit state in two `variables`, by default the two that lie farthest out.

    No model is run. A formula's limit state is exact; among more than two variables it is a
    section through the most likely failing point. A model's is interpolated from the sample, and
    drawn only when there are just two variables.

    Parameters
    ----------
    problem, result
        A problem, and what `estimate` gave for it.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.
    variables
        The names of the two variables.
    units
        The variables' units by name, as labels.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the problem has one random variable, or the result has no points.

    Examples
    --------
    >>> problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=2)}, "x[0] + x[1] >= 4")
    >>> result = sr.estimate(problem, "ce", rng=1)
    >>> sr.plots.samples(problem, result, units={"x": "kN"}).get_xlabel()
    'x[0] (kN)'
    """
    check_pair(problem, result)
    space, sample, centres = problem.space, result.sample, design_points(result)
    if space.dimension < 2:
        raise InputError("This plot needs two random variables.")
    u: Array = np.empty((0, space.dimension))
    g: Array = np.empty(0)
    if sample is not None and len(sample.g):
        shown = np.random.default_rng(0).permutation(len(sample.g))[:_DOTS]
        u, g = sample.points[shown], sample.g[shown]
        if centres is None and (g <= 0).any():
            centres = u[g <= 0][[np.argmin(np.linalg.norm(u[g <= 0], axis=1))]]
    elif centres is None:
        raise InputError("This result has no sample and no design points to draw.")
    z = space.correlate(u)
    marks = np.zeros((1, space.dimension)) if centres is None else space.correlate(centres)
    columns = _columns(space, variables, z[g <= 0] if (g <= 0).sum() > 10 else marks)
    lines = []
    for column in columns:
        groups = [z[side, column] for side in (g <= 0, g > 0) if side.any()]
        bulk = [np.quantile(group, [0.03, 0.97]) for group in groups]
        ends = np.concatenate([*bulk, marks[:, column] - 1, marks[:, column] + 1, [-1, 1]])
        lines.append(np.linspace(ends.min() - 0.3, ends.max() + 0.3, _GRID))
    x, y = (_values(space, column, z[:, column]) for column in columns)
    across, up = (_values(space, *each) for each in zip(columns, lines, strict=True))
    by = " (surrogate)" if rests_on_surrogate(result) else ""
    with drawing(ax) as ax:
        for side, colour, marker, word in (
            (g > 0, SAFE, ".", "safe"),
            (g <= 0, FAILING, "x", "fails"),
        ):
            if side.any():
                style = {"s": 12, "alpha": 0.55, "linewidths": 0.7, "rasterized": True}
                ax.scatter(x[side], y[side], c=colour, marker=marker, label=word + by, **style)
        flat = space.dimension == 2
        if problem.solver is None and space.dimension * _GRID**2 <= _MOST_NUMBERS:
            label = "limit state" if flat else "limit state (a section)"
            section = _section(problem, marks[0], columns, lines)
            _outline(ax, partial(ax.contour, across, up), section, label)
        elif flat and len(np.unique(z, axis=0)) > 20:
            from matplotlib.tri import Triangulation

            # Triangles are made in standard normal space, where both axes have one scale.
            mesh = Triangulation(x, y, Triangulation(*z[:, columns].T).triangles)
            _outline(ax, partial(ax.tricontour, mesh), g, "limit state (interpolated)")
        medians = (_values(space, column, np.zeros(1)) for column in columns)
        ax.plot(*medians, "P", color="black", markersize=8, mec="white", label="medians")
        if design_points(result) is not None:
            at = (_values(space, column, marks[:, column]) for column in columns)
            ax.plot(*at, "*", color="black", markersize=13, mec="white", label="design point")
        for axis, column, line in zip("xy", columns, (across, up), strict=True):
            name = space.labels[column]
            unit = checked_units(units).get(name.partition("[")[0])
            unit = unit if name in space.marginals else "standard normal"
            _frame(ax, axis, line, axis_label(name, unit))
        if ax.get_yscale() == "linear":
            # A common factor would stand above the axis, under the legend.
            ax.yaxis.set_major_formatter(lambda y, _: f"{y:.6g}".replace("-", "−"))
        legend_above(ax)
    return ax
