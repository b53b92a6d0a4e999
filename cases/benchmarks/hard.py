"""The default method on hard models: newly drawn ones, kinked ones, traps, and three real solvers.

The part `solvers` needs ngspice and the extras `opensees` and `grid`. Every analysis has a
`max_calls` of 1,500, unless its row gives another.
"""

import functools

import numpy as np

import surrel as sr
from cases.problems import drawn_models, ordinary, traps
from cases.shared.common import FIGURES, load
from cases.shared.measure import analyses, measure, repeat, seeds, study, summed_up
from cases.shared.parts import run_parts
from cases.shared.repeats import Rows, side_by_side
from surrel._types import Array
from surrel.catalog import Entry, frame
from surrel.evaluation.evaluator import Evaluator
from surrel.report.style import figure

MOST, SEEDS = 1500, 10


def _rare_sway(**x: Array) -> Array:
    return 0.09 - frame.sway(**x)


# The problems whose references are worked out here.
_SAMPLED = {
    "building": lambda: study("examples/earthquake/study.toml"),
    "building at 0.5 g": lambda: study("examples/earthquake/study.toml", pga=0.5),
    "building at 0.7 g": lambda: study("examples/earthquake/study.toml", pga=0.7),
    "building at 1 g": lambda: study("examples/earthquake/study.toml", pga=1.0),
    "frame-21 at 9 cm": lambda: frame.problem().replace(limit_state=_rare_sway),
}


def _importance_sampling(problem: sr.Problem, count: int) -> dict[str, float]:
    """From a normal density about the failures' mean, which a few pilot samples lead to.

    If the first pilot sample has many failures, it is plain Monte Carlo.
    """
    rng, centre, spread = np.random.default_rng(0), np.zeros(problem.dimension), 1.1

    def g(u: Array) -> Array:
        halves = np.array_split(u, 2)
        return np.concatenate(side_by_side(lambda i: Evaluator(problem, store=False)(halves[i]), 2))

    for size in (*[count // 25] * 5, count):
        u = centre + spread * rng.standard_normal((size, problem.dimension))
        squares = np.sum((u - centre) ** 2, axis=1) / spread**2 - np.sum(u**2, axis=1)
        weights, values = np.exp(squares / 2) * spread**problem.dimension, g(u)
        elite = values <= max(np.quantile(values, 0.15, method="lower"), 0)
        if not centre.any() and np.mean(values <= 0) > 0.15:
            spread = 1.0
        else:
            centre = np.average(u[elite], axis=0, weights=np.sqrt(weights[elite]))
    terms = weights * (values <= 0)
    return {"pf": terms.mean(), "cov": terms.std() / terms.mean() / count**0.5, "calls": count}


def references(quick: bool) -> Rows:
    """Importance sampling on the true models."""
    sizes = zip(_SAMPLED.items(), (10_000, 4000, 5000, 2000, 100_000), strict=True)
    return [
        {"problem": name} | _importance_sampling(problem(), 500 if quick else count)
        for (name, problem), count in sizes
    ]


def sampled(name: str) -> Entry:
    (pf,) = (row["pf"] for row in load("hard")["references"] if row["problem"] == name)
    return Entry(name, _SAMPLED[name], pf, "importance sampling")


def small_model(name: str) -> Entry:
    function = getattr(ordinary, name)
    dimension, limit, pf = ordinary.MODELS[function]
    variables = {"u": sr.normal(mean=0, std=1, size=dimension), "limit": limit}
    problem = sr.Problem(
        variables, "y >= limit", model=lambda u: {"y": function(u)}, vectorized=True
    )
    return Entry(name, lambda: problem, pf, "importance sampling")


def drawn(quick: bool) -> Rows:
    """New models in 2 to 30 variables, each analysed once, under the eyes of the witness."""
    jobs = ((drawn_models.entry, seed) for seed in seeds(6 if quick else 504))
    results = analyses(jobs, witness=True, max_calls=MOST)
    rows = [
        {"kind": kind} | summed_up([r for r in results if r.details["name"].startswith(kind)])
        for kind in (*drawn_models.KINDS, "")
    ]
    each = [(r.details["name"], r.status, r.calls, r.pf, r.interval) for r in results]
    rows[-1]["missed"] = [row for row in each if row[4] and not row[4][0] <= 1 <= row[4][1]]
    return rows


def budgets(quick: bool) -> Rows:
    """New models in up to 12 variables, under a short budget."""
    entry = functools.partial(drawn_models.entry, most_variables=12)
    return [
        {"max_calls": most}
        | measure(((entry, seed) for seed in seeds(2 if quick else 60, row)), max_calls=most)
        for row, most in enumerate((50, 100, 200, 400), start=1)
    ]


def _row(entry: Entry, count: int, row: int, most: int = MOST, **settings: bool) -> dict:
    head = {"problem": entry.name, "d": entry.problem.dimension, "pf": entry.pf, "max_calls": most}
    return head | repeat(entry, count, row, max_calls=most, **settings)


def kinked(quick: bool) -> Rows:
    """Small models of ordinary engineering, each with the one output that its solver prints."""
    entries = [small_model(model.__name__) for model in ordinary.MODELS]
    entries += [sampled("frame-21 at 9 cm"), traps.many_lognormals(0)]
    return [_row(each, 1 if quick else SEEDS, row) for row, each in enumerate(entries)]


def short(quick: bool) -> Rows:
    """The width of the interval under a budget that does not reach the target."""
    cases = [("girder", 100), ("schedule", 200), ("schedule", 400), ("bundle", 400)]
    count = 1 if quick else SEEDS
    return [_row(small_model(name), count, row, most) for row, (name, most) in enumerate(cases, 20)]


def trapped(quick: bool) -> Rows:
    """Models that lead a surrogate astray."""
    cases = [
        (traps.steep(), 20, MOST),
        (traps.dip(), 20, MOST),
        (traps.resonance(45), 50, MOST),
        (traps.resonance(55), 50, MOST),
        (traps.sphere(), 20, MOST),
        (traps.instants(), SEEDS, MOST),
        (traps.varying_noise(), 6, 1000),
    ]
    return [
        _row(entry, 1 if quick else count, row, most, witness=True)
        for row, (entry, count, most) in enumerate(cases, 30)
    ]


def solvers(quick: bool) -> Rows:
    """The references of the op-amp and the grid have a CoV of 4.1% and 2.1%."""
    known = {"opamp": ("op-amp", 2.09e-5), "grid": ("power-grid", 1.34e-4)}
    cases = [
        (Entry(name, functools.partial(study, f"examples/{x}/study.toml"), pf, "sampling"), 1000)
        for name, (x, pf) in known.items()
    ]
    cases += [
        (sampled("building"), 300),
        (sampled("building"), 1000),
        (sampled("building at 0.5 g"), 1000),
        (sampled("building at 0.7 g"), 300),
    ]
    count = 1 if quick else 6
    return [_row(entry, count, row, most) for row, (entry, most) in enumerate(cases, 40)]


def draw() -> None:
    """The picture of the manual: one analysis of a model whose failure domain has four parts."""
    problem = sr.catalog.get("four-branch-7").black_box()
    result = sr.estimate(problem, rng=1)
    with figure(FIGURES / "loop.png", 1, 2, size=(9.5, 4)) as (space, history):
        sr.plots.samples(problem, result, ax=space)
        sr.plots.history(result, history)


if __name__ == "__main__":
    parts = (references, drawn, budgets, kinked, short, trapped, solvers)
    run_parts("hard", __doc__, parts, draw, slow=("references", "solvers"))
