"""Repeated runs, and tables of their statistics."""

import dataclasses
import multiprocessing
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import surrel as sr
from cases.shared.common import over_seeds
from surrel.methods.base import Method

Rows = list[dict[str, Any]]

_task: Callable[[int], Any]


def _do(number: int) -> Any:
    return _task(number)


def side_by_side(task: Callable[[int], Any], count: int) -> list[Any]:
    """`task` of each number under `count`, on two cores. Forking lets it be any closure."""
    global _task
    _task = task
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return pool.map(_do, range(count), chunksize=1)


def runs(
    problem: sr.Problem,
    method: str | Method,
    count: int,
    first: int = 500,
    max_calls: int | None = None,
) -> list[sr.Result]:
    """Results of consecutive seeds, without their samples, which are large."""

    def run(number: int) -> sr.Result:
        result = sr.estimate(problem, method, rng=first + number, max_calls=max_calls)
        return dataclasses.replace(result, sample=None)

    return side_by_side(run, count)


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


def where(rows: Rows, **wanted: Any) -> Rows:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def column(rows: Rows, key: str) -> list[Any]:
    return [row[key] for row in rows]
