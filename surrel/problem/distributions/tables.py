"""Distributions that are given as a table, and counts: discrete, Poisson and the histogram."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import check_number
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.distributions.given import Family, Given
from surrel.problem.distributions.law import Law, by_tails, from_tails, table

# The most values of a count that are tabulated on each side of its median.
MAX_VALUES = 2**20
# The sum of rounded probabilities, such as three times 0.333, may differ from 1 by this share of
# the smallest one.
_SUM_SLACK = 0.01


def _fixed(given: Given, key: str) -> Array:
    entries = given.entries(key, "a list of numbers")
    if given.many:
        if max(map(np.size, entries)) > 1:
            raise InputError(f"a formula in '{key}' may use scalar constants only.")
        entries = [np.asarray(entry).item() for entry in entries]
    return np.array([check_number(key, entry) for entry in entries])


def _edges(weights: Array, under: float = 0.0, over: float = 0.0) -> Array:
    """The z at which the distribution steps from each value to the next.

    `under` and `over` are the probabilities beyond the two ends of the table.
    """
    below, above = under + np.cumsum(weights, axis=0), over + np.cumsum(weights[::-1], axis=0)[::-1]
    total = below[-1] + over
    return from_tails(below[:-1] / total, above[1:] / total)


def _discrete(given: Given) -> Law:
    values = _fixed(given, "values")
    weights = [1 / len(values)] * len(values)
    if "probabilities" in given.keys:
        form = f"a list of {len(values)} numbers, one for each value"
        listed = given.entries("probabilities", form, len(values))
        weights = [given.checked("probabilities", entry) for entry in listed]
    order = np.argsort(values)
    values, chances = values[order], np.array(np.broadcast_arrays(*weights))[order]
    if len(repeated := values[1:][np.diff(values) == 0]):
        raise InputError(f"'values' holds {repeated[0]:g} twice.")
    total = chances.sum(axis=0)
    given.require((chances >= 0).all(axis=0), "'probabilities' must not be negative.")
    slack = 1e-9 + _SUM_SLACK * np.where(chances > 0, chances, 1).min(axis=0)
    given.require(abs(total - 1) <= slack, "'probabilities' must sum to 1, not {:.10g}.", total)
    edges = _edges(chances)
    ends = [-np.inf, *edges, np.inf]

    def end(x: Any, side: Any) -> Array:
        index = np.searchsorted(values, x, side=side)
        return np.select([index == k for k in range(len(ends))], ends)

    law = Law(
        lambda z: values[sum((z > edge for edge in edges), np.zeros(np.shape(z), dtype=int))],
        lambda x: end(x, "right"),
        lambda: (math.nan, math.nan),
        below=lambda x: end(x, "left"),
    )
    return law if edges.ndim > 1 else table(values, edges, law)


def counted(cdf: Callable[[Any], Any], sf: Callable[[Any], Any], start: Any) -> Law:
    """A distribution on whole numbers, whose quantiles are searched for outwards from `start`."""

    def score(x: Any) -> Array:
        return from_tails(cdf(np.floor(x)), sf(np.floor(x)))

    def quantile(z: Array) -> Array:
        # The answer is the least k with score(k) >= z. It lies above `low`, and at most at `high`.
        high = np.floor(start) + np.zeros(np.shape(z))
        low = high - 1
        for power in range(52):
            up, down = score(high) < z, score(low) >= z
            if not (up | down).any():
                break
            moved_low = np.where(up, high, low - down * 2.0**power)
            low, high = moved_low, np.where(down, low, high + up * 2.0**power)
        while (high - low > 1).any():
            half = np.floor((low + high) / 2)
            enough = score(half) >= z
            low, high = np.where(enough, low, half), np.where(enough, half, high)
        return np.where(np.isnan(score(high)), np.nan, high)

    return Law(quantile, score, lambda: (math.nan,) * 2, below=lambda x: score(np.ceil(x) - 1))


def tabulated(law: Law, dist: Any) -> Law:
    """The table of a scipy distribution on whole numbers, out to where nothing is left.

    The tails are sums of the probabilities, since many of scipy's upper tails are 1 - cdf.
    """
    median, sides, beyond = float(dist.median()), [], []
    for side, bound in zip((-1, 1), dist.support(), strict=True):
        size = 64
        while True:
            values = median + side * np.arange(min(size, abs(bound - median)) + 1)
            whole = values[-1] == bound or dist.pmf(values[-1]) < 1e-300
            if whole or size >= MAX_VALUES:
                break
            size *= 4
        sides.append(values)
        rest = 0.0 if whole else dist.sf(values[-1]) if side > 0 else dist.cdf(values[-1] - 1)
        beyond.append(max(float(rest), 0.0))
    if max(beyond) > 0.01:
        raise InputError(
            f"it has more than {2 * MAX_VALUES:,} likely values. Use a continuous distribution."
        )
    values = np.concatenate([sides[0][:0:-1], sides[1]])
    reach = (float(special.ndtri(beyond[0])), -float(special.ndtri(beyond[1])))
    made = table(values, _edges(dist.pmf(values), *beyond), replace(law, reach=reach))
    return replace(made, moments=lambda: (dist.mean(), dist.std()))


def _poisson(given: Given) -> Law:
    mean = given.positive("mean")
    law = counted(
        lambda k: np.where(k < 0, 0.0, special.pdtr(k, mean)),
        lambda k: np.where(k < 0, 1.0, special.pdtrc(k, mean)),
        mean,
    )
    law = replace(law, parameters={"mean": mean})
    if given.many:
        return law
    from scipy import stats

    given.require(mean <= 1e8, "With a 'mean' above 1e8, use a normal distribution.")
    return tabulated(law, stats.poisson(mean))


def _histogram(given: Given) -> Law:
    edges, counts = _fixed(given, "edges"), _fixed(given, "counts")
    if len(edges) != len(counts) + 1:
        raise InputError(
            f"{len(counts)} 'counts' need {len(counts) + 1} 'edges', not {len(edges)}."
        )
    if (np.diff(edges) <= 0).any():
        raise InputError("'edges' must rise from each one to the next.")
    if (counts < 0).any() or not counts.any():
        raise InputError("'counts' must not be negative, and one at least must be above 0.")
    shares = counts / counts.sum()
    below, above = np.append(0, np.cumsum(shares)), np.append(0, np.cumsum(shares[::-1]))
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    mean = shares @ centres
    return Law(
        lambda z: by_tails(
            lambda p: np.interp(p, below, edges), lambda p: np.interp(p, above, edges[::-1]), z
        ),
        lambda x: from_tails(np.interp(x, edges, below), np.interp(-x, -edges[::-1], above)),
        lambda: (mean, math.sqrt(shares @ ((centres - mean) ** 2 + widths**2 / 12))),
    )


TABLES = (
    Family("discrete", _discrete, ("values", "probabilities")),
    Family("poisson", _poisson, ("mean",)),
    Family("histogram", _histogram, ("edges", "counts")),
)
