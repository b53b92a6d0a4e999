"""How often the audited hybrid's interval holds the checked value, with surrogates good and bad."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

import surrel as sr
from cases.shared import common, repeats
from surrel import catalog
from surrel.evaluation.evaluator import Evaluator
from surrel.surrogates.chaos.grids import Grid
from surrel.surrogates.chaos.hermite import Basis, total_degree
from surrel.surrogates.chaos.inputs import Signature

FIRST_SEED, SEEDS, BUDGET = 5000, 200, 400
# A good and a poor order of each problem's projection.
ORDERS = {
    "ode-100": (9, 3),
    "lognormal-sum-0": (3, 1),
    "ode-system-0.5": (3, 1),
    "cantilever": (7, 3),
}


def by_plain_quadrature(problem: sr.Problem, order: int) -> sr.pce.Expansion:
    """The textbook sparse-grid projection, which weights every node into every coefficient."""
    grid = Grid(problem.dimension, order, "sparse", "gauss")
    indices = total_degree(problem.dimension, order)
    coefficients = Basis(indices)(grid.nodes) @ (grid.weights() * Evaluator(problem)(grid.nodes))
    return sr.pce.Expansion(Signature.of(problem.space), indices, coefficients, calls=grid.size)


def studies() -> Iterator[tuple[str, sr.Problem, Any, float, int | None]]:
    for name, (good, poor) in ORDERS.items():
        entry = catalog.get(name)
        for order, budget in ((good, None), (good, BUDGET), (poor, None)):
            expansion = sr.pce.project(entry.problem, order)
            label = f"{name}, order {order}" + (f", max_calls={budget}" if budget else "")
            yield label, entry.problem, expansion, entry.pf, budget
    beam = catalog.get("cantilever")
    ruined = sr.pce.project(beam.problem, 12, grid="sparse", rule="gauss")
    yield "cantilever, order 12, node at the pole", beam.problem, ruined, beam.pf, None
    aliased = by_plain_quadrature(beam.problem, 15)
    yield "cantilever, order 15, plain quadrature", beam.problem, aliased, beam.pf, None
    for label, size, branch in (
        ("a second branch", 2, "4.5 + u[1]"),
        ("a steep second branch", 5, "20 * (4.5 + sum(u[1:]) / 2)"),
    ):
        variables = {"u": sr.normal(mean=0, std=1, size=size)}
        problem, each = sr.Problem(variables, f"min(4.5 - u[0], {branch})"), special.ndtr(-4.5)
        yield label, problem, "4.5 - u[0]", float(2 * each - each**2), None


def main() -> None:
    quick = common.arguments(__doc__).parse_args().quick
    seeds, rows = 10 if quick else SEEDS, {}
    for label, problem, surrogate, pf, budget in studies():
        runs = repeats.runs(problem, sr.Hybrid(surrogate), seeds, FIRST_SEED, budget)
        unaudited = np.array([run.details["corrected_pf"] for run in runs]) / pf
        ok = [run for run in runs if run.status == "ok"]
        rows[label] = common.over_seeds(runs, pf) | {
            "coverage_when_ok": common.over_seeds(ok, pf)["coverage"] if ok else None,
            "fallback": float(np.mean(["fallback" in run.details for run in runs])),
            "unaudited": np.quantile(unaudited, [0, 0.5, 1]).tolist(),
        }
    keys = ["coverage", "ok", "coverage_when_ok", "bias", "cov", "claimed_cov", "calls", "fallback"]
    common.show(
        f"The audited hybrid over {seeds} seeds",
        ["surrogate", *keys, "unaudited / true"],
        [
            [label, *(row[key] for key in keys), "{:.3g}, {:.3g}, {:.3g}".format(*row["unaudited"])]
            for label, row in rows.items()
        ],
    )
    if not quick:
        common.save("hybrid_audit", rows)


if __name__ == "__main__":
    main()
