"""Statistics of runs on problems that each have a reference of their own."""

import dataclasses
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

import surrel as sr
from cases.common import over_seeds, peak_megabytes
from surrel.catalog import Entry

# The default was developed on lower seeds than these.
FIRST_SEED = 2_000_000


def measure(
    jobs: Iterable[tuple[Entry, int]], method: Any = "adaptive", **settings: Any
) -> dict[str, Any]:
    """Of `(entry, seed)` runs. `seconds` is processor time, without that of an external solver."""
    results, seconds = [], []
    for entry, seed in jobs:
        problem, pf, start = entry.problem, entry.pf, time.process_time()
        result = sr.estimate(problem, method, rng=seed, store=False, **settings)
        seconds.append(time.process_time() - start)
        interval = result.interval and (result.interval[0] / pf, result.interval[1] / pf)
        resting = result.failed_probability and result.failed_probability / pf
        changes = {"interval": interval, "sample": None, "failed_probability": resting}
        results.append(dataclasses.replace(result, pf=result.pf / pf, **changes))
    found = over_seeds(results, 1.0)
    bounded = [result.interval for result in results if result.interval]
    return {key: found[key] for key in ("runs", "bias", "rmse", "coverage", "ok", "calls")} | {
        "most_calls": max(result.calls for result in results),
        "gradient_calls": found["gradient_calls"],
        "rounds": np.median([result.details.get("rounds", 0) for result in results]),
        "too_low": sum(r.status == "ok" and r.interval[1] < 0.9 for r in results if r.interval),
        "given": sum(low > 0 for low, _ in bounded),
        "held": sum(0 < low <= 1 <= high for low, high in bounded),
        "regions": np.median([len(result.regions) for result in results]),
        "resting": [r.failed_probability for r in results if r.failed_probability is not None],
        "seconds": np.median(seconds),
        "peak_mb": round(peak_megabytes()),
    }


def seeds(count: int, row: int = 0) -> range:
    """Each row of a table has seeds of its own, so that their misses are independent."""
    return range(FIRST_SEED + 1000 * row, FIRST_SEED + 1000 * row + count)


def repeat(
    entry: Entry, count: int, row: int = 0, method: Any = "adaptive", **settings: Any
) -> dict[str, Any]:
    return measure(((entry, seed) for seed in seeds(count, row)), method, **settings)
