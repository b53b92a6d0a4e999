"""The default method with its defaults: beside OpenTURNS, and on harder problems.

OpenTURNS's figures are those that `python -m cases.peer` saved. Limit states are black boxes,
unless a row says otherwise.
"""

import dataclasses
import math
import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import special

import surrel as sr
from cases import generated
from cases.common import FIGURES, load, over_seeds, peak_megabytes
from cases.parts import run_parts
from cases.repeats import Rows, column
from surrel import catalog
from surrel.catalog import Entry
from surrel.catalog.uribe import plane
from surrel.report.style import figure

SEEDS, FIRST_SEED = 20, 70_000
# Twice the target CoV: over 20 seeds, a method that meets the target is all but sure to pass.
ACCURATE = 0.10


def best(methods: Mapping[str, Mapping[str, Any]]) -> str:
    """OpenTURNS's best method on a problem, chosen with hindsight.

    It is the one with the fewest calls among those with a relative RMSE of 10% or less and at
    most one failed run in ten. Where there is none, it is the one with the least RMSE, and
    methods that fail more often than that come last.
    """

    def rank(name: str) -> tuple[int, float]:
        row = methods[name]
        rmse = math.inf if row["rmse"] is None else row["rmse"]
        if row["failed"] > 0.1 * row["runs"]:
            return 2, rmse
        return (0, row["calls"]) if rmse <= ACCURATE else (1, rmse)

    return min(methods, key=rank)


def _measure(jobs: Iterable[tuple[sr.Problem, float, int]], method: Any = "adaptive") -> Any:
    """Statistics of `(problem, reference, seed)` runs, each taken relative to its reference."""
    results, seconds = [], []
    for problem, pf, seed in jobs:
        start = time.process_time()
        result = sr.estimate(problem, method, rng=seed)
        seconds.append(time.process_time() - start)
        interval = result.interval and (result.interval[0] / pf, result.interval[1] / pf)
        results.append(
            dataclasses.replace(result, pf=result.pf / pf, interval=interval, sample=None)
        )
    found = over_seeds(results, 1.0)
    return {key: found[key] for key in ("runs", "bias", "rmse", "coverage", "ok", "calls")} | {
        "most_calls": max(result.calls for result in results),
        "gradient_calls": found["gradient_calls"],
        "too_low": sum(r.status == "ok" and r.interval[1] < 0.9 for r in results if r.interval),
        "seconds": np.median(seconds),
    }


def _repeat(problem: sr.Problem, pf: float, count: int, row: int, method: Any = "adaptive") -> Any:
    first = FIRST_SEED + 1000 * row
    return _measure(((problem, pf, seed) for seed in range(first, first + count)), method)


def _group(entries: list[Entry], quick: bool) -> Rows:
    return [
        {"problem": entry.name, "d": entry.problem.dimension, "pf": entry.pf}
        | _repeat(entry.black_box(), entry.pf, 2 if quick else SEEDS, row)
        | {"peak_mb": round(peak_megabytes())}
        for row, entry in enumerate(entries[: 4 if quick else None])
    ]


def public(quick: bool) -> Rows:
    """The public problems with up to 20 variables."""
    entries = map(catalog.get, catalog.names("public"))
    rows = _group([entry for entry in entries if entry.problem.dimension <= 20], quick)
    peers = load("peer")
    for row in rows:
        methods = peers[row["problem"]]
        row["peer_calls"] = methods[best(methods)]["calls"]
    ratios = np.divide(column(rows, "peer_calls"), column(rows, "calls"))
    print(
        f"Median calls {np.median(column(rows, 'calls')):.0f}, against OpenTURNS's "
        f"{np.median(column(rows, 'peer_calls')):,.0f}; median ratio {np.median(ratios):.1f}; "
        f"coverage {np.mean(column(rows, 'coverage')):.1%}; "
        f"median time {np.median(column(rows, 'seconds')):.2f} s."
    )
    return rows


def paper(quick: bool) -> Rows:
    """The ten cases of Li, Li and Xiu."""
    return _group([catalog.get(name) for name in catalog.names("li_li_xiu")], quick)


def drawn(quick: bool) -> Rows:
    """Problems drawn at random, each run once."""
    rows = []
    for kind in generated.KINDS:
        for d in (2,) if quick else (2, 5, 10, 20):
            seeds = range(FIRST_SEED, FIRST_SEED + (2 if quick else SEEDS))
            entries = ((generated.entry(kind, d, seed), seed) for seed in seeds)
            jobs = ((entry.problem, entry.pf, seed) for entry, seed in entries)
            rows.append({"kind": kind, "d": d} | _measure(jobs))
    return rows


def hidden(quick: bool) -> Rows:
    """A steep second branch that carries half of pf, and that g gives no hint of."""
    each, rows = float(special.ndtr(-4.5)), []
    for form, d, count in (("or", 5, 20), ("box", 5, 100), ("box", 10, 40), ("box", 20, 20)):
        steep = f"20 * (4.5 + sum(u[1:]) / sqrt({d - 1}))"
        variables = {"u": sr.normal(mean=0, std=1, size=d)}
        problem = sr.Problem(variables, f"4.5 - u[0] <= 0 or {steep} <= 0")
        entry = Entry("steep", lambda problem=problem: problem, 2 * each - each**2, "")
        problem = problem if form == "or" else entry.black_box()
        rows.append({"form": form, "d": d} | _repeat(problem, entry.pf, 1 if quick else count, d))
    return rows


def _without_gradient(problem: sr.Problem) -> sr.Problem:
    return sr.Problem(problem.variables, problem.limit_state, vectorized=True)


def many(quick: bool) -> Rows:
    """Many variables. The quadratic and the plate have a gradient."""
    quadratic, plate, rp63 = map(catalog.get, ("uribe-quadratic-5-1000", "plate", "RP63"))
    cases = {
        "quadratic": (quadratic.problem, quadratic.pf),
        "plane": (_without_gradient(plane(100)), float(special.ndtr(-3.5))),
    }
    if not quick:
        cases |= {"plate": (plate.problem, plate.pf), "RP63": (rp63.black_box(), rp63.pf)}
    return [
        {"problem": name, "d": problem.dimension} | _repeat(problem, pf, 2 if quick else SEEDS, row)
        for row, (name, (problem, pf)) in enumerate(cases.items())
    ]


def fallbacks(quick: bool) -> Rows:
    """Samplers to fall back on among many variables. `cost` is the calls for an RMSE of 5%."""
    rows = []
    for name in ("cheng-two-planes-300", "vibration-first-passage", "RP63"):
        entry = catalog.get(name)
        for method in ("ice-vmfnm", "ice-gm", "ce-vmfm", "subset", "sdis"):
            found = _repeat(entry.black_box(), entry.pf, 2 if quick else 10, 0, method)
            cost = found["calls"] * max(found["rmse"] / 0.05, 1) ** 2
            rows.append({"problem": name, "method": method, "cost": round(cost)} | found)
    return rows


def draw() -> None:
    rows, peers = sorted(load("benchmark")["public"], key=lambda row: row["calls"]), load("peer")
    theirs = [peers[row["problem"]][best(peers[row["problem"]])] for row in rows]
    places = np.arange(len(rows))
    with figure(FIGURES / "benchmark.png", 1, 2, size=(9, 6.5), sharey=True) as (calls, error):
        for ax, key, scale in ((calls, "calls", 1), (error, "rmse", 100)):
            ours, peer = (scale * np.array(column(each, key)) for each in (rows, theirs))
            ax.hlines(places, ours, peer, color="0.75", linewidth=1)
            ax.plot(ours, places, "o", label="surrel's default")
            ax.plot(peer, places, "s", label="OpenTURNS's best method for the problem")
        calls.set(xscale="log", xlabel="model calls, median of 20 seeds")
        calls.set(yticks=places, yticklabels=column(rows, "problem"), ylim=(len(rows), -1))
        error.set(xlabel="relative RMSE, %", xlim=(0, None))
        calls.figure.legend(*calls.get_legend_handles_labels(), loc="outside upper center", ncols=2)


if __name__ == "__main__":
    parts = (public, paper, drawn, hidden, many, fallbacks)
    run_parts("benchmark", __doc__, parts, draw, slow=("fallbacks",))
