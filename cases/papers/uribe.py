"""iCEred on the plane and the quadratic: Figures 3 to 8 of Uribe et al., and its accuracy.

The figures come from the paper's own algorithm. Figures 4, 6 and 8 show surrel's defaults beside
it. The paper's curves are not tabulated, so the docs compare ours with what its text says of them.
"""

import dataclasses
import itertools
from typing import Any

import numpy as np
from scipy import special

import surrel as sr
from cases.shared.common import FIGURES, load, over_seeds
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows, column, runs, summary, where
from surrel import catalog
from surrel.catalog.uribe import plane, quadratic
from surrel.report.style import MARKERS, figure

PLANE_DIMENSIONS, QUADRATIC_DIMENSIONS = (2, 358, 1000), (2, 334, 1000)
PFS = [10.0**-k for k in range(1, 11)]
PLANE_PF = float(special.ndtr(-3.5))
QUADRATIC_PF = {k: catalog.get(f"uribe-quadratic-{k}-2").pf for k in (5, 10)}

PAPER: dict[str, Any] = {"rules": "paper", "variance_floor": 0}
ALGORITHMS = {"paper": PAPER, "surrel": {}}
STYLES: dict[str, dict[str, Any]] = {
    "paper": {"linestyle": "-"},
    "surrel": {"linestyle": ":", "fillstyle": "none"},
}
COUNTS = {"calls": "model calls", "gradient_calls": "gradient calls"}

SIZES = (100, 250, 500, 1000, 2500, 5000)
# As in the paper.
SEEDS = 100


def _averages(results: list[sr.Result], pf: float) -> dict[str, Any]:
    """Means over the runs, as the paper takes them, and the error that the runs showed."""
    found = over_seeds(results, pf)
    return {key: found[key] for key in ("runs", "bias", "cov", "claimed_cov", "coverage")} | {
        "calls": found["mean_calls"],
        "level_calls": np.mean([r.calls_by_stage["levels"] for r in results]),
        "gradient_calls": np.mean([r.gradient_calls for r in results]),
    }


def _plane_at(d: int, pf: float) -> sr.Problem:
    return plane(d, float(-special.ndtri(pf)))


def accuracy(quick: bool) -> Rows:
    """The defaults, over 100 seeds."""
    pfs = PFS[::9] if quick else PFS
    problems = [("plane", d, pf, _plane_at(d, pf)) for d in PLANE_DIMENSIONS for pf in pfs]
    for k, pf in QUADRATIC_PF.items():
        problems += [
            (f"quadratic, kappa {k}", d, pf, quadratic(d, k)) for d in QUADRATIC_DIMENSIONS
        ]
    rows = []
    for index, (name, d, pf, problem) in enumerate(problems):
        results = runs(problem, "icered", 3 if quick else 100, first=1000 * (index + 1))
        ranks = sorted({rank for result in results for rank in result.details["ranks"]})
        row = {"problem": name, "d": d, "pf": pf, "ranks": ranks} | summary(results, pf)
        rows.append(row | {"gradient_calls": np.median([r.gradient_calls for r in results])})
    return rows


def evolution(quick: bool) -> Rows:
    """Figure 3: the points of each level, in two variables."""
    rows = []
    for name, problem in (("plane", plane(2)), ("quadratic", quadratic(2))):
        batches: list[Any] = []

        def recorded(u: Any, g: Any = problem.limit_state, batches: list[Any] = batches) -> Any:
            batches.append(u[:100])
            return g(u)

        watched = sr.Problem(
            problem.variables, recorded, gradient=problem.gradient, vectorized=True
        )
        result = sr.estimate(watched, sr.ICEred(target_cov=None, **PAPER), rng=1)
        points = [" ".join(f"{x:.2f}" for x in batch.ravel()) for batch in batches]
        rows.append({"problem": name, "points": points, "basis": result.details["basis"].tolist()})
    return rows


def guard(quick: bool) -> Rows:
    """What the guard on the Gaussian changes, and what surrel's rules change, at N = 250."""
    rows = []
    for name, problem, pf in (
        ("plane", plane(2), PLANE_PF),
        ("quadratic", quadratic(2), QUADRATIC_PF[5]),
    ):
        for rules, floor in itertools.product(("paper", "surrel"), (0, 1)):
            method = sr.ICEred(rules=rules, variance_floor=floor, target_cov=None)
            found = _averages(runs(problem, method, 5 if quick else 200), pf)
            rows.append({"problem": name, "rules": rules, "floor": floor} | found)
    return rows


def indicators(quick: bool) -> Rows:
    """Figure 4: the claimed CoV without refinement, averaged over runs."""
    rows = []
    dimensions = PLANE_DIMENSIONS[: 1 if quick else None]
    for (name, options), indicator, d, n in itertools.product(
        ALGORITHMS.items(), ("normal", "logistic"), dimensions, SIZES[:4]
    ):
        method = sr.ICEred(indicator=indicator, samples=n, target_cov=None, **options)
        seeds = 2 if quick else SEEDS
        found = [_averages(runs(_plane_at(d, pf), method, seeds), pf) for pf in PFS]
        row = {"algorithm": name, "indicator": indicator, "d": d, "samples": n, "runs": seeds}
        rows.append(row | {key: column(found, key) for key in ("claimed_cov", "cov", "coverage")})
    return rows


def breakdown(quick: bool) -> Rows:
    """Figure 5: one Gaussian in the whole space, against one in the subspace."""
    rows = []
    for n in (250,) if quick else (250, 1000, 2500):
        guarded = sr.CrossEntropy(samples=n, final_samples=n)
        methods = {
            "CE, textbook": dataclasses.replace(guarded, variance_floor=0),
            "iCE, textbook": sr.ImprovedCrossEntropy(samples=n, target_cov=None, **PAPER),
            "CE, guarded": guarded,
            "iCEred": sr.ICEred(samples=n, target_cov=None, **PAPER),
        }
        for name, method in methods.items():
            for d in (2, 50) if quick else (2, 5, 10, 20, 50, 100, 358):
                results = runs(plane(d), method, 20 if d <= 100 and not quick else 5)
                rows.append({"method": name, "samples": n, "d": d} | summary(results, PLANE_PF))
    return rows


def refinement(quick: bool) -> Rows:
    """Figures 6 and 8: calls and CoV against the points at a level."""
    rows = []
    for (name, options), k in itertools.product(ALGORITHMS.items(), (0, 5, 10)):
        for d in (QUADRATIC_DIMENSIONS if k else PLANE_DIMENSIONS)[: 1 if quick else None]:
            problem, pf = (quadratic(d, k), QUADRATIC_PF[k]) if k else (plane(d), PLANE_PF)
            for n in SIZES:
                results = runs(problem, sr.ICEred(samples=n, **options), 2 if quick else SEEDS)
                row = {"algorithm": name, "curvature": k, "d": d, "samples": n}
                rows.append(row | _averages(results, pf))
    return rows


def spectra(quick: bool) -> Rows:
    """Figure 7: the last level's eigenpairs."""
    rows = []
    for d in QUADRATIC_DIMENSIONS[: 1 if quick else None]:
        for n in (100, 500, 1000):
            method = sr.ICEred(samples=n, target_cov=None, **PAPER)
            details = sr.estimate(quadratic(d), method, rng=1).details
            values, vectors = details["spectra"][-1][:8], details["basis"][:8].T.tolist()
            rows.append({"d": d, "samples": n, "values": values, "vectors": vectors})
    return rows


def _draw_evolution(rows: Rows) -> None:
    x, y = np.meshgrid(*[np.linspace(-4, 7, 300)] * 2)
    grid = np.column_stack([x.ravel(), y.ravel()])
    with figure(FIGURES / "uribe-3.png", 2, 4, size=(11, 5.8), sharex=True, sharey=True) as axes:
        for panels, row, problem in zip(axes, rows, (plane(2), quadratic(2)), strict=True):
            g = problem.limit_state(grid).reshape(x.shape)
            for ax, level in zip(panels, np.linspace(0, len(row["points"]) - 1, 4), strict=True):
                u = np.array(row["points"][round(level)].split(), dtype=float).reshape(-1, 2)
                ax.contourf(x, y, g, [-np.inf, 0], colors="C1", alpha=0.25)
                ax.plot(*u.T, ".", markersize=4)
                ax.set(title=f"{row['problem']}, level {round(level) + 1}", aspect="equal")
            for vector in 2 * np.array(row["basis"]).T:
                ax.annotate("", vector, (0, 0), arrowprops={"arrowstyle": "->"})
            panels[0].set_ylabel("u2")
        for ax in axes[1]:
            ax.set(xlabel="u1", xlim=(-4, 7), ylim=(-4, 7))


def _draw_indicators(rows: Rows) -> None:
    with figure(FIGURES / "uribe-4.png", 2, 3, size=(11, 6.4), sharex=True, sharey=True) as axes:
        for panels, indicator in zip(axes, ("normal", "logistic"), strict=True):
            for ax, d in zip(panels, PLANE_DIMENSIONS, strict=True):
                for name, style in STYLES.items():
                    for i, row in enumerate(where(rows, algorithm=name, indicator=indicator, d=d)):
                        label = f"N = {row['samples']}" if name == "paper" else None
                        line = style | {"color": f"C{i}", "marker": MARKERS[i], "label": label}
                        ax.semilogx(PFS, row["claimed_cov"], **line)
                ax.set(title=f"{indicator}, d = {d}", ylim=(0, 0.3))
            panels[0].set_ylabel("claimed CoV")
        for ax in axes[1]:
            ax.set_xlabel("pf")
        axes[0, 0].legend(ncols=2, loc="upper right")
        _name_algorithms(axes[0, 1])


def _name_algorithms(ax: Any) -> None:
    lines = [ax.plot([], [], color="0.3", marker="o", **style)[0] for style in STYLES.values()]
    ax.legend(lines, ["the paper's algorithm", "surrel's defaults"], loc="upper left", ncols=1)


def _draw_breakdown(rows: Rows) -> None:
    with figure(FIGURES / "uribe-5.png", 1, 3, size=(11, 3.8), sharey=True) as axes:
        for ax, n in zip(axes, (250, 1000, 2500), strict=True):
            for name, mark in zip(dict.fromkeys(column(rows, "method")), MARKERS, strict=False):
                line = where(rows, method=name, samples=n)
                medians = np.maximum(column(line, "median"), 1e-3)
                ax.loglog(column(line, "d"), medians, marker=mark, label=name)
            ax.set(title=f"N = {n}", xlabel="variables")
        axes[0].set_ylabel("median estimate / exact (cut at 0.001)")
        axes[2].legend(loc="lower left")


def _draw_refinement(rows: Rows, name: str, curvatures: tuple[int, ...]) -> None:
    shape = {"size": (11, 0.6 + 3 * len(curvatures)), "squeeze": False, "sharey": True}
    with figure(FIGURES / name, len(curvatures), 3, **shape) as axes:
        for panels, k in zip(axes, curvatures, strict=True):
            dimensions = QUADRATIC_DIMENSIONS if k else PLANE_DIMENSIONS
            for ax, d in zip(panels, dimensions, strict=True):
                for algorithm, style in STYLES.items():
                    line = where(rows, algorithm=algorithm, curvature=k, d=d)
                    for i, (key, label) in enumerate(COUNTS.items()):
                        look = style | {"color": f"C{i}", "marker": MARKERS[i]}
                        look["label"] = label if algorithm == "paper" else None
                        ax.loglog(column(line, "samples"), column(line, key), **look)
                for row in where(rows, algorithm="paper", curvature=k, d=d):
                    place = {"xytext": (-5, 11), "textcoords": "offset points", "ha": "center"}
                    ax.annotate(
                        f"{row['claimed_cov']:.1%}", (row["samples"], row["calls"]), **place
                    )
                ax.set(title=f"kappa = {k}, d = {d}" if k else f"d = {d}", xlim=(60, 7000))
                ax.set(xlabel="points per level", ylim=(50, 1e5))
            panels[0].set_ylabel("calls; labels give the CoV")
        axes[0, 0].legend(loc="upper left")
        _name_algorithms(axes[0, 1])


def _draw_spectra(rows: Rows) -> None:
    with figure(FIGURES / "uribe-7.png", 2, 3, size=(11, 5.8), sharex=True, sharey="row") as axes:
        for (top, bottom), d in zip(axes.T, QUADRATIC_DIMENSIONS, strict=True):
            for row, mark in zip(where(rows, d=d), MARKERS, strict=False):
                values = np.maximum(row["values"], 1e-16)
                label = f"N = {row['samples']}"
                top.semilogy(range(1, len(values) + 1), values, marker=mark, label=label)
            for index, (vector, mark) in enumerate(zip(row["vectors"], "os", strict=True)):
                label = f"eigenvector {index + 1}"
                bottom.plot(range(1, len(vector) + 1), vector, marker=mark, label=label)
            top.set_title(f"d = {d}")
            bottom.set_xlabel("index")
        axes[0, 0].set_ylabel("eigenvalue (cut at 1e-16)")
        axes[1, 0].set_ylabel("entry, N = 1000")
        axes[0, 0].legend()
        axes[1, 0].legend()


def draw() -> None:
    data = load("uribe")
    _draw_evolution(data["evolution"])
    _draw_indicators(data["indicators"])
    _draw_breakdown(data["breakdown"])
    _draw_refinement(data["refinement"], "uribe-6.png", (0,))
    _draw_spectra(data["spectra"])
    _draw_refinement(data["refinement"], "uribe-8.png", (5, 10))


if __name__ == "__main__":
    parts = (accuracy, guard, breakdown, refinement, indicators, spectra, evolution)
    run_parts("uribe", __doc__, parts, draw)
