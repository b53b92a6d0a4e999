"""Tables 1, 2, 4, 5 and 6 and Figures 3 to 6 of Cheng et al. (SDIS), beside the paper's values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import surrel as sr
from cases.shared import repeats
from cases.shared.common import FIGURES, arguments, load, over_seeds, save, show
from surrel import catalog
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method
from surrel.report.style import MARKERS, figure

# The paper's 300 runs for SDIS's defaults and wherever they are cheap; fewer elsewhere.
RUNS, FEWER = 300, 100
FIRST_SEED = 1000
SCALES, LENGTHS, DIMENSIONS = (3, 4, 5), (3, 5, 7, 9), (10, 100, 300, 500, 1000)

# The paper's mean, CoV, claimed CoV and calls, column by column: subset simulation, SIS, SDIS.
Published = tuple[float | None, float, float | None, float]
PAPER: dict[str, list[Published]] = {
    "four-branches": [
        *[(1.028e-5, 0.472, None, 5358), (6.421e-6, 0.451, None, 5980)],
        *[(1.045e-5, 0.141, 0.145, 990.6), (1.051e-5, 0.145, 0.155, 819.5)],
        (1.051e-5, 0.143, 0.158, 968.1),
    ],
    "two-regions": [
        *[(1.061e-8, 0.549, None, 7750), (8.824e-9, 0.267, None, 7970)],
        *[(1.110e-8, 0.182, 0.178, 3901.6), (1.082e-8, 0.189, 0.182, 2407.3)],
        *[(1.095e-8, 0.216, 0.183, 2037.6), (1.089e-8, 0.193, 0.179, 3924.5)],
        *[(1.066e-8, 0.211, 0.182, 2415.6), (1.101e-8, 0.225, 0.183, 2029.8)],
    ],
    "oscillator": [
        *[(6.296e-6, 0.383, None, 5934), (5.761e-6, 0.195, None, 6000)],
        *[(7.585e-6, 0.253, 0.208, 2403.4), (7.746e-6, 0.282, 0.230, 2411.5)],
        *[(8.245e-6, 0.301, 0.234, 2384.3), (6.587e-6, 0.291, 0.211, 2423.9)],
        *[(6.582e-6, 0.336, 0.232, 2486.4), (6.533e-6, 0.331, 0.236, 2396.9)],
    ],
    "plane-10": [
        *[(2.404e-4, 0.292, None, 4458.6), (2.358e-4, 0.410, None, 4966.6)],
        *[(2.333e-4, 0.317, 0.230, 2479.6), (2.379e-4, 0.292, 0.230, 2838.2)],
        *[(2.249e-4, 0.286, 0.230, 3184.1), (2.357e-4, 0.267, 0.230, 3482.8)],
    ],
    "plane-100": [
        *[(2.431e-4, 0.293, None, 4455.8), (2.275e-4, 0.390, None, 4983.3)],
        *[(2.509e-4, 0.442, 0.307, 4129.1), (2.428e-4, 0.377, 0.307, 4780.8)],
        *[(2.398e-4, 0.370, 0.307, 5478.9), (2.417e-4, 0.353, 0.307, 6124.9)],
    ],
    "plane-1000": [
        *[(2.375e-4, 0.312, None, 4466.9), (2.308e-4, 0.406, None, 4986.7)],
        *[(2.344e-4, 0.448, 0.340, 5723.2), (2.355e-4, 0.367, 0.340, 6558.7)],
        *[(2.361e-4, 0.361, 0.340, 7418.8), (2.341e-4, 0.343, 0.340, 8253.4)],
    ],
    "two-planes-10": [
        *[(6.409e-5, 0.317, None, 4827.2), (6.248e-5, 0.515, None, 5010)],
        *[(6.275e-5, 0.405, 0.233, 2415.2), (6.179e-5, 0.334, 0.233, 2815.7)],
        *[(6.443e-5, 0.311, 0.233, 3214.8), (6.351e-5, 0.291, 0.233, 3609.8)],
    ],
    "two-planes-100": [
        *[(6.576e-5, 0.353, None, 4899.6), (6.237e-5, 0.504, None, 5010)],
        *[(6.320e-5, 0.532, 0.331, 4352.4), (6.394e-5, 0.465, 0.331, 5126.1)],
        *[(6.489e-5, 0.439, 0.331, 5920.4), (6.572e-5, 0.432, 0.331, 6720.6)],
    ],
    # The copy of the paper at hand has lost three of this row's six means, and the others' columns.
    "two-planes-1000": [
        *[(None, 0.347, None, 4935.2), (None, 0.538, None, 5020)],
        *[(None, 0.490, 0.376, 6436.7), (None, 0.470, 0.376, 7535.8)],
        *[(None, 0.404, 0.376, 8613.5), (None, 0.399, 0.376, 9766.8)],
    ],
}
TABLES = {"four-branches": 1, "two-regions": 2, "oscillator": 4, "plane": 5, "two-planes": 6}


def columns(name: str) -> Iterator[tuple[str, Method, int]]:
    """Each setting of an example, with its runs: the table's columns, then the figures' own."""
    subset = sr.SubsetSimulation(samples=1000)
    parts = {"four-branches": 4, "two-regions": 2, "oscillator": 1}.get(name)
    if parts:
        yield "subset", subset, RUNS
        yield "SIS", sr.SIS(samples=1000, chain_length=10, move="mixture", components=parts), FEWER
        for scale in () if name == "four-branches" else SCALES:
            method = sr.SDIS(magnification=scale, move="mixture", components=parts)
            yield f"SDIS, mixture, sigma {scale}", method, FEWER
        for scale in SCALES:
            yield f"SDIS, sigma {scale}", sr.SDIS(magnification=scale), RUNS
        return
    runs = RUNS if name.endswith("-10") else FEWER
    if name in PAPER:
        yield "subset", subset, runs
        yield "SIS", sr.SIS(samples=1000, chain_length=10), runs
    for length in LENGTHS:
        default = length == 5 and name in PAPER
        yield f"SDIS, l {length}", sr.SDIS(chain_length=length), RUNS if default else runs
    yield "SDIS, l 5, 200 directions", sr.SDIS(directions=200), FEWER


def measure(name: str, quick: bool) -> dict[str, dict[str, Any]]:
    entry, rows = catalog.get(f"cheng-{name}"), {}
    published = iter(PAPER.get(name, ()))
    for label, method, runs in columns(name):
        results = repeats.runs(entry.problem, method, 5 if quick else runs, FIRST_SEED)
        found = over_seeds(results, entry.pf)
        keys = "runs", "mean", "bias", "cov", "claimed_cov", "mean_calls", "coverage", "ok"
        rows[label] = {key: float(f"{found[key]:.4g}") for key in keys}
        rows[label]["paper"] = next(published, None)
    return rows


def report(name: str, rows: dict[str, dict[str, Any]]) -> None:
    header = ["", "runs", "mean", "paper", "bias", "CoV", "paper", "claimed", "paper", "calls"]
    lines = []
    for label, row in rows.items():
        mean, cov, claimed, calls = (value or "" for value in row["paper"] or [None] * 4)
        lines.append([label, row["runs"], row["mean"], mean, row["bias"], row["cov"], cov])
        lines[-1] += [row["claimed_cov"], claimed, row["mean_calls"], calls, row["coverage"]]
    table = TABLES.get(name) or TABLES[name.rpartition("-")[0]]
    title = f"Table {table}: {name}, pf = {catalog.get(f'cheng-{name}').pf:.4g}"
    show(title, [*header, "paper", "coverage"], lines)


def one_run(name: str) -> dict[str, Any]:
    """The first level's points and the last level's, from one run: Figures 3 and 4."""
    problem, seen = catalog.get(f"cheng-{name}").black_box(), []

    def recorded(u1: Any, u2: Any) -> Any:
        seen.append(np.column_stack([u1, u2]))
        return problem.limit_state(u1=u1, u2=u2)

    result = sr.estimate(sr.Problem(problem.variables, recorded, vectorized=True), "sdis", rng=1)
    first = np.vstack(seen)[1 : result.calls_by_stage["magnified sample"]]
    scales = result.details["levels"]

    def text(points: Any) -> str:
        return " ".join(f"{x:.2f}" for x in points.ravel())

    return {"scales": scales, "first": text(first / scales[0]), "last": text(result.sample.points)}


def _draw_run(name: str, run: dict[str, Any]) -> None:
    model, scales = Evaluator(catalog.get(f"cheng-{name}").problem), run["scales"]
    first, last = (np.array(run[key].split(), float).reshape(-1, 2) for key in ("first", "last"))
    line = np.linspace(-8, 8, 201)
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    failed = model(scales[0] * first) <= 0
    with figure(FIGURES / f"cheng-{name}.png", 1, 2, size=(9, 5.6)) as (left, right):
        left.plot(*first[~failed].T, ".", color="0.7", markersize=2, label="safe")
        for axes, points, shown in ((left, first[failed], scales[:1]), (right, last, scales[1:])):
            axes.plot(*np.stack([0 * points, points]).T.transpose(0, 2, 1), "C5", linewidth=0.3)
            axes.plot(*points.T, "C1o", markersize=2.5, label="failed, with its direction")
            for scale in shown:
                g, style = model(scale * grid).reshape(len(line), -1), "-" if scale == 1 else "--"
                axes.contour(line, line, g, [0], colors="k", linestyles=style, linewidths=1)
                axes.plot([], [], "k" + style, linewidth=1, label=f"G({scale:.3g} u) = 0")
            axes.set(xlabel="$u_1$", ylabel="$u_2$", aspect="equal")
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2)
        left.set(title=f"First level: {len(first):,} points", xlim=(-4, 4), ylim=(-4, 4))
        right.set(title="Last level")


def _draw_dimensions(name: str, tables: dict[str, Any]) -> None:
    pf = catalog.get(f"cheng-{name}-10").pf
    labels = [label for label in tables[f"{name}-10"] if label.startswith("SDIS")]
    with figure(FIGURES / f"cheng-{name}.png", 1, 3, size=(12, 4)) as (mean, cov, calls):
        for index, label in enumerate(labels):
            rows = [tables[f"{name}-{size}"][label] for size in DIMENSIONS]
            style = {"color": f"C{index}", "marker": MARKERS[index]}
            sizes = np.array(DIMENSIONS) * 1.04 ** (index - 2)
            errors = [1.96 * row["cov"] / row["runs"] ** 0.5 for row in rows]
            ratios = [row["mean"] / pf for row in rows]
            mean.errorbar(sizes, ratios, errors, linestyle="", linewidth=0.8, **style)
            cov.plot(DIMENSIONS, [row["cov"] for row in rows], **style)
            name_shown = label.removeprefix("SDIS, ").replace("l ", "l = ")
            calls.plot(DIMENSIONS, [row["mean_calls"] for row in rows], label=name_shown, **style)
        default = [tables[f"{name}-{size}"]["SDIS, l 5"] for size in DIMENSIONS]
        cov.plot(DIMENSIONS, [row["claimed_cov"] for row in default], "C1:", label="claimed, l = 5")
        for axes, column in ((cov, 1), (calls, 3)):
            published = [row["paper"][column] if row["paper"] else np.nan for row in default]
            axes.plot(DIMENSIONS, published, "k*", markersize=10, label="paper, l = 5")
            axes.set_ylim(bottom=0)
        cov.legend(loc="lower right")
        calls.legend(loc="upper left", bbox_to_anchor=(1, 1))
        mean.axhline(1, color="k", linewidth=1)
        for axes, label in ((mean, "mean / exact pf, 95% bars"), (cov, "CoV"), (calls, "calls")):
            axes.set(xscale="log", xlabel="variables", ylabel=label)


def draw() -> None:
    data = load("cheng")
    for name, run in data["runs"].items():
        _draw_run(name, run)
    for name in ("plane", "two-planes"):
        _draw_dimensions(name, data["tables"])


def main() -> None:
    quick = arguments(__doc__).parse_args().quick
    sizes = DIMENSIONS[:2] if quick else DIMENSIONS
    names = [*list(PAPER)[:3], *(f"{kind}-{n}" for n in sizes for kind in ("plane", "two-planes"))]
    data: dict[str, Any] = {"tables": {}, "runs": {name: one_run(name) for name in names[:2]}}
    for name in names:
        data["tables"][name] = measure(name, quick)
        report(name, data["tables"][name])
        if not quick:
            save("cheng", data)
    if not quick:
        draw()


if __name__ == "__main__":
    main()
