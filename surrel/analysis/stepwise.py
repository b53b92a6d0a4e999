"""Sweeps and designs of a problem with a service life or observations.

Each value has an analysis of its own, which learns from the runs of those before it.
"""

import contextlib
import dataclasses
import math
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from surrel.evaluation.store.use import StoreUse
from surrel.methods.base import Method
from surrel.methods.hybrid.parametric.designing import TOLERANCE
from surrel.methods.running.estimate import Seed, estimate, resolve_seed
from surrel.problem.parameters import Parameters
from surrel.problem.problem import Problem
from surrel.result import Result

# The most designs that are tried, and the first step, as a share of the range.
_MOST_TRIED, _FIRST_STEP = 8, 0.15


def _keeps_runs(problem: Problem, store: Any) -> bool:
    folder = store.folder if isinstance(store, StoreUse) else store
    return store is not False and bool(folder or getattr(problem.solver, "default_store", None))


def repeatable(rng: Seed, problem: Problem, store: Any) -> int:
    """With a store the default seed is fixed, so an interrupted command finds its runs again."""
    return 1 if rng is None and _keeps_runs(problem, store) else resolve_seed(rng)


@contextlib.contextmanager
def sharing_runs(problem: Problem, options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The options, with a store that carries the runs from one analysis to the next."""
    reuse = options["reuse"] is not False
    if _keeps_runs(problem, options["store"]):
        yield options | {"reuse": reuse}
        return
    with tempfile.TemporaryDirectory(prefix="surrel-") as folder:
        yield options | {"store": StoreUse(folder, spot_check=False), "reuse": reuse}


def _next_value(tried: dict[float, float], low: float, high: float) -> float:
    """By the secant through the two best values, or across the target if both sides are known."""
    ranked = sorted(tried, key=lambda x: abs(tried[x]))
    best = ranked[0]
    if len(ranked) == 1:
        return best + _FIRST_STEP * (high - low)
    other = next((x for x in ranked if tried[x] * tried[best] < 0), ranked[1])
    slope = (tried[other] - tried[best]) / (other - best)
    return float(f"{np.clip(best - tried[best] / (slope or 1e-300), low, high):.6g}")


def by_secants(
    parameters: Parameters,
    bounds: tuple[float, float],
    target: float,
    method: Method,
    seed: int,
    max_calls: int | None,
    options: dict[str, Any],
) -> tuple[float, Result, dict[str, Any]]:
    """The value nearest to the target, its result, and the keys of `Designing.found`."""
    (low, high), left = bounds, math.inf if max_calls is None else max_calls
    results: dict[float, Result] = {}
    gaps: dict[float, float] = {}
    value, found = (low + high) / 2, dict[str, Any]()
    with sharing_runs(parameters.problem, options) as shared:
        for number in range(_MOST_TRIED):
            most = None if max_calls is None else int(left)
            problem = parameters.at([value])
            result = estimate(problem, method, rng=seed + number, max_calls=most, **shared)
            results[value], left = result, left - result.calls
            if result.status not in ("ok", "no_failure_found"):
                found["cut_short"] = result.status == "budget_exhausted"
                break
            # With no failure, beta is somewhere far above the target.
            gaps[value] = min(result.beta - target, 4.0)
            if abs(gaps[value]) <= TOLERANCE:
                break
            if (value := _next_value(gaps, low, high)) in gaps or left < 1:
                found["cut_short" if left < 1 else "settled"] = True
                break
    best = min(gaps, key=lambda x: abs(gaps[x]), default=value)
    stages: dict[str, int] = {}
    for stage, count in (each for r in results.values() for each in r.calls_by_stage.items()):
        stages[stage] = stages.get(stage, 0) + count
    totals: Any = {"calls": sum(stages.values()), "calls_by_stage": stages, "seed": seed}
    totals["stored_calls"] = sum(each.stored_calls for each in results.values())
    totals["reused_runs"] = next(iter(results.values())).reused_runs
    found |= _around(best, gaps, results[best], bounds, target)
    return best, dataclasses.replace(results[best], **totals), found


def _around(
    best: float,
    gaps: dict[float, float],
    result: Result,
    bounds: tuple[float, float],
    target: float,
) -> dict[str, Any]:
    """beta is taken to rise or fall steadily between the bounds."""
    others = [x for x in gaps if abs(gaps[x] - gaps[best]) > 4 * TOLERANCE]
    if not others or not result.interval or not result.pf:
        return {}
    other = min(others, key=lambda x: abs(x - best))
    slope = (gaps[other] - gaps[best]) / (other - best)
    found: dict[str, Any] = {"curves": [sorted((x, gap + target) for x, gap in gaps.items())]}
    if abs(gaps[best]) > 2 * TOLERANCE:
        return found | {"feasible": [bounds] * all(gap > 0 for gap in gaps.values())}
    ends = sorted(float(best + (target + special.ndtri(pf)) / slope) for pf in result.interval)
    feasible = (best, bounds[1]) if slope > 0 else (bounds[0], best)
    return found | {"intervals": [tuple(ends)], "feasible": [feasible]}
