"""The model's outputs at the medians and at the design points, from the runs that were made."""

from collections.abc import Iterator, Sequence

import numpy as np

from surrel._summary import number
from surrel._types import Array
from surrel.evaluation.evidence import SomeRuns
from surrel.problem.entries import entry_of
from surrel.problem.problem import Problem
from surrel.report.failure import Listing
from surrel.result import Result
from surrel.surrogates.kriging.features import Features
from surrel.surrogates.kriging.process import Kriging

# The rows of the table, and the entries of one vector among them.
_MOST_ROWS, _MOST_ENTRIES = 12, 4
# A run stands for a point that is this near, in standard deviations.
_SAME = 1e-3
# A figure is left out if its standard deviation is over this share of the output's own.
_TOO_ROUGH = 0.25
# Beyond this many variables, a few hundred runs fix no surrogate.
_MOST_VARIABLES = 100


def _series(runs: SomeRuns, members: Sequence[str]) -> Iterator[tuple[str, Array]]:
    """Each scalar output. Of a vector: the entries that cause failure, or else its extremes."""
    for name, y in runs.outputs.items():
        y = y.reshape(len(y), -1)
        own = [entry[1] for each in members if (entry := entry_of(each)) and entry[0] == name]
        if y.shape[1] == 1:
            yield name, y[:, 0]
        elif entries := own[:_MOST_ENTRIES] or range(y.shape[1] * (y.shape[1] <= _MOST_ENTRIES)):
            yield from ((f"{name}[{i}]", y[:, i]) for i in entries)
        else:
            yield from ((f"{end.__name__}({name})", end(y, axis=1)) for end in (np.max, np.min))


def _cells(features: Features, points: Array, y: Array, places: Array) -> list[str]:
    """A run's own value where one was made, and elsewhere that of a Kriging model of the runs."""
    gaps = np.abs(points[:, None] - places).max(axis=2)
    cells = [
        ("no value" if np.isnan(y[row]) else number(y[row], 4)) if gap < _SAME else ""
        for row, gap in zip(gaps.argmin(axis=0), gaps.min(axis=0), strict=True)
    ]
    rows, dimension = np.flatnonzero(np.isfinite(y)), points.shape[1]
    if all(cells) or len(rows) < dimension + 4 or dimension > _MOST_VARIABLES:
        return cells
    if not np.ptp(y[rows]):
        return [cell or f"≈{number(y[rows[0]], 4)}" for cell in cells]
    centre, inputs = float(np.median(y[rows])), features(places)
    process = Kriging(features(points[rows]), y[rows] - centre, rows, None, -centre)
    at = process.predict(inputs)
    low, mean, high = (process.warp.inverse(at.mean + k * at.std, inputs.units) for k in (-1, 0, 1))
    sure = high - low < 2 * _TOO_ROUGH * np.std(y[rows])
    return [
        cell or f"≈{number(x + centre, 3)}" * bool(shown)
        for cell, x, shown in zip(cells, mean, sure, strict=True)
    ]


def output_table(problem: Problem, result: Result, regions: int) -> Listing | None:
    """With a column for each of so many of the largest `regions`."""
    runs, space = result.runs, problem.space
    if runs is None or not len(runs.points):
        return None
    found = (space.to_normal(region.point) for region in result.regions[:regions])
    places = np.nan_to_num(np.vstack([np.zeros(space.dimension), *found]))
    features, members = Features(space), [member.name for member in result.members]
    series = list(_series(runs, members))[:_MOST_ROWS]
    rows = [[name, *_cells(features, runs.points, y, places)] for name, y in series]
    heads = [f"at design point {i}" for i in range(1, len(places))]
    heads = ["at the design point"] if len(result.regions) == 1 else heads
    header = ["output", "at the medians", *heads]
    return Listing(header, rows) if any(any(row[1:]) for row in rows) else None
