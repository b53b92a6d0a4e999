"""Plots of a finished run. Each takes an `ax`, or makes one, and returns it. None runs a model.

Each raises `InputError` when the result holds nothing for it to draw.
"""

from typing import Any

import numpy as np

from surrel._types import Array
from surrel.analysis.compare import Comparison
from surrel.analysis.threshold import threshold_curve
from surrel.errors import InputError
from surrel.problem.problem import Problem
from surrel.report.axes import (
    FAILING,
    LOGARITHMIC,
    SAFE,
    drawing,
    legend_above,
    literal,
    whole_ticks,
)
from surrel.report.causes import field, importance
from surrel.report.curves import design, sweep
from surrel.report.lives import life, updated
from surrel.report.plane import samples
from surrel.report.style import MARKERS
from surrel.result import Result

__all__ = [
    "comparison",
    "design",
    "field",
    "history",
    "importance",
    "levels",
    "life",
    "samples",
    "spectrum",
    "surrogate",
    "sweep",
    "threshold",
    "updated",
]

_LEVEL_NAMES = {
    **dict.fromkeys(("ice", "icered", "sis"), "smoothing width, in units of g"),
    "sdis": "magnification of the inputs",
}
# The most eigenvalues that stay readable in a small plot.
_EIGENVALUES = 20


def _detail(result: Result, key: str) -> Any:
    if not isinstance(result, Result):
        raise InputError(f"This plot takes a Result, not {type(result).__name__}.")
    found = result.history if key == "history" else result.details.get(key, ())
    if not len(found):
        raise InputError(f"This result of '{result.method}' has no {key} to draw.")
    return found


def levels(result: Result, ax: Any = None) -> Any:
    """The steps by which a sequential method came to the failure domain.

    Parameters
    ----------
    result
        What `estimate` returned.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the method has no levels.

    Examples
    --------
    >>> problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=2)}, "x[0] + x[1] >= 4")
    >>> result = sr.estimate(problem, "subset", rng=1)
    >>> sr.plots.levels(result).get_xlabel()
    'level'
    """
    values = np.array(_detail(result, "levels"), dtype=float)
    with drawing(ax) as ax:
        ax.plot(np.arange(1, len(values) + 1), values, "o-", color=SAFE)
        whole_ticks(ax.xaxis)
        name = _LEVEL_NAMES.get(result.method.partition("-")[0], "threshold of g")
        ax.set(xlabel="level", ylabel=name)
    return ax


def _band(ax: Any, calls: Array, low: Array, high: Array) -> None:
    """The interval after each round. Where it has no upper bound, only the lower one is drawn."""
    both = high < 1
    if both.any():
        ax.fill_between(calls, low, high, both, color=SAFE, alpha=0.2, lw=0, label="its interval")
    if not both.all():
        ax.plot(
            calls[~both], low[~both], "^", color=SAFE, alpha=0.5, ms=4, label="lower bound only"
        )


def history(result: Result, ax: Any = None) -> Any:
    """The estimate against the calls spent, with its interval wherever it had one.

    Parameters
    ----------
    result
        What `estimate` returned.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result has no estimate, or no history.

    Examples
    --------
    >>> problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=2)}, "x[0] + x[1] >= 4")
    >>> result = sr.estimate(problem, "ce", rng=1)
    >>> sr.plots.history(result).get_xlabel()
    'model calls'
    """
    calls, pf = np.array(_detail(result, "history"), dtype=float).T
    if not result.pf > 0:
        raise InputError("This result has no estimate to draw.")
    with drawing(ax) as ax:
        ax.plot(calls[pf > 0], pf[pf > 0], "o-", color=SAFE, markersize=3, label="so far")
        if len(bounds := np.array(result.details.get("intervals", ()), dtype=float)):
            _band(ax, *bounds.T)
        low, high = result.interval or (result.pf, result.pf)
        label = "result, 95% interval" if result.interval else "result"
        _mark(ax, result.calls, result.pf, low, high, label=label)
        whole_ticks(ax.xaxis)
        ax.set(xlabel="model calls", ylabel="failure probability")
        _probability_scale(ax, "y")
        ax.set_xlim(0, 1.05 * max(result.calls, 1))
        legend_above(ax)
    return ax


def _probability_scale(ax: Any, axis: str) -> None:
    """Logarithmic, unless the range is so narrow that such an axis would have no clear ticks."""
    low, high = getattr(ax.dataLim, f"interval{axis}")
    if high > LOGARITHMIC * low:
        ax.set(**{f"{axis}scale": "log"})
    else:
        ax.locator_params(axis=axis, nbins=5)
        getattr(ax, f"{axis}axis").set_major_formatter(lambda value, _: f"{value:.2e}")


def _mark(ax: Any, x: float, pf: float, low: float, high: float, label: str) -> None:
    arms = [[max(pf - low, 0)], [max(high - pf, 0)]]
    ax.errorbar([x], [pf], arms, fmt="s", color=FAILING, capsize=4, label=label)


def surrogate(result: Result, ax: Any = None) -> Any:
    """A hybrid's surrogate against the true model, where both were run.

    Parameters
    ----------
    result
        What `estimate` returned.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the method had no surrogate.

    Examples
    --------
    >>> problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=2)}, "x[0] + x[1] >= 4")
    >>> result = sr.estimate(problem, "adaptive", rng=1)
    >>> sr.plots.surrogate(result).get_ylabel()
    'g by the surrogate'
    """
    pairs = _detail(result, "pairs")
    both = np.array([pairs["true"], pairs["surrogate"]], dtype=float)
    both = both[:, np.isfinite(both).all(axis=0)]
    if not both.any():
        raise InputError("This result has no pairs of values to draw.")
    true, guess = both
    wrong = (true <= 0) != (guess <= 0)
    with drawing(ax) as ax:
        for side, colour, marker, words in (
            (~wrong, SAFE, "o", "same verdict"),
            (wrong, FAILING, "x", "wrong side of 0"),
        ):
            style = {
                "s": 16,
                "alpha": 0.7,
                "rasterized": True,
                "label": f"{words} ({side.sum():,})",
            }
            ax.scatter(true[side], guess[side], c=colour, marker=marker, **style)
        ends = [both.min(), both.max()]
        ax.plot(ends, ends, color="black", linewidth=0.8, zorder=0.9)
        ax.axhline(0, color="0.5", linewidth=0.8)
        ax.axvline(0, color="0.5", linewidth=0.8)
        _spread_near_zero(ax, np.abs(both[both != 0]))
        ax.set(xlabel="g by the true model", ylabel="g by the surrogate")
        legend_above(ax)
    return ax


def _spread_near_zero(ax: Any, sizes: Array) -> None:
    """Keep a few huge values from squeezing all those near the limit state into one dot."""
    linear = 10 ** np.ceil(np.log10(np.median(sizes)))
    if sizes.max() > 20 * linear:
        for axis, set_scale in ((ax.xaxis, ax.set_xscale), (ax.yaxis, ax.set_yscale)):
            set_scale("symlog", linthresh=linear, linscale=np.log10(sizes.max() / linear) / 2)
            axis.get_major_locator().set_params(numticks=7)


def spectrum(result: Result, ax: Any = None) -> Any:
    """The eigenvalues of the failure-informed subspace, with the rank that was kept.

    Parameters
    ----------
    result
        What `estimate` returned.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the method found no subspace.

    Examples
    --------
    >>> problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=2)}, "x[0] + x[1] >= 4")
    >>> result = sr.estimate(problem, "icered", rng=1)
    >>> sr.plots.spectrum(result).get_ylabel()
    'eigenvalue'
    """
    spectra = _detail(result, "spectra")
    ranks = result.details.get("ranks", ())
    with drawing(ax) as ax:
        for marker, level in zip(
            MARKERS, sorted({0, len(spectra) // 2, len(spectra) - 1}), strict=False
        ):
            values = np.array(spectra[level][:_EIGENVALUES], dtype=float)
            # Smaller ones are rounding error.
            values = values[values > 1e-14 * values.max(initial=0)]
            label = f"level {level + 1}" + (f", rank {ranks[level]}" if level < len(ranks) else "")
            ax.plot(np.arange(1, len(values) + 1), values, marker=marker, label=label)
        whole_ticks(ax.xaxis)
        ax.set(xlabel="direction", ylabel="eigenvalue", yscale="log")
        legend_above(ax)
    return ax


def threshold(problem: Problem, result: Result, ax: Any = None) -> Any:
    """P(g <= t) against t, over the range that the sample supports.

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
        If the result has no sample, or the condition has several comparisons.

    Examples
    --------
    >>> problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=2)}, "x[0] + x[1] >= 4")
    >>> result = sr.estimate(problem, "subset", rng=1)
    >>> sr.plots.threshold(problem, result).get_ylabel()
    'P(g ≤ t)'
    """
    curve = threshold_curve(problem, result)
    with drawing(ax) as ax:
        if curve.low is None:
            ax.plot(curve.thresholds, curve.pf, "--", color=SAFE, label="by the surrogate")
        else:
            ax.plot(curve.thresholds, curve.pf, color=SAFE, label="estimate, with a 95% band")
            ax.fill_between(curve.thresholds, curve.low, curve.high, color=SAFE, alpha=0.2, lw=0)
        _mark(ax, 0, result.pf, *(result.interval or (result.pf, result.pf)), label="result")
        ax.set(xlabel="threshold t, in units of g", ylabel="P(g ≤ t)", yscale="log")
        ax.locator_params(axis="x", nbins=6)
        legend_above(ax)
    return ax


def comparison(compared: Comparison, ax: Any = None) -> Any:
    """Every run of a comparison with its 95% interval, a method to a row.

    Parameters
    ----------
    compared
        What `compare` returned.
    ax
        The matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If no run has an estimate.

    Examples
    --------
    >>> problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=2)}, "x[0] + x[1] >= 4")
    >>> sr.plots.comparison(sr.compare(problem, ["ce", "form"], runs=2, rng=1)).get_ylabel()
    'method'
    """
    if not isinstance(compared, Comparison):
        raise InputError(f"This plot takes what compare() returns, not {type(compared).__name__}.")
    if not any(row["mean"] for row in compared.rows):
        raise InputError("No run of this comparison has an estimate to draw.")
    with drawing(ax) as ax:
        for row, results in enumerate(compared.results.values()):
            heights = row + np.linspace(-0.35, 0.35, len(results) + 2)[1:-1]
            for height, result in zip(heights, results, strict=True):
                if result.pf > 0:
                    ends = result.interval or (result.pf, result.pf)
                    ax.plot(ends, [height, height], color=SAFE, linewidth=0.8)
                    ax.plot(result.pf, height, "o", color=SAFE, markersize=3)
        if compared.reference is not None:
            ax.axvline(compared.reference, color=FAILING, linestyle="--", label="reference")
            legend_above(ax)
        labels = [f"{literal(row['method'])}\n{row['calls']:,.0f} calls" for row in compared.rows]
        ax.set_yticks(range(len(labels)), labels)
        ax.set(xlabel="failure probability, with 95% intervals", ylabel="method")
        _probability_scale(ax, "x")
        ax.set_ylim(len(labels) - 0.5, -0.5)
        ax.grid(False, axis="y")
    return ax
