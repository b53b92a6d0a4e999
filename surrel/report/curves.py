"""The plots of a sweep and of a design."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from surrel._summary import number
from surrel.analysis.design import Design
from surrel.analysis.sweep import Sweep
from surrel.errors import InputError
from surrel.report.axes import (
    FAILING,
    LOGARITHMIC,
    SAFE,
    axis_label,
    checked_units,
    drawing,
    legend_above,
    literal,
)
from surrel.report.style import MARKERS

# With more curves than this, the legend would be larger than the plot.
_MOST_MODES = 4
# A mode is drawn down to this share of the least pf, so that it does not flatten the curve.
_DEEPEST = 1e-2
# The curve of a design is shown this far above and below the answer's beta.
_BETA_SHOWN = 3.0


def _label(name: str, units: Mapping[str, str] | None) -> str:
    variable, _, keyword = name.rpartition(".")
    same_unit = keyword in ("mean", "std", "median", "fractile", "loc", "lower", "upper")
    return axis_label(name, checked_units(units).get(variable if same_unit and variable else name))


def _draw_modes(ax: Any, found: Sweep, order: Any) -> None:
    curves: dict[str, Any] = {}
    for place, row in enumerate(order):
        for mode in found.results[row].modes:
            curves.setdefault(mode.name, np.full(len(order), np.nan))[place] = mode.pf or np.nan
    names = sorted(curves, key=lambda name: -np.nansum(curves[name]))[:_MOST_MODES]
    for place, name in enumerate(names if len(curves) > 1 else ()):
        style = {"marker": MARKERS[place + 1], "markersize": 3, "linewidth": 1, "zorder": 3}
        values = np.array(found.values)[order]
        ax.plot(values, curves[name], "--", color=f"C{place + 2}", label=literal(name, 48), **style)


def sweep(found: Sweep, ax: Any = None, *, units: Mapping[str, str] | None = None) -> Any:
    """pf against the values of a sweep, with the 95% intervals and the largest modes.

    Parameters
    ----------
    found
        What `sweep` returned.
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
        If no value has an estimate.

    Examples
    --------
    >>> problem = sr.Problem({"S": sr.normal(mean=5, std=1), "limit": 8}, "S >= limit")
    >>> sr.plots.sweep(sr.sweep(problem, "limit", [7, 8], method="form", rng=1)).get_xlabel()
    'limit'
    """
    if not isinstance(found, Sweep):
        raise InputError(f"This plot takes what sweep() returns, not {type(found).__name__}.")
    order = [row for row in np.argsort(found.values) if found.results[row].pf > 0]
    if not order:
        raise InputError("No value of this sweep has an estimate to draw.")
    results, x = [found.results[row] for row in order], np.array(found.values)[order]
    pf, ok = (
        np.array(each) for each in zip(*((r.pf, r.status == "ok") for r in results), strict=True)
    )
    low, high = np.array([r.interval or (r.pf, r.pf) for r in results]).T
    # A value whose runs support no upper bound is drawn by its lower bound alone.
    bounded = ok | ((low > 0) & (low < high) & ((high < 1) | (pf > 0.5)))
    floors = ~bounded & (low > 0) & (low < high)
    rough = ~bounded & np.array([result.status == "approximate" for result in results])
    if not (shown := bounded | rough).any() and not floors.any():
        raise InputError("No value of this sweep has an estimate that its runs support.")
    with drawing(ax) as ax:
        ax.plot(x, np.where(shown, pf, np.nan), color=SAFE, linewidth=1.5)
        for rows, face, label in (
            (ok, SAFE, "pf, 95% interval"),
            (bounded & ~ok, "white", "short of its target, 95% interval"),
        ):
            if rows.any():
                arms, style = [(pf - low)[rows], (high - pf)[rows]], {"fmt": "o", "capsize": 3}
                ax.errorbar(x[rows], pf[rows], arms, color=SAFE, mfc=face, label=label, **style)
        if rough.any():
            ax.plot(x[rough], pf[rough], "X", color=FAILING, markersize=7, label="not confirmed")
        if floors.any():
            ax.plot(x[floors], low[floors], "^", color=FAILING, label="lower bound only")
        _draw_modes(ax, found, [row for row, kept in zip(order, shown, strict=True) if kept])
        pf = np.where(floors, low, pf)[shown | floors]
        # A fragility curve that rises to near 1 has a linear scale, unless it starts far down.
        if pf.max() > LOGARITHMIC * pf.min() and not (pf.max() > 0.5 and pf.min() > 1e-3):
            ax.set_yscale("log")
            least = max(ax.dataLim.minposy, _DEEPEST * pf.min())
            ax.set_ylim(least / 2, min(2 * ax.dataLim.ymax, 1.5))
        else:
            ax.set_ylim(bottom=0)
            ax.ticklabel_format(axis="y", scilimits=(-3, 3))
        ax.set(xlabel=_label(found.name, units), ylabel="failure probability")
        legend_above(ax)
    return ax


def design(found: Design, ax: Any = None, *, units: Mapping[str, str] | None = None) -> Any:
    """beta against each parameter near a design, with the target and the audited answer.

    Parameters
    ----------
    found
        What `design` returned.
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
        If the design has no estimate.

    Examples
    --------
    >>> problem = sr.Problem({"S": sr.normal(mean=5, std=1), "limit": 8}, "S >= limit")
    >>> sr.plots.design(sr.design(problem, {"limit": (6, 12)}, beta=3, rng=1)).get_ylabel()
    'beta'
    """
    from scipy import special

    if not isinstance(found, Design):
        raise InputError(f"This plot takes what design() returns, not {type(found).__name__}.")
    if not found.curves:
        raise InputError("This design has no estimate to draw.")
    single, result = len(found.curves) == 1, found.result
    with drawing(ax) as ax:
        for (name, curve), line in zip(found.curves.items(), cycle(("-", "-.", ":")), strict=False):
            # Far from the answer the surrogate's beta is rough, and only its side matters.
            far = [x for x in found.scan if not curve[0][0] <= x[0] <= curve[-1][0]]
            (x, beta), value = np.array(sorted([*curve, *far])).T, found.values[name]
            if far:
                shown = np.clip(beta, result.beta - _BETA_SHOWN, result.beta + _BETA_SHOWN)
                ax.set_ylim(shown.min() - 0.2, shown.max() + 0.2)
            x = x if single else 100 * (x - value) / np.ptp(found.bounds[name])
            label = "by the surrogate" if single else f"{literal(name, 20)} = {number(value, 4)}"
            ax.plot(x, beta, line, label=label)
        if found.target is not None:
            ax.axhline(found.target, color="0.3", linestyle="--", linewidth=1, label="target")
        for place, ends in enumerate(found.feasible or ()):
            ax.axvspan(*ends, color=SAFE, alpha=0.1, lw=0, label="feasible" * (not place))
        ends = -special.ndtri(
            result.interval if result.cov and result.interval else [result.pf] * 2
        )
        arms = np.abs(ends[::-1, None] - result.beta)
        label = "audited, 95% interval" if result.status == "ok" else "not confirmed"
        ax.errorbar(
            [value * single], [result.beta], arms, fmt="s", color="black", capsize=4, label=label
        )
        across = _label(name, units) if single else "change of one parameter (% of its range)"
        ax.set(xlabel=across, ylabel="beta")
        legend_above(ax)
    return ax
