"""The hybrid method on one problem, with a surrogate of each order in turn."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from surrel._checks import check_choice, check_count
from surrel._summary import probability
from surrel.analysis.repeats import Columns, Tabulated, estimating
from surrel.errors import InputError
from surrel.evaluation.evaluator import StoreOption
from surrel.evaluation.progress import Progress
from surrel.methods.hybrid.fixed.method import Hybrid
from surrel.methods.hybrid.fixed.stand_in import read_surrogate
from surrel.methods.running.estimate import Seed, resolve_seed
from surrel.problem.problem import Problem, check_plain, check_problem
from surrel.result import Result, plain
from surrel.surrogates.chaos.expansion import Expansion
from surrel.surrogates.chaos.hermite import check_order
from surrel.surrogates.chaos.recipes import RECIPES, Recipe

# The true runs nearest the limit state over which a surrogate's error is taken.
_NEAREST = 50
# An order is left out unless it can have this many calls beyond those of its build.
_LEAST_CALLS = 60

_COLUMNS: Columns = {
    "order": ("order", str),
    "terms": ("terms", "{:,}".format),
    "error": ("error", "{:.2g}".format),
    "surrogate_pf": ("surrogate", probability),
    "corrected_pf": ("corrected", probability),
    "pf": ("pf", probability),
    "low": ("95% from", probability),
    "high": ("to", probability),
    "build_calls": ("build", "{:,}".format),
    "correct_calls": ("correct", "{:,}".format),
    "audit_calls": ("audit", "{:,}".format),
    "status": ("status", str),
}


@dataclass(frozen=True)
class OrderStudy(Tabulated):
    """What `orders` found.

    Attributes
    ----------
    rows
        One dict for each order. A value that is unknown is None.

        - `terms`: the size of the basis.
        - `error`: the surrogate's root-mean-square error over the 50 true runs nearest the limit
          state, in the units of g.
        - `surrogate_pf`: pf by the surrogate alone. `corrected_pf`: after the paper's correction.
        - `pf`, its interval from `low` to `high`, and its `status`: the final result.
        - `build_calls`, `correct_calls` and `audit_calls`. The last include the probes, and any
          sampling of the true model.
    results
        Each order's run, without its sample.
    warnings, seed, calls
        The warnings, each with its orders; the seed of every run; the calls of all runs together.

    Examples
    --------
    >>> problem = sr.Problem({"S": sr.normal(mean=5, std=1)}, "8 - S")
    >>> study = sr.orders(problem, [1], method={"audit": False}, rng=1)
    >>> study.to_dict()["rows"][0]["terms"], study.plot().get_ylabel()
    (2, 'failure probability')
    """

    rows: tuple[Mapping[str, Any], ...]
    results: Mapping[int, Result] = field(repr=False)
    warnings: tuple[str, ...]
    seed: int
    calls: int

    def to_dict(self) -> dict[str, Any]:
        """The study as valid JSON data.

        Returns
        -------
        dict
            The attributes, without `results`.
        """
        return plain({name: value for name, value in vars(self).items() if name != "results"})

    def _columns(self) -> Columns:
        return _COLUMNS

    def plot(self, ax: Any = None) -> Any:
        """Draw the three estimates against the order, with the calls under each order.

        A pf of 0 is not drawn.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If no order gave an estimate.
        """
        order, alone, corrected, pf, low, high = (
            np.array([row[key] or math.nan for row in self.rows], dtype=float)
            for key in ("order", "surrogate_pf", "corrected_pf", "pf", "low", "high")
        )
        if np.isnan([alone, corrected, pf]).all():
            raise InputError("No order gave an estimate to draw.")
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        places = np.arange(len(order))
        ax.plot(places, alone, "^:", color="C1", label="surrogate alone")
        ax.plot(places, corrected, "s", color="C2", fillstyle="none", ms=9, label="corrected")
        bars = np.nan_to_num(np.abs([pf - low, np.where(high < 1, high, np.nan) - pf]))
        ax.errorbar(places, pf, bars, fmt="o", color="C0", capsize=4, label="result, 95% interval")
        calls = (sum(row[key] for key in row if key.endswith("_calls")) for row in self.rows)
        ax.set_xticks(places, [f"{o:.0f}\n{n:,}" for o, n in zip(order, calls, strict=True)])
        ax.set(xlabel="order, and model calls", ylabel="failure probability", yscale="log")
        ax.legend()
        return ax


def _error(pairs: Mapping[str, list[float]]) -> float | None:
    guess, g = (np.array(pairs.get(key, ()), dtype=float) for key in ("surrogate", "true"))
    rows = np.flatnonzero(np.isfinite(guess) & np.isfinite(g))
    rows = rows[np.argsort(np.abs(g[rows]), kind="stable")[:_NEAREST]]
    return math.hypot(*(guess[rows] - g[rows])) / math.sqrt(len(rows)) if len(rows) else None


def _row(order: int, terms: int, result: Result) -> dict[str, Any]:
    stages, details = result.calls_by_stage, result.details
    build = stages.get("surrogate", 0)
    correct = stages.get("levels", 0) + stages.get("final sample", 0)
    low, high = result.interval or (None, None)
    return {
        **{"order": order, "terms": terms, "error": _error(details.get("pairs", {}))},
        **{key: details.get(key) for key in ("surrogate_pf", "corrected_pf")},
        **{"pf": result.pf if result.has_estimate else None, "low": low, "high": high},
        **{"build_calls": build, "correct_calls": correct},
        **{"audit_calls": result.calls - build - correct, "status": result.status},
    }


def _surrogate(given: Any, order: int) -> Recipe | Expansion:
    if isinstance(given, str):
        given = {"kind": given}
    if isinstance(given, Mapping):
        check_choice("surrogate kind", given.get("kind"), RECIPES)
        given = read_surrogate({**given, "order": 1})
    if isinstance(given, Recipe):
        return replace(given, order=order)
    built = given(order) if callable(given) and not isinstance(given, Expansion) else None
    if not isinstance(built, Recipe | Expansion):
        raise InputError(
            "'surrogate' must be 'projection', 'regression', a recipe, or a function that "
            f"gives an expansion for an order, not {given!r:.60}."
        )
    return built


def orders(
    problem: Problem,
    orders: Iterable[int] | int = (1, 2, 3, 4, 5),
    *,
    surrogate: str | Mapping[str, Any] | Recipe | Callable[[int], Any] = "projection",
    method: Mapping[str, Any] | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    executor: Executor | None = None,
    store: StoreOption = None,
    progress: Callable[[Progress], None] | bool | None = None,
) -> OrderStudy:
    """Run `Hybrid` with a Hermite surrogate of each order, all on one seed.

    Parameters
    ----------
    problem
        The variables and the limit state.
    orders
        The total degrees to try.
    surrogate
        "projection" or "regression"; a recipe or a study file's table, whose order is replaced;
        or a function that gives the expansion for an order, such as a Galerkin solution.
    method
        Further options of `Hybrid`.
    max_calls
        The most calls of the whole study. What the builds leave is shared equally, and the
        highest orders are left out if need be.
    rng, executor, store, progress
        As for `estimate`. With a store, a point that two orders need is run once.

    Returns
    -------
    OrderStudy
        `rows` has the estimates and the calls of each order, and `results` its run. Print it for a
        table, or call its `plot`.

    Raises
    ------
    InputError
        If an order or an option is out of its range, or `max_calls` is too small for any order.
    ModelError
        If a run of the model fails.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> study = sr.orders(problem, [1, 2], method={"audit": False}, rng=1)
    >>> [(row["order"], row["terms"], round(row["pf"], 3)) for row in study.rows]
    [(1, 3, 0.001), (2, 6, 0.001)]
    """
    check_plain(check_problem(problem), "An order study")
    listed: Any = [orders] if isinstance(orders, Integral) else orders
    if not isinstance(listed, Iterable) or not (wanted := sorted(set(map(check_order, listed)))):
        raise InputError(f"'orders' must list one order or more, not {orders!r:.60}.")
    if not isinstance(method or {}, Mapping) or "surrogate" in (method or {}):
        raise InputError("'method' must be a dict of the options of Hybrid, but for 'surrogate'.")
    left = math.inf if max_calls is None else check_count("max_calls", max_calls)
    seed, results, rows, warnings = resolve_seed(rng), {}, [], []
    Hybrid("0", **method or {})
    surrogates = {order: _surrogate(surrogate, order) for order in wanted}
    costs = {
        order: each.cost(problem) if isinstance(each, Recipe) else each
        for order, each in surrogates.items()
    }
    while wanted and sum(costs[order].calls + _LEAST_CALLS for order in wanted) > left:
        order = wanted.pop()
        warnings.append(
            f"max_calls left no room for order {order}, which takes {costs[order].calls:,} calls "
            "to build."
        )
    if not wanted:
        raise InputError(f"{warnings[-1]} It needs {costs[order].calls + _LEAST_CALLS:,} or more.")
    with estimating(problem, executor, store, progress) as run:
        for turn, order in enumerate(wanted):
            spare = left - sum(costs[later].calls for later in wanted[turn:])
            limit = costs[order].calls + spare / (len(wanted) - turn)
            hybrid = Hybrid(surrogates[order], **method or {})
            result = run(hybrid, rng=seed, max_calls=None if math.isinf(limit) else int(limit))
            results[order] = replace(result, sample=None)
            rows.append(_row(order, costs[order].terms, result))
            left -= result.calls
    told: dict[str, list[str]] = {}
    for order, result in results.items():
        for sentence in result.warnings:
            told.setdefault(sentence, []).append(str(order))
    warnings = [f"Order {', '.join(at)}: {text}" for text, at in told.items()] + warnings[::-1]
    calls = sum(result.calls for result in results.values())
    return OrderStudy(tuple(rows), results, tuple(warnings), seed, calls)
