"""Runs a solver on many points, in this process or through an executor."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.errors import ModelError
from surrel.problem.model import Model, Outputs, failure_at, point_at


def _run_point(solver: Model, constants: Mapping[str, Any], point: dict[str, Any]) -> Outputs:
    try:
        return solver.run({**constants, **point})
    except ModelError as error:
        raise failure_at(error, point) from error.__cause__


def _run_together(solver: Model, constants: Mapping[str, Any], x: Mapping[str, Array]) -> Outputs:
    count = len(next(iter(x.values())))
    try:
        return solver.run({**constants, **x}, count)
    except ModelError as error:
        if count == 1:
            raise failure_at(error, point_at(x, 0)) from error.__cause__
        cause = f"{error}\nIt was given {count} points at once; this is the first of them."
        raise failure_at(cause, point_at(x, 0)) from error.__cause__


def run_points(
    solver: Model,
    constants: Mapping[str, Any],
    x: Mapping[str, Array],
    *,
    executor: Executor | None,
    finished: Callable[[Outputs, int], None],
) -> Outputs:
    """The solver's outputs at each point of `x`. `finished` hears of runs as they end."""
    count = len(next(iter(x.values())))
    if solver.vectorized:
        outputs = _run_together(solver, constants, x)
        finished(outputs, count)
        return outputs
    points = (point_at(x, row) for row in range(count))
    mapper = map if executor is None else executor.map
    runs = []
    for outputs in mapper(_run_point, [solver] * count, [constants] * count, points):
        finished(outputs, 1)
        runs.append(outputs)
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}
