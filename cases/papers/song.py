"""The examples of Song's notes on importance sampling, with the notes' figures beside ours."""

import dataclasses
from typing import Any

import numpy as np
from scipy import special

import surrel as sr
from cases.shared.common import FIGURES, load
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows, column, runs, summary, where
from surrel import catalog
from surrel.catalog.uribe import plane
from surrel.evaluation.evaluator import Evaluator
from surrel.report.style import MARKERS, figure

# Calls and pf at a CoV of 10%, 5% and 3%, for one Gaussian and for the mixture.
PUBLISHED: dict[str, dict[str, list[tuple[int, float | None]]]] = {
    "parabola": {
        "gaussian": [(3400, 2.85e-3), (8400, 2.98e-3), (23_400, 2.98e-3)],
        "gm": [(803, 2.61e-3), (834, 2.49e-3), (1790, 2.85e-3)],
    },
    "noisy": {
        "gaussian": [(2100, 1.08e-3), (2300, 1.08e-3), (2900, 1.09e-3)],
        "gm": [(3100, 2.74e-3), (3300, 2.94e-3), (3900, 3.05e-3)],
    },
    "parallel": {
        "gaussian": [(5000, 7.80e-6), (19_000, 6.70e-6), (50_500, 6.48e-6)],
        "gm": [(5840, 6.30e-6), (20_900, 6.28e-6), (54_200, 6.14e-6)],
    },
    "series": {
        "gaussian": [(4500, 7.97e-4), (5500, 8.80e-4), (6500, 8.72e-4)],
        "gm": [(3030, 1.50e-3), (3348, 2.12e-3), (3943, 2.15e-3)],
    },
    "general": {"gm": [(4048, None), (4310, None), (5000, 7.82e-3)]},
}
# The mixture's calls and pf; the notes don't print the CoV.
CURVED = {"convex": (5700, 1.28e-3), "flat": (4600, 1.36e-3), "concave": (7000, 1.36e-3)}
PLANAR = ("parabola", "competing", "parallel", "series")


def _ce(family: str, target: float = 0.05) -> sr.CrossEntropy:
    return sr.CrossEntropy(family=family, samples=1000, final_samples=100, target_cov=target)


def _beside(name: str, method: Any, published: tuple[int, float | None], quick: bool) -> Any:
    entry = catalog.get(f"song-{name}")
    calls, pf = published
    return (
        {"problem": name, "family": method.family, "floor": method.variance_floor}
        | {"target": method.target_cov, "notes_calls": calls}
        | {"notes_bias": pf and pf / entry.pf - 1}
        | summary(runs(entry.problem, method, 3 if quick else 30), entry.pf)
    )


def tables(quick: bool) -> Rows:
    """The notes' tables: calls and error at a target CoV, with the guards and without."""
    rows = []
    for name, families in PUBLISHED.items():
        for family, published in families.items():
            for target, figures in zip((0.1, 0.05, 0.03), published, strict=True):
                rows.append(_beside(name, _ce(family, target), figures, quick))
            bare = dataclasses.replace(_ce(family), variance_floor=0, max_samples=50_000)
            rows.append(_beside(name, bare, published[1], quick))
    return rows + [_beside(name, _ce("gm"), figures, quick) for name, figures in CURVED.items()]


def _compare(label: Any, problem: sr.Problem, pf: float, methods: Any, seeds: int) -> Rows:
    return [
        label | {"method": name} | summary(runs(problem, method, seeds), pf)
        for name, method in methods.items()
    ]


def classic(quick: bool) -> Rows:
    """FORM, sampling around design points (Melchers) and beyond a sphere (Harbitz), and CE."""
    methods = {name: name for name in ("form", "importance", "radial")}
    methods |= {"ce": _ce("gaussian"), "ce-gm": _ce("gm")}
    rows = []
    for name in (*PLANAR, "general"):
        entry = catalog.get(f"song-{name}")
        rows += _compare({"problem": name}, entry.problem, entry.pf, methods, 2 if quick else 20)
    return rows


def planes(quick: bool) -> Rows:
    """Calls for a CoV of 5% on a plane, against its dimension and against its pf."""
    methods = {"ce-gm": _ce("gm"), "importance": "importance", "radial": "radial"}
    settings = [("dimension", d, 3) for d in (2, 5, 10, 20, 50)]
    settings += [("level", 5, beta) for beta in (1, 2, 3, 4, 5, 6, 7)]
    rows = []
    for study, d, beta in settings:
        label, pf = {"study": study, "d": d, "beta": beta}, float(special.ndtr(-beta))
        rows += _compare(label, plane(d, beta), pf, methods, 2 if quick else 10)
    return rows


def two_planes(quick: bool) -> Rows:
    """Two planes in 300 variables, at a fixed radius (vMFM-1) and at a chi radius (vMFM-2)."""
    entry = catalog.get("song-two-planes")
    methods = {
        "vMFM-1": sr.CrossEntropy(family="vmfm", radius="fixed"),
        "vMFM-2": sr.CrossEntropy(family="vmfm"),
    }
    cap = special.betainc(299 / 2, 1 / 2, 1 - 3.5**2 / 300)
    rows = _compare({}, entry.problem, entry.pf, methods, 2 if quick else 30)
    return [row | {"exact_bias": x} for row, x in zip(rows, (cap / entry.pf - 1, 0.0), strict=True)]


def samples(quick: bool) -> Rows:
    """Some of the mixture's final points."""
    rows = []
    for name in PLANAR:
        sample = sr.estimate(catalog.get(f"song-{name}").problem, "ce-gm", rng=1).sample
        assert sample is not None
        points = " ".join(f"{x:.2f}" for x in sample.points[:300].ravel())
        rows.append({"problem": name, "points": points})
    return rows


def draw() -> None:
    data = load("song")
    x, y = np.meshgrid(*[np.linspace(-8, 8, 300)] * 2)
    with figure(FIGURES / "song-samples.png", 1, 4, size=(11, 3.2), sharey=True) as axes:
        for ax, row in zip(axes, data["samples"], strict=True):
            model = Evaluator(catalog.get(f"song-{row['problem']}").problem)
            g = model(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
            ax.contourf(x, y, g, [-np.inf, 0], colors="C1", alpha=0.25)
            ax.plot(*np.array(row["points"].split(), float).reshape(-1, 2).T, ".", markersize=3)
            ax.set(title=row["problem"], xlabel="u1", aspect="equal", xlim=(-8, 8), ylim=(-8, 8))
        axes[0].set_ylabel("u2")
    with figure(FIGURES / "song-planes.png", 1, 2, size=(10, 3.8)) as axes:
        for ax, study, key in zip(axes, ("dimension", "level"), ("d", "beta"), strict=True):
            for name, mark in zip(("ce-gm", "importance", "radial"), MARKERS, strict=False):
                line = where(data["planes"], study=study, method=name)
                ax.semilogy(column(line, key), column(line, "calls"), marker=mark, label=name)
            pf = special.ndtr(-np.array(column(line, "beta"), float))
            ax.plot(column(line, key), (1 - pf) / pf / 0.05**2, "k--", label="Monte Carlo")
            ax.set(ylabel="calls for a CoV of 5%", ylim=(100, 1e7))
        axes[0].set(xscale="log", xlabel="variables, at beta = 3")
        axes[0].set_xticks([2, 5, 10, 20, 50], [2, 5, 10, 20, 50])
        axes[0].minorticks_off()
        axes[1].set(xlabel="beta, with 5 variables")
        axes[0].legend(ncols=2, loc="upper left")


if __name__ == "__main__":
    run_parts("song", __doc__, (tables, classic, planes, two_planes, samples), draw)
