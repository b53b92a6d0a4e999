"""Repeated runs, for the cross-entropy cases."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import surrel as sr
from cases.common import arguments, load, over_seeds, save, show
from surrel.methods.base import Method
from surrel.result import plain

Rows = list[dict[str, Any]]


def runs(
    problem: sr.Problem, method: str | Method, count: int, first: int = 500
) -> list[sr.Result]:
    """Results of consecutive seeds, without their samples, which are large."""
    return [
        dataclasses.replace(sr.estimate(problem, method, rng=seed), sample=None)
        for seed in range(first, first + count)
    ]


def summary(results: Sequence[sr.Result], pf: float) -> dict[str, float]:
    """The main statistics. `ok_but_missed` is the share of runs that were confidently wrong."""
    found = over_seeds(results, pf)
    trusted = [r.interval for r in results if r.status == "ok" and r.interval]
    missed = sum(not low <= pf <= high for low, high in trusted)
    keys = ("runs", "bias", "cov", "coverage", "ok", "calls")
    return {key: found[key] for key in keys} | {
        "ok_but_missed": missed / len(results),
        "median": float(np.median([r.pf for r in results])) / pf,
    }


def rounded(data: Any) -> Any:
    """Four digits of each number, to keep the saved files small."""
    data = plain(data)
    if isinstance(data, dict):
        return {key: rounded(value) for key, value in data.items()}
    if isinstance(data, list):
        return [rounded(value) for value in data]
    return float(f"{data:.4g}") if isinstance(data, float) else data


def where(rows: Rows, **wanted: Any) -> Rows:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def column(rows: Rows, key: str) -> list[Any]:
    return [row[key] for row in rows]


def measure(
    name: str,
    description: str | None,
    parts: Sequence[Callable[[bool], Rows]],
    draw: Callable[[], None],
) -> None:
    """A script's main: run, print and save each part, or only those that the user names."""
    parser = arguments(description)
    names = [part.__name__ for part in parts]
    parser.add_argument("--only", nargs="+", choices=names, help="keep the other saved parts")
    options = parser.parse_args()
    data = load(name) if options.only else {}
    for part in parts:
        if options.only and part.__name__ not in options.only:
            continue
        rows = data[part.__name__] = rounded(part(options.quick))
        cells = [
            [x if isinstance(x, float) else f"{x!s:.60}" for x in row.values()] for row in rows
        ]
        show((part.__doc__ or "").partition("\n")[0], list(rows[0]), cells)
        if not options.quick:
            save(name, data)
    if not options.quick:
        draw()
