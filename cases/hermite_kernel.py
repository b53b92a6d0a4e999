"""The expansion kernel beside chaospy, and the memory of a 1e-12 case at the paper's sizes."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import surrel as sr
from cases import common, li_li_xiu
from surrel import catalog


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    values = work()
    return time.process_time() - start, values


def working_megabytes(expansion: sr.pce.Expansion, u: np.ndarray) -> float:
    """The most memory in use during a call, but for the points and the values."""
    tracemalloc.start()
    size = expansion(u).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - size) / 1e6


def peak_megabytes(samples: int) -> float:
    """The whole process's peak after the audited hybrid on the 1e-12 case with most variables."""
    name = "lognormal-sum-160"
    method = sr.Hybrid(
        li_li_xiu.surrogate(name, 7),
        samples=samples,
        final_samples=2 * samples,
        elite_fraction=li_li_xiu.ELITE_FRACTION,
    )
    sr.estimate(catalog.get(name).problem, method, rng=1)
    return common.peak_megabytes()


def main() -> None:
    quick = common.arguments(__doc__).parse_args().quick
    count = 100_000 if quick else 1_000_000
    found = {"points": count, "peak MB at 1e-12": peak_megabytes(count // 2)}
    expansion = sr.pce.project(catalog.get("ode-system-0.5").problem, order=5)
    polynomial, u = expansion.to_chaospy(), np.random.default_rng(0).standard_normal((count, 5))
    columns, ours, theirs = np.ascontiguousarray(u.T), [], []
    with threadpool_limits(1):
        for _ in range(3):
            ours.append(timed(lambda: expansion(u)))
            theirs.append(timed(lambda: polynomial(*columns)))
    seconds = [min(seconds for seconds, _ in runs) for runs in (ours, theirs)]
    found |= {
        "surrel seconds": seconds[0],
        "chaospy seconds": seconds[1],
        "speed-up": seconds[1] / seconds[0],
        "largest difference": float(np.abs(ours[0][1] - theirs[0][1]).max()),
        "working MB, a hundredth of the points": working_megabytes(expansion, u[: count // 100]),
        "working MB, all points": working_megabytes(expansion, u),
    }
    common.show("Five variables at order 5", ["figure", "value"], list(found.items()))
    if not quick:
        common.save("hermite_kernel", found)


if __name__ == "__main__":
    main()
