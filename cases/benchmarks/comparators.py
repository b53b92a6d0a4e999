"""Coverage, error and cost of the comparators, with their defaults, on the public problems.

The limit states are black boxes. Which problems a method suits is settled beforehand, by the
limits that the manual states; the others are run too, to see whether the method owns up.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import surrel as sr
from cases.shared import repeats
from cases.shared.common import FIGURES, arguments, load, over_seeds, save, show
from surrel import catalog
from surrel.methods.base import Method
from surrel.report.style import figure

SEEDS, FIRST_SEED = 20, 2000
# A branch that misleads a level method; a failed origin; a jump in g.
MISLEADING, SURROUNDED, JUMP = {"RP110"}, {"RP63"}, {"RP77"}
# Failure regions that rays leave again, or that magnifying empties.
BOUNDED = {
    "RP53",
    "RP54",
    "RP55",
    "RP57",
    "RP77",
    "cantilever-2d",
    "damped-osc-15",
    "damped-osc-27.5",
}

Suits = Callable[[catalog.Entry], bool]


def _suits(unsuited: set[str], most_variables: int = 1000) -> Suits:
    return lambda entry: entry.name not in unsuited and entry.problem.dimension <= most_variables


METHODS: dict[str, tuple[Method, Suits]] = {
    "mc": (sr.MonteCarlo(), lambda entry: entry.pf > 1e-3),
    "subset": (sr.SubsetSimulation(), _suits(MISLEADING)),
    "sis": (sr.SIS(), _suits(MISLEADING)),
    "sis, mixture": (sr.SIS(move="mixture"), _suits(MISLEADING, 10)),
    "sdis": (sr.SDIS(), _suits(BOUNDED)),
    "sdis, mixture": (sr.SDIS(move="mixture"), _suits(BOUNDED, 10)),
    "importance": (sr.ImportanceSampling(), _suits(SURROUNDED)),
    "line": (sr.LineSampling(), _suits(SURROUNDED | JUMP)),
    "radial": (sr.RadialSampling(), _suits(JUMP, 3)),
    "directional": (sr.DirectionalSampling(), _suits(JUMP, 3)),
    "form": (sr.FORM(), _suits(set())),
    "sorm": (sr.SORM(), _suits(set())),
}
# On a problem that it doesn't suit, a method gets fewer runs, and a cap on their calls.
UNSUITED_SEEDS, UNSUITED_CALLS = 10, 100_000


def measure(label: str, entry: catalog.Entry, quick: bool) -> list[Any]:
    """`[suited, runs, covered, ok, ok but not covered, median calls, RMSE]`."""
    method, suits = METHODS[label]
    problem, suited = entry.black_box(), suits(entry)
    count = 2 if quick or label in ("form", "sorm") else SEEDS if suited else UNSUITED_SEEDS
    first = FIRST_SEED + SEEDS * catalog.names("public").index(entry.name)
    results = repeats.runs(problem, method, count, first, None if suited else UNSUITED_CALLS)
    found, trusted = over_seeds(results, entry.pf), [r for r in results if r.status == "ok"]
    wrong = sum(not r.interval[0] <= entry.pf <= r.interval[1] for r in trusted if r.interval)
    covered = round(found["coverage"] * count)
    return [suited, count, covered, len(trusted), wrong, found["calls"], round(found["rmse"], 4)]


def _table(rows: dict[str, str], suited: bool) -> dict[str, Any]:
    table = {name: np.array(row.split(), dtype=float) for name, row in rows.items()}
    return {name: row[1:] for name, row in table.items() if row[0] == suited}


def suited_rows(rows: dict[str, str]) -> repeats.Rows:
    """One method's saved figures for the problems that it suits."""
    return [
        {"problem": name, "coverage": covered / runs, "calls": calls, "rmse": rmse}
        for name, (runs, covered, _, _, calls, rmse) in _table(rows, True).items()
    ]


def report(data: dict[str, dict[str, str]]) -> None:
    lines = []
    for label, rows in data.items():
        suited, others = _table(rows, True), _table(rows, False)
        runs, covered, ok, _, calls, rmse = np.array(list(suited.values())).T
        worst = list(suited)[int(np.argmin(covered / runs))]
        lines.append([label, len(suited), covered.sum() / runs.sum(), ok.sum() / runs.sum()])
        lines[-1] += [f"{min(covered / runs):.2f} {worst}", f"{np.median(calls):,.0f}"]
        lines[-1] += [float(np.median(rmse)), float(rmse.max())]
        unsuited = np.sum([*others.values(), np.zeros(6)], axis=0)
        lines[-1].append(f"{unsuited[3]:.0f} of {unsuited[0]:.0f}")
    header = ["", "suited", "coverage", "ok", "least coverage", "median calls", "median RMSE"]
    show("Comparators", [*header, "worst RMSE", "unsuited: ok but not covered"], lines)


def draw() -> None:
    data = load("comparators")
    with figure(FIGURES / "comparators.png", 1, 2, size=(9, 4.4), sharey=True) as (cost, error):
        for place, rows in enumerate(data.values()):
            *_, calls, rmse = np.array(list(_table(rows, True).values())).T
            for axes, values in ((cost, calls), (error, np.clip(rmse, 1e-3, 100))):
                axes.plot(values, np.full(len(values), place), "C0o", alpha=0.35)
                axes.plot(np.median(values), place, "C1|", markersize=16, markeredgewidth=2.5)
        cost.set(xscale="log", xlabel="calls", yticks=range(len(data)), yticklabels=list(data))
        cost.invert_yaxis()
        error.set(xscale="log", xlabel="relative RMSE, clipped to [0.001, 100]")
        cost.figure.suptitle(
            "One dot for each problem that the method suits; the bar is the median"
        )


def main() -> None:
    quick = arguments(__doc__).parse_args().quick
    entries = [catalog.get(name) for name in catalog.names("public")[: 4 if quick else None]]
    data = {}
    for label in METHODS:
        rows = {entry.name: measure(label, entry, quick) for entry in entries}
        data[label] = {name: " ".join(f"{x:g}" for x in row) for name, row in rows.items()}
        if not quick:
            save("comparators", data)
    report(data)
    if not quick:
        draw()


if __name__ == "__main__":
    main()
