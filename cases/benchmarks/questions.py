"""Sweeps, designs and quantiles against independent references.

A sweep has 10 values over about four decades of pf. Its calls are compared with the median of one
estimate of the same problem. The part `solvers` needs ngspice and the extras `opensees` and `grid`,
and the rows of the frame need CalculiX.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special

import surrel as sr
from cases.problems import parametric
from cases.shared import common
from cases.shared.measure import own_time, seeds, study
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows, column, side_by_side, where
from surrel.report.style import figure

TARGET, VALUES = 3.8, 10
# The seeds of a formula, and of a solver.
SEEDS, SOLVER_SEEDS = 20, 5
# The level of g in Dakota's short column, and the probability that g lies below it.
DAKOTA = -8.955, 4.8995e-5


def _holds(interval: Any, exact: float) -> bool:
    return bool(interval and interval[0] <= exact <= interval[1])


def _over_seeds(task: Callable[[int], dict[str, Any]], count: int, row: int) -> Rows:
    listed = seeds(count, row)
    return side_by_side(lambda number: task(listed[number]), count)


def _median(runs: Rows, key: str) -> float:
    return float(np.median(column(runs, key)))


def _totals(runs: Rows, *keys: str) -> dict[str, Any]:
    head = {"seeds": len(runs), "calls": _median(runs, "calls")}
    return head | {key: sum(column(runs, key)) for key in keys}


def _families(quick: bool) -> list[tuple[str, parametric.Family, int]]:
    """Each with its name and its seeds."""
    if quick:
        return [("column", parametric.column(), 1)]
    listed = parametric.FAMILIES.items()
    return [(name, make(), SOLVER_SEEDS if name == "frame" else SEEDS) for name, make in listed]


def _single(problem: sr.Problem, count: int, row: int) -> float:
    def estimate(seed: int) -> dict[str, Any]:
        return {"calls": sr.estimate(problem, rng=seed, store=False).calls}

    return _median(_over_seeds(estimate, count, row), "calls")


def _sweep(family: parametric.Family, kind: str, seed: int) -> dict[str, Any]:
    name, low, high = getattr(family, kind)
    values = np.linspace(low, high, VALUES)
    found = sr.sweep(family.problem, name, values, rng=seed, store=False, max_calls=1000)
    pairs = list(zip(found.results, (family.pf({name: x}) for x in found.values), strict=True))
    return {
        "calls": found.calls,
        "ok": sum(result.status == "ok" for result, _ in pairs),
        "held": sum(result.has_estimate and _holds(result.interval, pf) for result, pf in pairs),
        "errors": [(pf, result.pf / pf - 1) for result, pf in pairs],
    }


def sweeps(quick: bool) -> Rows:
    """Of a threshold and of a parameter, with a `max_calls` of 1,000."""
    rows = []
    for row, (name, family, count) in enumerate(_families(quick)):
        single = _single(family.problem, count, row)
        for kind in ("threshold", "parameter"):
            runs = _over_seeds(partial(_sweep, family, kind), count, row)
            errors = np.concatenate(column(runs, "errors"))
            head = {"problem": name, "of": kind, "single": single} | _totals(runs, "ok", "held")
            rmse = np.sqrt(np.mean(errors[:, 1] ** 2))
            rows.append(head | {"rmse": rmse, "errors": errors[: 3 * VALUES]})
    return rows


def _design(family: parametric.Family, seed: int) -> dict[str, Any]:
    name = family.parameter[0]
    found = sr.design(family.problem, {name: family.bounds}, beta=TARGET, rng=seed, store=False)
    ends = sorted(family.pf({name: end}) for end in found.intervals[name] or ())
    return {
        "calls": found.calls,
        "ok": found.status == "ok",
        "miss": abs(-special.ndtri(family.pf(dict(found.values))) - TARGET),
        "held": _holds(ends, special.ndtr(-TARGET)),
    }


def designs(quick: bool) -> Rows:
    """Of one parameter."""
    rows = []
    for row, (name, family, count) in enumerate(_families(quick), 10):
        runs = _over_seeds(partial(_design, family), count, row)
        worst = max(column(runs, "miss"))
        rows.append({"problem": name, "miss": worst} | _totals(runs, "ok", "held"))
    return rows


def short_column() -> tuple[sr.Problem, dict[str, Any], float]:
    """Kuschel and Rackwitz (1997), as Dakota's tests state it. They give 216.7 by FORM.

    The exact cost is by quadrature, at h = 25.
    """

    def margin(P: float, M: float, Y: float, b: float, h: float) -> float:
        return 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2

    def beta(b: float) -> float:
        z, weights = special.roots_hermitenorm(60)
        spread = math.sqrt(math.log1p(0.01))
        strength, load = 5 * np.exp(spread * z[:, None] - spread**2 / 2), 500 + 100 * z
        moment = b * 25**2 * strength / 4 * (1 - (load / (b * 25 * strength)) ** 2)
        chances = special.ndtr((2000 + 200 * z - moment) / (400 * math.sqrt(0.75)))
        return float(-special.ndtri(weights @ chances @ weights / weights.sum() ** 2))

    variables = {
        "P": sr.normal(mean=500, std=100),
        "M": sr.normal(mean=2000, std=400),
        "Y": sr.lognormal(mean=5, std=0.5),
        **{"b": 10.0, "h": 15.0},
    }
    problem = sr.Problem(variables, margin, correlation={("P", "M"): 0.5})
    question = {"vary": {"b": (5, 15), "h": (15, 25)}, "beta": 2.5, "cost": "b * h"}
    return problem, question, 25 * optimize.brentq(lambda b: beta(b) - 2.5, 5, 15)


def buckling_column() -> tuple[sr.Problem, dict[str, Any], float]:
    """The column under compression of UQLab's examples. Its rule h <= b is a ratio here.

    All variables are lognormal, so the optimum, a square, has a closed form.
    """
    load, means, covs = 1.4622e6, np.array([0.6, 1e4, 3e3]), np.array([0.1, 0.05, 0.01])

    def margin(k: float, E: float, L: float, b: float, ratio: float) -> float:
        return k * math.pi**2 * E * b * (ratio * b) ** 3 / (12 * L**2) - load

    spreads, powers = np.sqrt(np.log1p(covs**2)), np.array([1, 1, -2])
    fractile = powers @ (np.log(means) - spreads**2 / 2)
    fractile += special.ndtri(0.05) * np.linalg.norm(powers * spreads)
    variables: dict[str, Any] = {
        name: sr.lognormal(mean=mean, cov=cov)
        for name, mean, cov in zip("kEL", means, covs, strict=True)
    }
    problem = sr.Problem(variables | {"b": 350.0, "ratio": 0.85}, margin)
    question = {"vary": {"b": (150, 350), "ratio": (0.45, 1)}, "pf": 0.05, "cost": "ratio * b^2"}
    return problem, question, math.sqrt(12 * load / math.pi**2 / math.exp(fractile))


PUBLISHED = {"short column": short_column, "buckling column": buckling_column}


def _published(name: str, seed: int) -> dict[str, Any]:
    problem, question, exact = PUBLISHED[name]()
    found = sr.design(problem, **question, rng=seed)
    return {"calls": found.calls, "ok": found.status == "ok", "error": abs(found.cost / exact - 1)}


def published(quick: bool) -> Rows:
    """Designs of two parameters, at the least cost."""
    rows = []
    for row, name in enumerate(PUBLISHED, 20):
        runs = _over_seeds(partial(_published, name), 1 if quick else SEEDS, row)
        head = {"problem": name, "cost": PUBLISHED[name]()[2], "error": max(column(runs, "error"))}
        rows.append(head | _totals(runs, "ok"))
    return rows


def dakota() -> sr.Problem:
    """The short column at the sizes 5 by 15, whose quantiles Dakota's tests give."""
    problem = short_column()[0]
    return problem.replace(variables=problem.variables | {"b": 5.0})


def _quantile(problem: sr.Problem, of: str, tail: str, exact: float, pf: float, seed: int) -> dict:
    found = sr.quantile(problem, of, pf=pf, tail=tail, rng=seed, store=False)
    return {"calls": found.calls, "ok": found.status == "ok", "held": _holds(found.interval, exact)}


def quantiles(quick: bool) -> Rows:
    """Each beside one estimate of passing the exact level."""
    margin = dakota().limit_state
    below = dakota().replace(limit_state=lambda P, M, Y: margin(P, M, Y, 5, 15) - DAKOTA[0])
    cases = {"short column": ((dakota(), "g", "lower", *DAKOTA), below, 1 if quick else SEEDS)}
    for name in () if quick else ("curved", "column", "collapses", "kinked", "noisy"):
        family = parametric.FAMILIES[name]()
        problem, level = family.problem, float(np.mean(family.threshold[1:]))
        question = problem, problem.formula.names[0], "upper", level, family.pf({"limit": level})
        cases[name] = (
            question,
            problem.replace(variables=problem.variables | {"limit": level}),
            SEEDS,
        )
    if not quick:
        cell = study("examples/memory-cell/study.toml")
        cases["SRAM cell"] = (cell, "tw", "upper", 175e-12, 4.39e-6), cell, SOLVER_SEEDS
    return [
        {"problem": name, "single": _single(passing, count, row)}
        | _totals(_over_seeds(partial(_quantile, *question), count, row), "ok", "held")
        for row, (name, (question, passing, count)) in enumerate(cases.items(), 30)
    ]


def _curve(folder: str, name: str, values: Any, seed: int) -> dict[str, Any]:
    problem = study(f"examples/{folder}/study.toml")
    with own_time() as seconds:
        found = sr.sweep(problem, name, values, rng=seed, store=False, max_calls=1000)
    return {
        "calls": found.calls,
        "seconds": seconds(),
        "ok": sum(result.status == "ok" for result in found.results),
        "values": list(found.values),
        "curve": [(result.pf, *(result.interval or (0, 1))) for result in found.results],
    }


def _window(seed: int) -> dict[str, Any]:
    bounds, problem = {"Cc.mean": (2e-12, 4e-12)}, study("examples/op-amp/study.toml")
    found = sr.design(problem, bounds, pf=1e-4, rng=seed, store=False, max_calls=1000)
    safest = sr.design(problem, bounds, safest=True, rng=seed, store=False, max_calls=1000)
    best = {"value": safest.values["Cc.mean"], "pf": safest.result.pf, "calls": safest.calls}
    return {"calls": found.calls, "feasible": found.feasible, "safest": best}


def solvers(quick: bool) -> dict[str, Rows]:
    """The building's fragility curve, the grid against its wind farms, and the op-amp's window."""
    tasks = {
        "building": partial(_curve, "earthquake", "pga", np.arange(3, 11) / 10),
        "grid": partial(_curve, "power-grid", "farm", np.linspace(0, 600, 7)),
        "opamp": _window,
    }
    listed = [(task, seed) for task in tasks.values() for seed in seeds(SOLVER_SEEDS, 40)]
    runs = side_by_side(lambda number: listed[number][0](listed[number][1]), len(listed))
    return {name: runs[i * SOLVER_SEEDS :][:SOLVER_SEEDS] for i, name in enumerate(tasks)}


def draw() -> None:
    data = common.load("questions")
    with figure(common.FIGURES / "questions.png", 1, 2, size=(9.5, 3.8)) as (errors, curve):
        for row, marker in zip(where(data["sweeps"], of="parameter"), "os^Dv<>", strict=False):
            exact, error = np.array(row["errors"]).T
            errors.plot(exact, 100 * error, marker, markersize=3, alpha=0.7, label=row["problem"])
        errors.set(xscale="log", xlabel="exact pf", ylabel="error of pf (%)")
        errors.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2)
        run = data["solvers"]["building"][0]
        pf, low, high = np.array(run["curve"]).T
        arms = np.array([pf - low, high - pf])[:, (shown := low > 0)]
        curve.errorbar(np.array(run["values"])[shown], pf[shown], arms, fmt="o-", capsize=3)
        curve.set(yscale="log", xlabel="peak ground acceleration (g)", ylabel="pf of the building")


if __name__ == "__main__":
    parts = (sweeps, designs, published, quantiles, solvers)
    run_parts("questions", __doc__, parts, draw, slow=("solvers",))
