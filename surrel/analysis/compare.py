"""Several methods on one problem, over repeated seeds."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from itertools import combinations
from os import PathLike
from typing import Any, Literal

from scipy import special

from surrel._checks import check_count, check_fraction
from surrel._summary import percent, probability
from surrel.analysis.repeats import Columns, Tabulated, estimating
from surrel.analysis.seeds import seed_statistics
from surrel.errors import InputError
from surrel.evaluation.progress import Progress
from surrel.methods.base import Method
from surrel.methods.lives.assessing import SUPPORTED
from surrel.methods.registry import make_method
from surrel.methods.running.estimate import Seed, resolve_seed
from surrel.problem.problem import Problem, check_problem
from surrel.result import FINISHED, Result, plain

DEFAULT_METHODS = ("adaptive", "form", "ice", "subset", "sdis")
DEFAULT_RUNS = 5

_COLUMNS: Columns = {
    "method": ("method", str),
    "runs": ("runs", str),
    "ok": ("ok", str),
    "mean": ("mean pf", probability),
    "cov": ("true CoV", percent),
    "claimed_cov": ("claimed", percent),
    "calls": ("calls", "{:,.0f}".format),
    "gradient_calls": ("gradients", "{:,.0f}".format),
    "efficiency": ("efficiency", lambda ratio: f"{float(f'{ratio:.2g}'):,.12g}"),
    "bias": ("bias", "{:+.1%}".format),
    "coverage": ("coverage", "{:.0%}".format),
}
# The chances that a sound method is warned of too much scatter, or of too few intervals that hold
# the reference. They are small because one comparison makes several such tests.
_SCATTER_LEVEL, _COVERAGE_LEVEL = 0.001, 0.002
# A true CoV up to this many times the claimed one gets no warning, however many runs show it.
_TOLERATED_SCATTER = 1.5


@dataclass(frozen=True)
class Comparison(Tabulated):
    """What `compare` found.

    Attributes
    ----------
    rows
        One dict for each method. A value that is unknown is None.

        - `runs`, and how many of them were `ok`.
        - `mean`: the mean pf. `low` and `high`: the median ends of the intervals.
        - `cov`: the scatter of the estimates. `claimed_cov`: the mean CoV that the runs reported.
        - `calls` and `gradient_calls`: the means.
        - `efficiency`: the calls that crude Monte Carlo needs for the same error, divided by the
          method's calls.
        - With a reference: the relative `bias` and `rmse`, and the intervals' `coverage`.
    results
        Each method's runs. Run k has the seed `seed + k`. They hold no samples.
    disagreements
        The pairs of methods whose median intervals don't overlap.
    warnings
        Sentences on the methods that disagree, that ended badly, or that understate their error.
    reference, seed, calls
        The true pf, if it was given; the first seed; the calls of all runs together.

    Examples
    --------
    >>> problem = sr.Problem({"S": sr.normal(mean=5, std=1)}, "S >= 8")
    >>> sr.compare(problem, ["form"], runs=2, rng=1).to_dict()["rows"][0]["runs"]
    2
    """

    rows: tuple[Mapping[str, Any], ...]
    results: Mapping[str, Sequence[Result]] = field(repr=False)
    disagreements: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    reference: float | None
    seed: int
    calls: int

    def to_dict(self) -> dict[str, Any]:
        """The comparison as valid JSON data.

        Returns
        -------
        dict
            The attributes. Of each result it has only the main figures.
        """
        kept = ("seed", "pf", "has_estimate", "cov", "interval", "status", "calls", "warnings")
        results = {
            label: [{name: getattr(result, name) for name in kept} for result in runs]
            for label, runs in self.results.items()
        }
        return plain(vars(self) | {"results": results})

    def _columns(self) -> Columns:
        hidden = ["bias", "coverage"] if self.reference is None else []
        if not any(row["gradient_calls"] for row in self.rows):
            hidden.append("gradient_calls")
        return {key: column for key, column in _COLUMNS.items() if key not in hidden}


def _disagree(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether the intervals don't meet. For a method without one, its mean is compared."""
    if first["low"] is None and second["low"] is None:
        return False
    a, b = (
        (row["mean"],) * 2 if row["low"] is None else (row["low"], row["high"])
        for row in (first, second)
    )
    return None not in (*a, *b) and (a[1] < b[0] or b[1] < a[0])


def _findings(
    row: Mapping[str, Any], results: Sequence[Result], others: Sequence[str]
) -> Iterator[str]:
    """The warnings on one method. `others` are the methods that it disagrees with."""
    label, runs = row["method"], row["runs"]
    if others and row["low"] is None:
        yield f"{label} has no interval of its own, and lies outside that of {', '.join(others)}."
    elif others:
        yield f"{label} disagrees with {', '.join(others)}: their intervals don't meet."
    if doubtful := [r for r in results if r.status not in FINISHED]:
        statuses = ", ".join(sorted({r.status for r in doubtful}))
        cause = "".join(f" {sentence}" for sentence in doubtful[0].warnings[-1:])
        yield f"{label}: {len(doubtful)} of {runs} runs ended as {statuses}.{cause}"
    if row["cov"] and row["claimed_cov"]:
        by_chance = math.sqrt(special.chdtri(runs - 1, _SCATTER_LEVEL) / (runs - 1))
        if row["cov"] > max(by_chance, _TOLERATED_SCATTER) * row["claimed_cov"]:
            yield f"{label} scatters more from seed to seed than it claims."
    covered = None if row["coverage"] is None else round(row["coverage"] * runs)
    if covered is not None and special.bdtr(covered, runs, 0.95) < _COVERAGE_LEVEL:
        yield f"{label}: only {covered} of {runs} intervals hold the reference."


def usual_methods(problem: Problem) -> tuple[str, ...]:
    """Monte Carlo is left out of an assessment's, since it runs every instant of many lives."""
    return SUPPORTED[:2] if check_problem(problem).assessed else DEFAULT_METHODS


def _labelled(methods: Any) -> dict[str, Method]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    named = list(methods.items()) if isinstance(methods, Mapping) else [(None, m) for m in methods]
    if not named:
        raise InputError("'methods' must list one method or more.")
    labelled: dict[str, Method] = {}
    for label, each in named:
        method = each if isinstance(each, Method) else make_method(each)
        name = stem = method.name if label is None else str(label)
        count = 1
        while name in labelled:
            count += 1
            name = f"{stem} ({count})"
        labelled[name] = method
    return labelled


def _repeat(
    run: Callable[..., Result],
    methods: Mapping[str, Method],
    seeds: range,
    left: float,
    most: float,
) -> dict[str, list[Result]]:
    """Each method's runs, within `left` calls in all and `most` calls in any one run."""
    results: dict[str, list[Result]] = {label: [] for label in methods}
    active = list(methods)
    for seed in seeds:
        queue = list(active)
        for turn, label in enumerate(queue):
            share = left / (len(queue) - turn)
            if share < max((result.calls for result in results[label]), default=1):
                active.remove(label)
                continue
            limit = min(share, most)
            result = run(
                methods[label], rng=seed, max_calls=None if math.isinf(limit) else int(limit)
            )
            results[label].append(replace(result, sample=None))
            left -= result.calls
            if result.status == "budget_exhausted" and share < most:
                active.remove(label)
    return results


def compare(
    problem: Problem,
    methods: Iterable[str | Method] | Mapping[str, str | Method] = DEFAULT_METHODS,
    *,
    runs: int = DEFAULT_RUNS,
    reference: float | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    calls_per_run: int | None = None,
    executor: Executor | None = None,
    store: str | PathLike[str] | Literal[False] | None = None,
    progress: Callable[[Progress], None] | bool | None = None,
) -> Comparison:
    """Run each method with `runs` seeds, and set their estimates, errors and costs side by side.

    Parameters
    ----------
    problem
        The variables and the limit state.
    methods
        Names or methods with options; or a mapping of labels to them.
    runs
        How many times to run each method, each time with the next seed.
    reference
        The true pf, if it is known. It adds each method's bias and coverage.
    max_calls
        The most calls of the whole comparison. For each seed, the calls that are left are shared
        equally. A method whose share is too small for another run is not repeated.
    calls_per_run
        The most calls of any one run.
    rng, executor, store, progress
        As for `estimate`.

    Returns
    -------
    Comparison
        `rows` has the statistics of each method, and `results` its runs. `warnings` names the
        methods that disagree, or that scatter more than they claim. Print it for a table.

    Raises
    ------
    InputError
        If a method is unknown, or an argument is out of its range.
    ModelError
        If a run of the model fails.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> compared = sr.compare(problem, ["form", "importance"], runs=3, rng=1)
    >>> [(row["method"], round(row["mean"], 3)) for row in compared.rows]
    [('form', 0.001), ('importance', 0.001)]
    """
    methods = usual_methods(problem) if methods is DEFAULT_METHODS else methods
    chosen, seed = _labelled(methods), resolve_seed(rng)
    check_count("runs", runs)
    if reference is not None:
        reference = check_fraction("reference", reference)
    left = math.inf if max_calls is None else check_count("max_calls", max_calls, least=len(chosen))
    most = math.inf if calls_per_run is None else check_count("calls_per_run", calls_per_run)
    with estimating(problem, executor, store, progress) as run:
        results = _repeat(run, chosen, range(seed, seed + runs), left, most)
    rows = {
        label: {"method": label} | seed_statistics(found, reference)
        for label, found in results.items()
    }
    pairs = [(a, b) for a, b in combinations(rows, 2) if _disagree(rows[a], rows[b])]
    # Each pair is told once, under the method with no interval if there is one.
    told = [sorted(pair, key=lambda label: rows[label]["low"] is not None) for pair in pairs]
    warnings = [
        sentence
        for label, row in rows.items()
        for sentence in _findings(row, results[label], [b for a, b in told if a == label])
    ]
    if short := [label for label, found in results.items() if len(found) < runs]:
        warnings.append(f"max_calls left {', '.join(short)} with fewer than {runs} runs.")
    calls = sum(result.calls for found in results.values() for result in found)
    return Comparison(
        tuple(rows.values()), results, tuple(pairs), tuple(warnings), reference, seed, calls
    )
