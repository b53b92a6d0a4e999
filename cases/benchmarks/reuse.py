"""What old runs save, what wrong ones do, and a study that is done wholly through tables.

Each problem has a known pf. Reuse is measured on it after an analysis of a neighbour: one whose
threshold gives three times that pf, or one in which a mean is 2% larger. That is the
wind on the frame, and elsewhere the variable whose mean moves pf most.
"""

import csv
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats

import surrel as sr
from cases.benchmarks import calculix
from cases.problems import spoiled
from cases.shared import common
from cases.shared.measure import seeds
from cases.shared.repeats import Rows, side_by_side
from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.evaluation.store.run_table import model_inputs


@dataclass(frozen=True)
class Case:
    name: str
    problem: sr.Problem
    pf: float
    outputs: tuple[str, ...]
    neighbours: dict[str, sr.Problem]


def _with(problem: sr.Problem, **variables: Any) -> sr.Problem:
    return problem.replace(variables=problem.variables | variables)


def _frame() -> Case:
    problem = sr.load_study(calculix.STUDY).problem
    neighbours = {
        "threshold": _with(problem, sway_limit=47.8),
        "mean": _with(problem, wind=sr.gumbel(mean=1.02 * 12e3, cov=0.2)),
    }
    pf = common.load("calculix")["reference"]["pf"]
    return Case("CalculiX frame", problem, pf, ("sway", "beam_stress", "column_stress"), neighbours)


def _cheap(name: str, problem: sr.Problem, pf: float, larger: dict[str, Any]) -> Case:
    """`problem` fails when `y >= 25`, and `larger` holds each variable with a mean 2% up."""
    problem = problem.replace(variables=problem.variables | {"limit": 25}, limit_state="y >= limit")

    def rise(changed: sr.Problem) -> float:
        return float(
            np.log(sr.estimate(changed, sr.SubsetSimulation(samples=20_000), rng=1).pf / pf)
        )

    limit = optimize.brentq(lambda x: rise(_with(problem, limit=x)) - np.log(3), 12, 25, xtol=0.02)
    moved = (_with(problem, **{key: variable}) for key, variable in larger.items())
    neighbours = {
        "threshold": problem.replace(limit_state=f"y >= {limit!r}"),
        "mean": max(moved, key=lambda changed: abs(rise(changed))),
    }
    if "limit" in model_inputs(problem):
        # A function of **kwargs is given the limit too, so its old runs are not trusted.
        neighbours["constant"] = _with(problem, limit=limit)
    return Case(name, problem, pf, ("y",), neighbours)


def _spoiled(kind: str) -> Case:
    entry = spoiled.drawn(kind, 1)
    larger = {}
    for name, x in entry.problem.variables.items():
        shapes, (loc, *rest) = x.args[: x.dist.numargs], x.args[x.dist.numargs :] or (0,)
        larger[name] = x.dist(*shapes, loc + 0.02 * x.mean(), *rest, **x.kwds)
    return _cheap(kind, entry.problem, entry.pf, larger)


def _four_regions() -> Case:
    def model(x1: Array, x2: Array) -> dict[str, Array]:
        along, across = (x1 + x2 - 20) / 2**0.5, (x1 - x2) / 2**0.5
        return {"y": 25 + 2 * np.maximum(np.abs(along) - 4 - 0.2 * across**2, np.abs(across) - 4.2)}

    def between(across: float) -> float:
        return 2 * special.ndtr(-4 - 0.2 * across**2) * stats.norm.pdf(across)

    pf = 2 * special.ndtr(-4.2) + integrate.quad(between, -4.2, 4.2)[0]
    variables = dict.fromkeys(("x1", "x2"), sr.normal(mean=10, std=1))
    problem = sr.Problem(variables, "y >= 25", model=model, vectorized=True)
    return _cheap("four regions", problem, pf, {"x1": sr.normal(mean=10.2, std=1)})


CASES: dict[str, Callable[[], Case]] = {
    "smooth": lambda: _spoiled("smooth"),
    "printed": lambda: _spoiled("printed"),
    "collapses": lambda: _spoiled("collapses"),
    "regions": _four_regions,
    "frame": _frame,
}


def _read(path: Path) -> Rows:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _write(path: Path, rows: Rows) -> Path:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def _random_inputs(problem: sr.Problem) -> list[str]:
    return [name for name in model_inputs(problem) if name not in problem.space.constants]


def _wrong_tables(case: Case, runs: Rows, seed: int) -> Iterator[tuple[str, Rows]]:
    """Odd seeds get outputs that are too low. The other model is a plane in a random direction."""
    factor = 0.9 if seed % 2 else 1.1
    good = [run for run in runs if run[case.outputs[0]] not in ("", "nan")]
    yield (
        "10% off",
        [
            run | {name: factor * float(run[name]) for name in case.outputs if run[name]}
            for run in runs
        ],
    )
    x = stats.zscore([[float(run[name]) for name in _random_inputs(case.problem)] for run in good])
    rng, other = np.random.default_rng(seed), [dict(run) for run in good]
    for name in case.outputs:
        y = np.array([float(run[name]) for run in good])
        plane = y.mean() + y.std() * stats.zscore(x @ rng.standard_normal(x.shape[1]))
        for run, value in zip(other, plane.tolist(), strict=True):
            run[name] = value
    yield "another model", other


def _by_hand(case: Case, folder: Path, seed: int) -> sr.Result:
    """The solver gets the points as a spreadsheet shows them, and returns them shuffled."""
    problem, names = case.problem, _random_inputs(case.problem)
    manual = problem.replace(model=sr.Manual(case.outputs, names), vectorized=False)
    store, table, rng = folder / "hand", folder / "next.csv", np.random.default_rng(seed)
    medians = problem.space.to_physical(np.zeros((1, problem.dimension)))
    while count := sr.ask(manual, store, table, rng=seed):
        rows = [{name: f"{float(row[name]):.6g}" for name in names} for row in _read(table)]
        x = {name: np.repeat(value, count) for name, value in medians.items()}
        x |= {name: np.array([float(row[name]) for row in rows]) for name in names}
        with Evaluator(problem, store=False) as model:
            outputs = model.attempt(problem.space.to_normal(x)).outputs
        for at, row in enumerate(rows):
            row |= {name: f"{outputs[name][at]:.6g}" for name in case.outputs}
        sr.import_runs(manual, store, _write(table, [rows[k] for k in rng.permutation(count)]))
    return sr.estimate(manual, store=store)


def measure(
    case: Case, seed: int, folder: Path, *, by_hand: bool
) -> Iterator[tuple[str, sr.Result]]:
    problem = case.problem
    yield "fresh", sr.estimate(problem, rng=seed, store=folder / "fresh")
    for kind, neighbour in case.neighbours.items():
        sr.estimate(neighbour, rng=seed, store=folder / kind)
        yield kind, sr.estimate(problem, rng=seed, store=folder / kind, reuse=True)
    sr.export_runs(folder / "fresh", folder / "fresh.csv")
    for kind, runs in _wrong_tables(case, _read(folder / "fresh.csv"), seed):
        sr.import_runs(problem, folder / kind, _write(folder / "wrong.csv", runs))
        yield kind, sr.estimate(problem, rng=seed, store=folder / kind, reuse=True)
    if by_hand:
        yield "by hand", _by_hand(case, folder, seed)


def _over_seeds(case: Case, count: int, by_hand: int) -> Iterator[dict[str, Any]]:
    def analyse(number: int) -> dict[str, sr.Result]:
        with tempfile.TemporaryDirectory() as folder:
            results = measure(case, seeds(count)[number], Path(folder), by_hand=number < by_hand)
            return {kind: replace(result, sample=None, details={}) for kind, result in results}

    each = side_by_side(analyse, count)
    for kind in each[0]:
        results = [own[kind] for own in each if kind in own]
        found = common.over_seeds(results, case.pf)
        yield {
            "problem": case.name,
            "kind": kind,
            "runs": len(results),
            "calls": np.median([result.calls + result.spot_checks for result in results]),
            "held": round(found["coverage"] * len(results)),
            "ok": found["ok"],
            "rmse": found["rmse"],
        }


def main() -> None:
    parser = common.arguments(__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--by-hand", type=int, help="the seeds that also go through tables")
    parser.add_argument("--problems", nargs="+", choices=list(CASES), default=list(CASES))
    options = parser.parse_args()
    count = 1 if options.quick else options.seeds
    by_hand = count if options.by_hand is None else options.by_hand
    rows = [row for name in options.problems for row in _over_seeds(CASES[name](), count, by_hand)]
    lines = [list(row.values()) for row in rows]
    common.show("Medians of new runs, with spot checks", list(rows[0]), lines)
    if not options.quick:
        common.save("reuse", rows)


if __name__ == "__main__":
    main()
