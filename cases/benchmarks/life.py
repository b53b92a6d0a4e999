"""Service life and updating against independent references.

The part `frame` needs CalculiX, and `rival` the extra `benchmark`.
"""

import dataclasses
import math
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

import surrel as sr
from cases.problems import life_problems, life_references
from cases.problems.life_problems import Case
from cases.problems.life_references import annual
from cases.shared import common
from cases.shared.measure import own_time, seeds, study
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows, column, side_by_side

SEEDS, SOLVER_SEEDS = 20, 5
# An annual pf is compared where it is above this share of the greatest.
_COUNTS = 0.01


def _judged(result: sr.Result, case: Case) -> dict[str, Any]:
    def holds(interval: Any, exact: float) -> bool:
        return bool(interval and interval[0] <= exact <= interval[1])

    least = _COUNTS * max(case.annual.values(), default=0)
    years = {int(year) - 1: pf for year, pf in case.annual.items() if pf > least and result.life}
    errors = [abs((result.life.annual[i] or 0) / pf - 1) for i, pf in years.items()]
    return {
        "calls": result.calls,
        "ok": result.status == "ok",
        "error": result.pf / case.pf - 1,
        "held": result.has_estimate and holds(result.interval, case.pf),
        "prior_held": bool(
            case.prior and result.prior and holds(result.prior.interval, case.prior)
        ),
        "years": len(years),
        "years_near": sum(error <= 0.2 for error in errors),
        "years_held": sum(holds(result.life.annual_intervals[i], pf) for i, pf in years.items()),
        "worst_year": max(errors, default=0.0),
    }


def _summed(runs: Rows) -> dict[str, Any]:
    errors = np.array(column(runs, "error"))
    counted = ("ok", "held", "prior_held", "years", "years_near", "years_held")
    return {
        "runs": len(runs),
        "calls": np.median(column(runs, "calls")),
        "bias": errors.mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        **{key: sum(column(runs, key)) for key in counted},
        "worst_year": max(column(runs, "worst_year")),
        "seconds": np.median(column(runs, "seconds")),
    }


def _measured(make: Callable[[int], Case], count: int, row: int) -> dict[str, Any]:
    def analyse(number: int) -> dict[str, Any]:
        case = make(seed := seeds(count, row)[number])
        with own_time() as seconds:
            result = sr.estimate(case.problem, rng=seed, max_calls=600)
        return _judged(result, case) | {"seconds": seconds()}

    return _summed(side_by_side(analyse, count))


def with_curves() -> dict[str, Case]:
    """The published cases, with an annual pf for every year where there is a reference."""
    found = life_problems.cases()
    for name, cumulative, first in (
        ("ageing beam", life_references.beam_curve(0, measured=False), 1),
        ("survived 30 years", life_references.beam_curve(30, measured=False), 31),
        ("and was measured", life_references.beam_curve(30, measured=True), 31),
        ("Sudret", life_references.sudret_curve(), 1),
        ("corroding beam", life_references.corroding_curve(), 1),
    ):
        found[name] = dataclasses.replace(found[name], annual=annual(cumulative, first))
    return found


def published(quick: bool) -> Rows:
    """Problems of the literature, and an ageing beam."""
    listed = {"dike": life_problems.cases()["dike"]} if quick else with_curves()
    return [
        {"problem": name, "pf": case.pf, "prior": case.prior}
        | _measured(lambda _, case=case: case, 2 if quick else SEEDS, row)
        for row, (name, case) in enumerate(listed.items(), 100)
    ]


def drawn(quick: bool) -> Rows:
    """Each seed draws a problem of its own."""
    kinds = {
        "lives": life_references.drawn_life,
        "updates": life_references.drawn_update,
        "peaks": life_references.drawn_peaks,
    }
    return [
        {"problem": name} | _measured(make, 2 if quick else SEEDS, row)
        for row, (name, make) in enumerate(kinds.items(), 120)
    ]


def frame(quick: bool) -> Rows:
    """The three stages of the tutorial, with one store. The calls are those that were paid for."""
    problem = study("examples/existing-structure/study.toml")
    curves, error = life_references.frame_curves(problem)
    inspected = [sr.observation(survived=30), sr.observation(of="loss", value=5, std=0.5, at=30)]
    tested = [*inspected, sr.observation(when="proof_stress < strength", at=30)]
    stages = {"as built": [], "inspected": inspected, "proof-loaded": tested}

    def assess(number: int) -> Rows:
        rows, seed = [], seeds(SOLVER_SEEDS, 30)[number]
        with tempfile.TemporaryDirectory() as store:
            for seen, curve in zip(stages.values(), curves, strict=True):
                case = Case(problem, curve[-1], curves[0][-1], annual(curve, 61 - len(curve)))
                with own_time() as seconds:
                    result = sr.estimate(problem.replace(observations=seen), rng=seed, store=store)
                paid = result.calls - result.stored_calls + result.spot_checks
                rows.append(_judged(result, case) | {"calls": paid, "seconds": seconds()})
        return rows

    runs = side_by_side(assess, 1 if quick else SOLVER_SEEDS)
    most = max(sum(column(rows, "calls")) for rows in runs)
    return [
        {"problem": name, "pf": curve[-1], "fit": error, "most_in_all": most} | _summed(list(rows))
        for name, curve, rows in zip(stages, curves, zip(*runs, strict=True), strict=True)
    ]


def long_life(quick: bool) -> Rows:
    """The ageing beam, for 10 years and for 100. One analysis runs at a time."""
    rows = []
    for end in (10, 100):
        problem, runs = life_problems.beam().replace(time=sr.Time(end=end)), []
        for seed in seeds(1 if quick else SOLVER_SEEDS, 40):
            with own_time() as clock:
                runs.append((sr.estimate(problem, rng=seed).calls, clock()))
        calls, seconds = np.median(runs, axis=0)
        most = {"most_seconds": np.max(runs, axis=0)[1], "peak_mb": common.peak_megabytes()}
        rows.append({"years": end, "calls": calls, "seconds": seconds} | most)
    return rows


def rival(quick: bool) -> Rows:
    """OpenTURNS on Sudret's problem, with 51 instants. Each instant of each life is a call.

    Its Monte Carlo on a process event stops at a CoV of 5%. For subset sampling, the process is
    written as a vector of its Karhunen-Loeve terms.
    """
    import openturns as ot

    grid, exact = ot.RegularGrid(0, 1, 51), life_problems.cases()["Sudret"].pf
    kernel = ot.SquaredExponential([10 / math.sqrt(2)], [0.5])
    expansion = ot.KarhunenLoeveP1Algorithm(grid, kernel, 1e-6)
    expansion.run()
    modes = np.array(expansion.getResult().getScaledModesAsProcessSample())[:, :, 0]

    def least(u: Any) -> Any:
        u = np.array(u)
        return np.min(2 + 0.3 * u[:, :1] - np.arange(51) / 100 - u[:, 1:] @ modes, 1, keepdims=True)

    def on_process() -> tuple[Any, int]:
        trend = ot.TrendTransform(ot.SymbolicFunction("t", "2 - 0.01 * t"), grid)
        strength = ot.SquaredExponential([1e6], [0.3])
        both = ot.AggregatedProcess(
            [ot.GaussianProcess(trend, strength, grid), ot.GaussianProcess(kernel, grid)]
        )
        g = ot.CompositeProcess(
            ot.ValueFunction(ot.SymbolicFunction(["r", "s"], ["r - s"]), grid), both
        )
        event = ot.ProcessEvent(g, ot.Interval([-1e9], [0]))
        method = ot.ProbabilitySimulationAlgorithm(event)
        method.setBlockSize(100)
        method.setMaximumOuterSampling(10**4)
        method.setMaximumCoefficientOfVariation(0.05)
        method.run()
        return method.getResult(), 100 * method.getResult().getOuterSampling()

    def by_subsets() -> tuple[Any, int]:
        g = ot.PythonFunction(1 + len(modes), 1, func_sample=least)
        margin = ot.CompositeRandomVector(g, ot.RandomVector(ot.Normal(1 + len(modes))))
        method = ot.SubsetSampling(ot.ThresholdEvent(margin, ot.Less(), 0))
        method.setBlockSize(100)
        method.setMaximumOuterSampling(60)
        method.run()
        return method.getResult(), g.getEvaluationCallsNumber()

    rows = []
    for name, analyse in (("Monte Carlo", on_process), ("subset sampling", by_subsets)):
        runs = []
        for seed in seeds(2 if quick else SEEDS, 50):
            ot.RandomGenerator.SetSeed(seed)
            result, lives = analyse()
            error = result.getProbabilityEstimate() - exact
            half = 1.96 * result.getStandardDeviation()
            runs.append((51 * lives, error / exact, abs(error) <= half))
        calls, errors, held = np.array(runs).T
        found = {"calls": np.median(calls), "rmse": np.sqrt(np.mean(errors**2))}
        rows.append({"method": name, "runs": len(runs), "held": int(held.sum())} | found)
    return rows


if __name__ == "__main__":
    parts = (published, drawn, frame, long_life, rival)
    run_parts("life", __doc__, parts, lambda: None, slow=("frame", "long_life", "rival"))
