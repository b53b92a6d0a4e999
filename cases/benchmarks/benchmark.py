"""The default method with its defaults: beside OpenTURNS and Pystra, and on harder problems.

The rivals' figures are those that `peer.py` and `pystra_rival.py` saved. Limit states are
black boxes, unless a row says otherwise.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

import surrel as sr
from cases.problems import generated, spoiled, systems
from cases.shared.common import FIGURES, load
from cases.shared.measure import box, measure, repeat, seeds
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows, column
from surrel import catalog
from surrel.catalog import Entry
from surrel.catalog.uribe import plane
from surrel.report.style import figure

SEEDS = 10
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


def _group(entries: list[Entry], quick: bool) -> Rows:
    return [
        {"problem": entry.name, "d": entry.problem.dimension, "pf": entry.pf}
        | repeat(box(entry), 2 if quick else SEEDS, row)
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
    return [
        {"kind": kind, "d": d}
        | measure((generated.entry(kind, d, seed), seed) for seed in seeds(2 if quick else 20))
        for kind in generated.KINDS
        for d in (2, 5, 10, 20)[: 1 if quick else None]
    ]


def hidden(quick: bool) -> Rows:
    """A steep second branch that carries half of pf, and that g gives no hint of."""
    return [
        {"form": form, "d": d}
        | repeat(systems.hidden(d, as_condition=form == "or"), 1 if quick else count, d)
        for form, d, count in (("or", 5, 20), ("box", 5, 100), ("box", 10, 40), ("box", 20, 20))
    ]


def batches(quick: bool) -> Rows:
    """Rounds of runs, which are the wall time where a batch runs side by side."""
    entries = [box(catalog.get(name)) for name in ("RP8", "four-branch-7", "truss")]
    entries.append(spoiled.standard("collapses", 0))
    return [
        {"problem": entry.name, "batch": size}
        | repeat(entry, 1 if quick else 5, row, sr.AdaptiveHybrid(batch=size))
        for row, entry in enumerate(entries)
        for size in (4, 16, 32)
    ]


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
        {"problem": name, "d": problem.dimension}
        | repeat(Entry(name, lambda problem=problem: problem, pf, ""), 2 if quick else 5, row)
        for row, (name, (problem, pf)) in enumerate(cases.items())
    ]


def fallbacks(quick: bool) -> Rows:
    """Samplers to fall back on among many variables. `cost` is the calls for an RMSE of 5%."""
    rows = []
    for name in ("cheng-two-planes-300", "vibration-first-passage", "RP63"):
        entry = catalog.get(name)
        for method in ("ice-vmfnm", "ice-gm", "ce-vmfm", "subset", "sdis"):
            found = repeat(box(entry), 2 if quick else 10, 0, method)
            cost = found["calls"] * max(found["rmse"] / 0.05, 1) ** 2
            rows.append({"problem": name, "method": method, "cost": round(cost)} | found)
    return rows


def draw() -> None:
    rows, peers = sorted(load("benchmark")["public"], key=lambda row: row["calls"]), load("peer")
    rivals = load("pystra")
    unfinished = {"calls": np.nan, "rmse": np.nan}
    sets = {
        "surrel's default": ("o", rows),
        "OpenTURNS's best sampler for the problem": (
            "s",
            [peers[row["problem"]][best(peers[row["problem"]])] for row in rows],
        ),
        "Pystra's active learning, where it finished": (
            "^",
            [
                each if each["finished"] == each["runs"] else unfinished
                for each in (rivals[row["problem"]] for row in rows)
            ],
        ),
    }
    places = np.arange(len(rows))
    with figure(FIGURES / "benchmark.png", 1, 2, size=(9.5, 6.8), sharey=True) as (calls, error):
        for ax, key, scale in ((calls, "calls", 1), (error, "rmse", 100)):
            values = scale * np.array([column(each, key) for _, each in sets.values()])
            ax.hlines(
                places,
                np.nanmin(values, axis=0),
                np.nanmax(values, axis=0),
                color="0.8",
                linewidth=1,
            )
            for (label, (marker, _)), each in zip(sets.items(), values, strict=True):
                ax.plot(each, places, marker, label=label, markersize=8 if marker == "o" else 5)
        calls.set(xscale="log", xlabel="model calls, median over seeds")
        calls.set(yticks=places, yticklabels=column(rows, "problem"), ylim=(len(rows), -1))
        error.set(xscale="log", xlabel="relative RMSE, %")
        calls.figure.legend(*calls.get_legend_handles_labels(), loc="outside upper center", ncols=3)


if __name__ == "__main__":
    parts = (public, paper, drawn, hidden, batches, many, fallbacks)
    run_parts("benchmark", __doc__, parts, draw, slow=("fallbacks",))
