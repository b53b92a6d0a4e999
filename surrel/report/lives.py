"""The plots and the tables of a service life, and of an update."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from surrel._life import changes
from surrel._summary import number, probabilities, span
from surrel.errors import InputError
from surrel.report.axes import FAILING, SAFE, drawing, legend_above, literal
from surrel.report.failure import Listing
from surrel.report.inputs import labelled
from surrel.result import Result

# The periods in a table, and the variables in a table and in a plot.
_PERIODS, _VARIABLES = 12, 12


def life(result: Result, ax: Any = None) -> Any:
    """The annual beta against time, with its 95% interval, the target and the observations.

    Parameters
    ----------
    result
        What `estimate` gave for a problem with a `Time`.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result has no figures by period.

    Examples
    --------
    >>> load = sr.normal(mean=0, std=1, renewed_every=1)
    >>> problem = sr.Problem({"Q": load}, "Q >= 2 - t / 9", time=sr.Time(end=5))
    >>> sr.plots.life(sr.estimate(problem, "mc", rng=1)).get_ylabel()
    'annual beta'
    """
    found = getattr(result, "life", None)
    if found is None or not any(found.annual):
        raise InputError("This result has no figures by period to draw.")
    pairs = zip(found.annual, found.annual_intervals, strict=True)
    figures = [(pf, *ends) if pf else (np.nan,) * 3 for pf, ends in pairs]
    beta, high, low = -special.ndtri(np.array(figures).T)
    with drawing(ax) as ax:
        ax.fill_between(found.times, low, high, color=SAFE, alpha=0.2, lw=0, label="95% interval")
        ax.plot(found.times, beta, ".-", color=SAFE, markersize=4, label="annual beta")
        if found.target_beta is not None:
            ax.axhline(found.target_beta, color=FAILING, ls="--", linewidth=1, label="target")
        for place, time in enumerate(found.observed):
            ax.axvline(time, color="0.3", ls=":", linewidth=1.2, label="observation" * (not place))
        ax.set(xlabel="time", ylabel="annual beta", xlim=(-0.01 * found.times[-1], None))
        legend_above(ax)
    return ax


def updated(result: Result, ax: Any = None) -> Any:
    """Each variable's mean and standard deviation, before and after the observations.

    Parameters
    ----------
    result
        What `estimate` gave for a problem with observations.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result has no updated variables.

    Examples
    --------
    >>> test = sr.observation(of="R", value=1, std=1)
    >>> problem = sr.Problem({"R": sr.normal(mean=0, std=1)}, "R <= 0", observations=[test])
    >>> sr.plots.updated(sr.estimate(problem, "mc", rng=1)).get_ylabel()
    'variable'
    """
    if not (found := changes(getattr(result, "updated", {}))[:_VARIABLES]):
        raise InputError("This result has no updated variables to draw.")
    mean, std, before, unit = np.array([list(vars(each).values()) for _, each in found]).T
    rows, style = np.arange(len(found)), {"fmt": "o", "capsize": 3}
    with drawing(ax) as ax:
        ax.errorbar(0 * rows, rows - 0.15, xerr=1, color="0.55", label="before", **style)
        shifts = (mean - before) / unit
        ax.errorbar(shifts, rows + 0.15, xerr=std / unit, color=SAFE, label="after", **style)
        ax.set_yticks(rows, [literal(name, 24) for name, _ in found])
        ax.set(xlabel="mean ± std, in standard deviations before", ylabel="variable")
        ax.set_ylim(len(rows) - 0.4, -0.6)
        ax.grid(False, axis="y")
        legend_above(ax)
    return ax


def life_table(result: Result) -> Listing | None:
    if (found := result.life) is None or not any(found.annual):
        return None
    known = np.flatnonzero([bool(pf) for pf in found.annual])
    every = next(step for step in (1, 2, 5, 10, 20, 50, 100) if len(known) <= _PERIODS * step)
    rows = {*known[[0, -1]].tolist(), *known[(known + 1) % every == 0].tolist()}
    rows |= {found.times.index(found.first_below)} if found.first_below else set()
    columns = [[number(found.times[i]) for i in sorted(rows)]]
    columns.append([f"{-special.ndtri(found.annual[i]):.2f}" for i in sorted(rows)])
    for key in ("annual", "cumulative"):
        columns.append(probabilities([found[key][i] for i in sorted(rows)]))
        columns.append([span(found[f"{key}_intervals"][i], exponents=True) for i in sorted(rows)])
    header = ["t", "annual beta", "annual pf", "95% interval", "cumulative pf", "95% interval"]
    return Listing(header, [list(row) for row in zip(*columns, strict=True)])


def updated_table(result: Result, units: Mapping[str, str]) -> Listing | None:
    rows = [
        [
            labelled(name := label.partition("[")[0], units, label.removeprefix(name)),
            *(number(each.prior_mean, 4), number(each.prior_std, 2)),
            *(number(each.mean, 4), number(each.std, 2)),
        ]
        for label, each in changes(result.updated)[:_VARIABLES]
    ]
    header = ["variable", "mean before", "std before", "mean after", "std after"]
    return Listing(header, rows) if rows else None
