"""Statistics of runs on problems that each have a reference of their own."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any
from unittest import mock

import numpy as np

import surrel as sr
from cases.shared.common import CASES, over_seeds, peak_megabytes
from cases.shared.repeats import side_by_side
from cases.shared.witness import TOLERATED, dropped, witnessed
from surrel.catalog import Entry
from surrel.evaluation.runner import Runner

# The default was developed on lower seeds than these.
FIRST_SEED = 7_200_000
# An entry, or what makes it from the seed; and the seed.
Job = tuple[Entry | Callable[[int], Entry], int]


@contextlib.contextmanager
def own_time() -> Iterator[Callable[[], float]]:
    """Give a clock of the processor time inside the block, without that of the model's runs."""
    start, execute, in_model = time.process_time(), Runner._execute, []

    def timed(*arguments: Any, **options: Any) -> None:
        before = time.process_time()
        execute(*arguments, **options)
        in_model.append(time.process_time() - before)

    with mock.patch.object(Runner, "_execute", timed):
        yield lambda: time.process_time() - start - sum(in_model)


def analyses(
    jobs: Iterable[Job], method: Any = "adaptive", *, witness: bool = False, **settings: Any
) -> list[sr.Result]:
    """The results, in units of their references. Their details hold what else was measured.

    `seconds` is processor time, without that of an external solver.
    """
    listed = list(jobs)

    def analyse(number: int) -> sr.Result:
        entry, seed = listed[number]
        entry = entry if isinstance(entry, Entry) else entry(seed)
        problem, pf, start = entry.problem, entry.pf, time.process_time()
        with witnessed() as seen:
            result = sr.estimate(problem, method, rng=seed, store=False, **settings)
        details = {"seconds": time.process_time() - start, "peak_mb": peak_megabytes()}
        details |= {"rounds": result.details.get("rounds", 0), "name": entry.name}
        low, high = result.interval or (0, 1)
        details["width"] = high / low if low > 0 and high < 1 else math.inf
        if witness and result.status == "ok":
            details["dropped"] = dropped(problem, result, seen) > TOLERATED
        interval = result.interval and (low / pf, high / pf)
        resting = result.failed_probability and result.failed_probability / pf
        changes = {"interval": interval, "sample": None, "failed_probability": resting}
        return dataclasses.replace(result, pf=result.pf / pf, details=details, **changes)

    return side_by_side(analyse, len(listed))


def summed_up(results: Sequence[sr.Result]) -> dict[str, Any]:
    def each(key: str) -> list[Any]:
        return [result.details.get(key, 0) for result in results]

    found, trusted = over_seeds(results, 1.0), [r for r in results if r.status == "ok"]
    given = [r.interval for r in results if r.interval and r.interval[0] > 0]
    errors = np.array([result.pf - 1 for result in trusted] or [np.nan])
    return {key: found[key] for key in ("runs", "bias", "rmse", "coverage", "ok", "calls")} | {
        "most_calls": max(result.calls for result in results),
        "gradient_calls": found["gradient_calls"],
        "rounds": np.median(each("rounds")),
        "ok_bias": errors.mean(),
        "far_off": int(np.sum(np.abs(errors) > 0.3)),
        "too_low": sum(result.interval[1] < 0.9 for result in trusted),
        "dropped": sum(each("dropped")),
        "dropped_in": [r.details["name"] for r in results if r.details.get("dropped")],
        "given": len(given),
        "held": sum(low <= 1 <= high for low, high in given),
        "two_bounds": int(np.isfinite(each("width")).sum()),
        "within_ten": sum(width <= 10 for width in each("width")),
        "width": np.median(each("width")),
        "cov": np.median([result.cov or math.inf for result in results]),
        "regions": np.median([len(result.regions) for result in results]),
        "resting": [r.failed_probability for r in results if r.failed_probability is not None],
        "seconds": np.median(each("seconds")),
        "most_seconds": max(each("seconds")),
        "peak_mb": round(max(each("peak_mb"))),
    }


def measure(jobs: Iterable[Job], method: Any = "adaptive", **settings: Any) -> dict[str, Any]:
    return summed_up(analyses(jobs, method, **settings))


def box(entry: Entry) -> Entry:
    """The entry with its limit state as a black box."""
    return Entry(entry.name, entry.black_box, entry.pf, entry.source)


def study(path: str, **constants: float) -> sr.Problem:
    """The problem of a study in cases/, with other values of some constants."""
    problem = sr.load_study(CASES / path).problem
    return problem.replace(variables=problem.variables | constants)


def seeds(count: int, row: int = 0) -> range:
    """Each row of a table has seeds of its own, so that their misses are independent."""
    return range(FIRST_SEED + 1000 * row, FIRST_SEED + 1000 * row + count)


def repeat(
    entry: Entry, count: int, row: int = 0, method: Any = "adaptive", **settings: Any
) -> dict[str, Any]:
    return measure(((entry, seed) for seed in seeds(count, row)), method, **settings)
