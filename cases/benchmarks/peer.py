"""OpenTURNS on the public problems, through the counted black boxes that surrel is given.

Needs the extra `benchmark`. Each method has OpenTURNS's defaults, but for these:

- FORM starts at the mean with Abdo-Rackwitz. Where that fails it tries Cobyla, with ten times
  the calls and a looser tolerance. Importance sampling then runs in blocks of 20 to surrel's
  target CoV of 0.05. The other methods have no such target.
- NAIS refuses bounded variables, so it is given the event in standard normal space.
- Subset simulation draws its default 10,000 points a level in blocks of 100, a tenth of its seeds.
- Cross entropy runs twice: with its default 1,000 points a level, and with 4,000.

A run has failed if it raises, returns no positive number, or passes its cap on calls. Failed runs
count against coverage, and are left out of the calls and the RMSE. A method whose first five
runs all fail, and slowly, gets no more on that problem.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from cases.benchmarks.benchmark import best
from cases.shared.common import arguments, save, show
from surrel import Problem, catalog

SEEDS = 20
TARGET_COV = 0.05
MAX_CALLS = 200_000
# NAIS sums a kernel over every elite point, so a run that doesn't converge takes minutes.
MAX_NAIS_CALLS = 25_000


def _marginal(variable: Any) -> ot.Distribution:
    mean, std = variable.mean, variable.std
    if variable.family == "normal":
        return ot.Normal(mean, std)
    if variable.family == "lognormal":
        return ot.LogNormalMuSigma(mean, std, 0.0).getDistribution()
    if variable.family == "uniform":
        return ot.Uniform(mean - math.sqrt(3) * std, mean + math.sqrt(3) * std)
    if variable.family == "exponential":
        return ot.Exponential(1 / std, mean - std)
    raise ValueError(f"No translation for the family '{variable.family}'.")


def distribution(problem: Problem) -> ot.Distribution:
    """The problem's independent variables, as OpenTURNS knows them."""
    variables = problem.space.random.values()
    return ot.JointDistribution([_marginal(x) for x in variables for _ in range(x.dimension)])


class CountedEvent:
    """A black-box problem as an OpenTURNS `event`, counting every point that it is asked for."""

    def __init__(self, problem: Problem, max_calls: float = MAX_CALLS) -> None:
        self.problem, self.max_calls, self.calls = problem, max_calls, 0
        self.distribution = distribution(problem)
        function = ot.PythonFunction(problem.dimension, 1, func_sample=self._evaluate)
        response = ot.CompositeRandomVector(function, ot.RandomVector(self.distribution))
        self.event = ot.ThresholdEvent(response, ot.LessOrEqual(), 0.0)

    def _evaluate(self, points: Any) -> Any:
        x, space = np.asarray(points), self.problem.space
        self.calls += len(x)
        if self.calls > self.max_calls:
            raise RuntimeError("The cap on calls was passed.")
        values = {
            name: x[:, columns] if space.shapes[name] else x[:, columns.start]
            for name, columns in space.columns.items()
        }
        return self.problem.limit_state(**values)[:, None]


def _sized(algorithm: Any, samples: int, block: int) -> Any:
    algorithm.setMaximumOuterSampling(samples // block)
    algorithm.setBlockSize(block)
    return algorithm


def _subset(box: CountedEvent) -> Any:
    return _sized(ot.SubsetSampling(box.event), 10_000, 100)


def _cross_entropy(samples: int, box: CountedEvent) -> Any:
    return _sized(ot.StandardSpaceCrossEntropyImportanceSampling(box.event), samples, 100)


def _nais(box: CountedEvent) -> Any:
    box.max_calls = MAX_NAIS_CALLS
    return _sized(ot.NAIS(ot.StandardEvent(box.event)), 1000, 100)


def _form_importance(box: CountedEvent) -> Any:
    def design_point(solver: Any) -> Any:
        solver.setStartingPoint(box.distribution.getMean())
        form = ot.FORM(solver, box.event)
        form.run()
        return form.getResult()

    try:
        found = design_point(ot.AbdoRackwitz())
    except (RuntimeError, TypeError):
        solver = ot.Cobyla()
        solver.setMaximumCallsNumber(10_000)
        solver.setMaximumConstraintError(1e-3)
        found = design_point(solver)
    algorithm = _sized(ot.PostAnalyticalImportanceSampling(found), MAX_CALLS // 2, 20)
    algorithm.setMaximumCoefficientOfVariation(TARGET_COV)
    return algorithm


METHODS: dict[str, Callable[[CountedEvent], Any]] = {
    "subset simulation": _subset,
    "cross entropy": partial(_cross_entropy, 1000),
    "cross entropy, 4000": partial(_cross_entropy, 4000),
    "NAIS": _nais,
    "FORM + importance sampling": _form_importance,
}


def measure(entry: catalog.Entry, method: str, seeds: int) -> dict[str, Any]:
    problem = entry.black_box()
    calls, errors, seconds, covered = [], [], [], 0
    for seed in range(seeds):
        ot.RandomGenerator.SetSeed(seed)
        box, start = CountedEvent(problem), time.process_time()
        try:
            algorithm = METHODS[method](box)
            algorithm.run()
            result = algorithm.getResult()
            pf, length = result.getProbabilityEstimate(), result.getConfidenceLength(0.95)
        # OpenTURNS raises its invalid-argument errors as TypeError.
        except (RuntimeError, TypeError):
            pf = length = math.nan
        seconds.append(time.process_time() - start)
        if 0 < pf < math.inf:
            calls.append(box.calls)
            errors.append(pf / entry.pf - 1)
            covered += abs(pf - entry.pf) <= length / 2
        elif seed == 4 and not calls and sum(seconds) > 10:
            # Five slow failures in a row already rule the method out for this problem.
            break
    return {
        "runs": len(seconds),
        "calls": float(np.median(calls)) if calls else None,
        "rmse": float(np.sqrt(np.mean(np.square(errors)))) if calls else None,
        "coverage": covered / len(seconds),
        "failed": len(seconds) - len(calls),
        "seconds": float(np.median(seconds)),
    }


def main() -> None:
    quick = arguments(__doc__).parse_args().quick
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    data = {}
    for name in catalog.names("public")[: 3 if quick else None]:
        entry = catalog.get(name)
        data[name] = {method: measure(entry, method, 2 if quick else SEEDS) for method in METHODS}
        rows = [[method, *row.values()] for method, row in data[name].items()]
        show(f"{name}: best is {best(data[name])}", ["", *data[name]["NAIS"]], rows)
        if not quick:
            save("peer", data)
    calls = [methods[best(methods)]["calls"] for methods in data.values()]
    print(f"Median calls of the best method: {np.median(calls):,.0f}")


if __name__ == "__main__":
    main()
