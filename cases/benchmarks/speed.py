"""Processor time beside OpenTURNS's at equal samples on a formula, and Monte Carlo's memory.

Needs the extra `benchmark`. Each library gets the formula in its own language, and one thread.
OpenTURNS gets the faster of two block sizes. Times are the least of five runs.
They are also given for one call, since the level methods differ in their numbers of levels.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import openturns as ot

import surrel as sr
from cases.benchmarks.peer import distribution
from cases.shared.common import arguments, save, show
from surrel import catalog
from surrel.methods.base import Method

PROBLEMS = ("RP22", "RP8")
SIZES = {"mc": (100_000, 1_000_000), "subset": (10_000, 100_000), "ce": (10_000, 100_000)}

_MEMORY = """
import surrel as sr
from cases.shared.common import peak_megabytes
from surrel import catalog
method = sr.MonteCarlo(target_cov=None, max_samples={})
sr.estimate(catalog.get("RP22").problem, method, rng=1)
print(peak_megabytes())
"""


def _ours(problem: sr.Problem, name: str, size: int) -> int:
    methods: dict[str, Method] = {
        "mc": sr.MonteCarlo(target_cov=None, max_samples=size),
        "subset": sr.SubsetSimulation(samples=size),
        "ce": sr.CrossEntropy(samples=size, final_samples=size),
    }
    return sr.estimate(problem, methods[name], rng=1).calls


def _theirs(problem: sr.Problem, name: str, size: int, block: int) -> int:
    formula = str(problem.limit_state).replace("**", "^")
    function = ot.SymbolicFunction(list(problem.variables), [formula])
    response = ot.CompositeRandomVector(function, ot.RandomVector(distribution(problem)))
    algorithm = {
        "mc": lambda event: ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment()),
        "subset": ot.SubsetSampling,
        "ce": lambda event: ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.1),
    }[name](ot.ThresholdEvent(response, ot.LessOrEqual(), 0.0))
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(size // block)
    if name == "mc":
        algorithm.setMaximumCoefficientOfVariation(0.0)
    ot.RandomGenerator.SetSeed(1)
    algorithm.run()
    return size if name == "mc" else size * algorithm.getStepsNumber()


def _timed(run: Callable[[], int]) -> tuple[float, float]:
    """Seconds a run, and microseconds a call."""
    seconds = []
    for _ in range(5):
        start = time.process_time()
        calls = run()
        seconds.append(time.process_time() - start)
    return min(seconds), 1e6 * min(seconds) / calls


def peak_megabytes(points: int) -> float:
    command = [sys.executable, "-c", _MEMORY.format(points)]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def main() -> None:
    quick = arguments(__doc__).parse_args().quick
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    points = 10**6 if quick else 10**8
    # First, as a child's peak starts from its parent's.
    memory = peak_megabytes(points)
    rows: list[list[Any]] = []
    for entry in map(catalog.get, PROBLEMS):
        for name, sizes in SIZES.items():
            for size in sizes[: 1 if quick else None]:
                ours = _timed(partial(_ours, entry.problem, name, size))
                theirs = min(
                    _timed(partial(_theirs, entry.problem, name, size, block))
                    for block in {1000, size // 10}
                )
                rows.append([entry.name, name, size, ours[0], theirs[0], ours[1], theirs[1]])
    header = ["problem", "method", "samples", "seconds", "OpenTURNS", "µs a call", "OpenTURNS"]
    show("Processor time", header, rows)
    print(f"Monte Carlo with {points:.0e} points peaked at {memory:.0f} MB.")
    if not quick:
        keys = [*header[:4], "peer_seconds", "microseconds", "peer_microseconds"]
        times = [dict(zip(keys, row, strict=True)) for row in rows]
        save("speed", {"times": times, "monte_carlo_megabytes": memory})


if __name__ == "__main__":
    main()
