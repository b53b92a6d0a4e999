"""Figures of the inputs: each distribution, the dependent pairs, and fits against their data."""

import math
from collections.abc import Mapping
from itertools import combinations
from os import PathLike
from typing import Any

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.analysis.fits import Ranking, quantile_band
from surrel.problem.marginals import Discrete, Marginal
from surrel.problem.space import Space
from surrel.report.axes import FAILING, SAFE, literal, whole_ticks
from surrel.report.inputs import typical_values
from surrel.report.style import figure

# Limits that keep a figure readable on one page.
_MOST_VARIABLES, _MOST_PAIRS, _MOST_FAMILIES = 20, 12, 5
# The points in each scatter plot, and the panels in a row.
_DOTS, _COLUMNS = 2000, 4
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
# The probability down to which a fit's tail is drawn.
_DEEPEST = 1e-6


def _density(ax: Any, marginal: Marginal) -> None:
    if isinstance(marginal, Discrete):
        few = len(marginal.values) <= 12
        kept = few | (marginal.probabilities > 1e-4 * marginal.probabilities.max())
        x, chances = marginal.values[kept], marginal.probabilities[kept]
        # A rare state would not show on a linear scale.
        floor = chances.min() / 10 if few and chances.min() < 0.01 else 0
        ax.vlines(x, floor, chances, color=SAFE)
        ax.plot(x, chances, "o", color=SAFE, markersize=4 if len(x) < 50 else 1)
        ax.set(ylabel="probability", yscale="log" if floor else "linear", ylim=(floor, None))
        if marginal.whole:
            whole_ticks(ax.xaxis)
        return
    low, under, median, over, high = marginal.from_normal(np.array([-3.5, -1, 0, 1, 3.5]))
    # A heavy tail would leave nothing else to see.
    edges = np.linspace(
        max(low, median - 8 * (over - under)), min(high, median + 8 * (over - under)), 401
    )
    with np.errstate(all="ignore"):
        heights = np.diff(special.ndtr(marginal.law.score(edges))) / np.diff(edges)
    x = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
    ax.plot(x, np.pad(heights, 1), color=SAFE)
    if marginal.fit is not None and marginal.parent is None:
        data = marginal.fit.data.values
        bins = min(math.ceil(math.sqrt(len(data))), 50)
        ax.hist(data, bins, density=True, color="0.75", label="data")
        ax.legend()
    else:
        ax.fill_between(x, np.pad(heights, 1), color=SAFE, alpha=0.15)
    ax.set(ylabel="density", ylim=(0, None))


def _sampled(ax: Any, x: Array) -> None:
    values, counts = np.unique(x, return_counts=True)
    if len(values) <= 50:
        ax.vlines(values, 0, counts / len(x), color=SAFE, linewidth=2)
    else:
        ax.hist(x, 50, range=_span(x), density=True, color=SAFE, alpha=0.6)
    ax.set_ylabel(f"{'probability' if len(values) <= 50 else 'density'} (sampled)")


def _span(x: Array) -> tuple[float, float]:
    low, high = np.quantile(x[np.isfinite(x)], [0.001, 0.999])
    margin = 0.05 * (high - low) or 0.5
    return low - margin, high + margin


def _dependent_pairs(space: Space) -> list[tuple[str, str]]:
    pairs = sorted(space.correlation, key=lambda pair: -abs(space.correlation[pair]))
    joined = [pair for members in space.members for pair in combinations(members[:6], 2)]
    for key, variable in space.random.items():
        if isinstance(key, tuple):
            joined += combinations(key[:6], 2)
        elif not isinstance(variable, Marginal) and key not in space.conditional:
            joined += [(f"{key}[0]", f"{key}[{variable.shape[0] - 1}]")]
    for name in (*space.conditional, *space.derived):
        joined += [
            (p, name) for p in space.reads[name] if p in space.shapes and p not in space.constants
        ]
    return [*joined, *pairs]


def draw_variables(space: Space, units: Mapping[str, str], path: str | PathLike[str]) -> list[str]:
    """Draw each variable and each dependent pair. Returns sentences on what was left out."""
    sample = typical_values(space)

    def values(label: str) -> Array:
        if label in sample:
            return sample[label].reshape(len(sample[label]), -1)[:, 0]
        name, _, entry = label.rpartition("[")
        return sample[name][:, int(entry[:-1])]

    def title(label: str) -> str:
        unit = units.get(label.partition("[")[0])
        entry = "[0]" * bool(space.shapes.get(label))
        return literal(label) + entry + (f" ({literal(unit)})" if unit else "")

    every_pair = _dependent_pairs(space)
    names, pairs = list(sample)[:_MOST_VARIABLES], every_pair[:_MOST_PAIRS]
    count = len(names) + len(pairs)
    columns = min(count, _COLUMNS if count > 6 or count == 4 else 3)
    rows = math.ceil(count / columns)
    with figure(path, rows, columns, size=(3.1 * columns, 2.5 * rows), squeeze=False) as grid:
        for name, ax in zip(names, grid.flat, strict=False):
            if isinstance(variable := space.random.get(name), Marginal):
                _density(ax, variable)
            else:
                _sampled(ax, values(name))
            ax.set_xlabel(title(name))
        for pair, ax in zip(pairs, grid.flat[len(names) :], strict=False):
            x, y = map(values, pair)
            ax.scatter(x[:_DOTS], y[:_DOTS], s=4, c=FAILING, alpha=0.4, linewidths=0)
            ax.set(xlabel=title(pair[0]), ylabel=title(pair[1]), xlim=_span(x), ylim=_span(y))
        for ax in grid.flat[:count]:
            ax.ticklabel_format(axis="x", scilimits=(-3, 4))
        for ax in grid.flat[count:]:
            ax.set_visible(False)
    left = {"variables": len(sample) - len(names), "pairs": len(every_pair) - len(pairs)}
    return [f"The figure leaves out {number:,} {kind}." for kind, number in left.items() if number]


def _tail(ax: Any, ranking: Ranking, side: int) -> None:
    x = np.sort(ranking.data.values)[::-side]
    # Each of the most extreme values is drawn, and fewer and fewer of the others.
    ranks = np.unique(np.geomspace(1, len(x), 1000).round().astype(int))
    deepest = min(_DEEPEST, 0.1 / len(x))
    chances = np.geomspace(deepest, len(x) / (len(x) + 1), 200)
    z, shown = -side * special.ndtri(chances), ranking.fits[:_MOST_FAMILIES]
    for marginal, line in zip(shown, _LINES, strict=False):
        ax.plot(marginal.from_normal(z), chances, linestyle=line, label=marginal.family)
    band = f"95% band of {shown[0].family}"
    ax.fill_betweenx(chances, *quantile_band(shown[0], z), color=SAFE, alpha=0.15, lw=0, label=band)
    ax.plot(x[ranks - 1], ranks / (len(x) + 1), "o", color="black", markersize=3, label="data")
    # The axis holds the best family and half of the others, if the data then stay in clear view.
    width = abs(x[0] - x[-1])
    reaches = [side * (marginal.from_normal(z[:1])[0] - x[0]) for marginal in shown]
    far = max(reaches[0], np.median(reaches))
    ends = x[-1] - side * 0.05 * width, x[0] + side * np.clip(1.15 * far, 0.2 * width, 4 * width)
    ax.set(yscale="log", ylim=(deepest, 1.3), xlim=sorted(ends))
    ax.set_xlabel(literal(ranking.data.column or "value"))
    ax.set_ylabel(f"probability of a {'higher' if side > 0 else 'lower'} value")
    ax.set_title("Upper tail" if side > 0 else "Lower tail")


def draw_fits(ranking: Ranking, path: str | PathLike[str]) -> None:
    """The probability plot of each tail, far past the data, for the best few families."""
    with figure(path, 1, 2, size=(10, 4.2)) as axes:
        for ax, side in zip(axes, (-1, 1), strict=True):
            _tail(ax, ranking, side)
        axes[1].legend(loc="upper left", bbox_to_anchor=(1.01, 1))
