"""The cross-entropy methods with their defaults: coverage, modes found, and reach in dimension."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

import surrel as sr
from cases.shared.common import FIGURES, load
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows, column, runs, summary, where
from surrel import catalog
from surrel._types import Array
from surrel.catalog.uribe import plane
from surrel.evaluation.evaluator import Evaluator
from surrel.report.style import figure

NAMES = ("ce", "ce-gm", "ice", "ice-gm", "ice-vmfnm", "icered")
# The limits that the manual states. One failure mode hides a steeper one from every level method,
# and iCEred's one Gaussian is for one failure region.
MISLEADING = {"RP110"}
SEVERAL_REGIONS = {"RP33", "RP55", "RP57", "RP75", "RP111", "four-branch-6", "four-branch-7"}


def public(quick: bool) -> Rows:
    """The 25 public problems. iCEred runs on finite differences."""
    rows = []
    for index, name in enumerate(catalog.names("public")[: 3 if quick else None]):
        entry = catalog.get(name)
        for method in NAMES:
            results = runs(entry.problem, method, 2 if quick else 30, first=1000 * (index + 1))
            rows.append({"problem": name, "method": method} | summary(results, entry.pf))
    return rows


def reach(quick: bool) -> Rows:
    """A plane at beta = 3.5 in many variables. Only iCEred uses its gradient."""
    pf, rows = float(special.ndtr(-3.5)), []
    for d, seeds in ((10, 60), (30, 60), (100, 60), (1000, 3))[: 1 if quick else None]:
        for method in ("ce", "ce-vmfm", "ice", "ice-vmfnm", "icered"):
            results = runs(plane(d), method, 2 if quick else seeds)
            rows.append({"d": d, "method": method} | summary(results, pf))
    return rows


def _quadrant(u: Array) -> Any:
    return np.argmax(
        [u[:, 0] + u[:, 1], -u[:, 0] - u[:, 1], u[:, 0] - u[:, 1], u[:, 1] - u[:, 0]], 0
    )


# For each problem, the number of the mode that a point belongs to.
MODES: dict[str, Callable[[Array], Any]] = {
    "song-parabola": lambda u: (u[:, 0] > 0.1).astype(int),
    "song-series": _quadrant,
    "song-two-planes": lambda u: (u.sum(axis=1) > 0).astype(int),
}


def _mode_probabilities(name: str) -> Array:
    entry = catalog.get(name)
    if entry.problem.dimension > 2:
        return np.full(2, entry.pf / 2)
    line = np.arange(-7, 7, 0.01)
    u = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    u = u[Evaluator(entry.problem)(u) <= 0]
    return np.bincount(MODES[name](u), np.exp(-(u**2).sum(axis=1) / 2)) * 0.01**2 / (2 * np.pi)


def modes(quick: bool) -> Rows:
    """The share of runs that put the probability of every mode within a factor of 2."""
    methods = {name: name for name in ("ce-gm", "ce-vmfm", "ice-gm", "ice-vmfnm")}
    methods |= {"icered, gm": sr.ICEred(family="gm")}
    rows = []
    for name, mode_of in MODES.items():
        entry, exact = catalog.get(name), _mode_probabilities(name)
        for label, method in methods.items():
            seeds = 100 if entry.problem.dimension == 2 or "vmf" in label else 40
            results, found = [], []
            for seed in range(500, 502 if quick else 500 + seeds):
                result = sr.estimate(entry.problem, method, rng=seed)
                sample = result.sample
                assert sample is not None
                terms = sample.weights * (sample.g <= 0)
                ratios = np.bincount(mode_of(sample.points), terms, len(exact)) / exact
                found.append(np.all((ratios > 0.5) & (ratios < 2)))
                results.append(dataclasses.replace(result, sample=None))
            row = {"problem": name, "method": label, "all_modes": np.mean(found)}
            rows.append(row | summary(results, entry.pf))
    return rows


def _rmse(row: dict[str, Any]) -> float:
    """The relative RMSE, from the bias and the sample CoV."""
    return math.hypot(row["bias"], row["cov"] * (1 + row["bias"]) * math.sqrt(1 - 1 / row["runs"]))


def suited_rows(rows: Rows, method: str) -> Rows:
    """The method's rows for the public problems that it suits."""
    unsuited = MISLEADING | SEVERAL_REGIONS if method == "icered" else MISLEADING
    own = where(rows, method=method)
    return [row | {"rmse": _rmse(row)} for row in own if row["problem"] not in unsuited]


def draw() -> None:
    rows = load("cross_entropy")["public"]
    problems = column(where(rows, method="ce"), "problem")
    table = np.array([column(where(rows, method=name), "coverage") for name in NAMES])
    with figure(FIGURES / "cross-entropy-coverage.png", size=(11, 3.8)) as ax:
        ax.imshow(table, cmap="Oranges_r", vmin=-0.3, vmax=0.95, aspect="auto")
        for (row, place), share in np.ndenumerate(table):
            ax.text(place, row, f"{100 * share:.0f}", ha="center", va="center", fontsize=9)
        ax.set_xticks(range(len(problems)), problems, rotation=45, ha="right")
        ax.set_yticks(range(len(NAMES)), NAMES)
        ax.set_title("Runs whose 95% interval covers the truth, in percent of 30")
        ax.grid(False)


if __name__ == "__main__":
    run_parts("cross_entropy", __doc__, (public, reach, modes), draw)
