"""One Gaussian, a Gaussian mixture and SIS, as Geyer, Papaioannou and Straub 2019 compare them.

All take 1,000 points a level. The textbook rows are the paper's methods; the guarded ones are
surrel's defaults.
"""

from typing import Any

import numpy as np
from scipy import special

import surrel as sr
from cases.shared.common import FIGURES, load
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows, column, runs, summary, where
from surrel import catalog
from surrel.catalog.uribe import plane
from surrel.report.style import MARKERS, figure


def _ce(family: str, floor: float) -> sr.CrossEntropy:
    return sr.CrossEntropy(family=family, samples=1000, final_samples=1000, variance_floor=floor)


METHODS = {
    "one Gaussian, textbook": _ce("gaussian", 0),
    "mixture, textbook": _ce("gm", 0),
    "one Gaussian, guarded": _ce("gaussian", 1),
    "mixture, guarded": _ce("gm", 1),
    "SIS, mixture moves": sr.SIS(samples=1000, move="mixture"),
    "SIS, conditional moves": sr.SIS(samples=1000),
}


def _compare(label: dict[str, Any], problem: sr.Problem, pf: float, quick: bool) -> Rows:
    rows = []
    for name, method in METHODS.items():
        results = runs(problem, method, 2 if quick else 40)
        error = np.median([abs(result.pf / pf - 1) for result in results])
        rows.append(label | {"method": name, "median_error": error} | summary(results, pf))
    return rows


def examples(quick: bool) -> Rows:
    """The problems in two variables."""
    rows = []
    for name in ("song-parabola", "geyer-convex", "geyer-convex-and-plane", "song-series"):
        entry = catalog.get(name)
        rows += _compare({"problem": name}, entry.problem, entry.pf, quick)
    return rows


def dimensions(quick: bool) -> Rows:
    """A plane at beta = 3.5, as the dimension grows."""
    pf = float(special.ndtr(-3.5))
    return [row for d in (2, 5, 10, 20, 50, 100) for row in _compare({"d": d}, plane(d), pf, quick)]


def draw() -> None:
    rows = load("geyer")["dimensions"]
    with figure(FIGURES / "geyer.png", size=(8.5, 4)) as ax:
        for name, mark in zip(METHODS, MARKERS, strict=False):
            line = where(rows, method=name)
            ax.loglog(column(line, "d"), column(line, "median_error"), marker=mark, label=name)
        ax.set(xlabel="variables", ylabel="median relative error")
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))


if __name__ == "__main__":
    run_parts("geyer", __doc__, (examples, dimensions), draw)
