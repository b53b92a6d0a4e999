"""pf against one parameter: a fragility curve, or the effect of a limit or of a mean."""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._checks import check_count, check_number
from surrel._summary import html_table, number, probabilities, span, text_table
from surrel.analysis.stepwise import repeatable, sharing_runs
from surrel.errors import InputError
from surrel.evaluation.evaluator import StoreOption
from surrel.evaluation.progress import Progress, forewarn
from surrel.evaluation.store.use import independent
from surrel.methods.base import Method
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
from surrel.methods.hybrid.parametric.joint import Joint
from surrel.methods.hybrid.parametric.sweeping import Sweeping, least_tests
from surrel.methods.registry import make_method
from surrel.methods.running.estimate import Seed, estimate, finish, store_use
from surrel.methods.running.inputs import MOSTLY_FAILS
from surrel.problem.parameters import Parameters
from surrel.problem.problem import Problem
from surrel.result import FORMAT_VERSION, Result, plain

# Each value needs its own sample of the surrogate. More values than this are probably a mistake.
MOST_VALUES = 200
# A number in a sentence, but not one in a name such as P1 or x[3].
_FIGURE = re.compile(r"(?<![\w\[.])-?\d(?:[\d,.]*\d)?(?:e[-+]\d+)?")


@dataclass(frozen=True)
class Sweep:
    """What `sweep` returns.

    Attributes
    ----------
    name, values, results
        What was varied, its values in the order given, and a `Result` at each. A result's own
        `calls` are those made at its value, though its surrogate has learnt from all.
    calls, stored_calls, reused_runs
        The calls in all; how many of them a store served; the earlier runs beside them.
    seed
        It repeats the whole sweep.
    notices
        Sentences on how it was run, which don't affect the answers.

    Examples
    --------
    >>> problem = sr.Problem({"S": sr.normal(mean=5, std=1), "limit": 8}, "S >= limit")
    >>> found = sr.sweep(problem, "limit", [7, 8], method="form")
    >>> found.table()[1][1][:2], found.to_dict()["values"], found.plot().get_xlabel()
    (['8', '1.35e-03'], [7.0, 8.0], 'limit')
    """

    name: str
    values: tuple[float, ...]
    results: tuple[Result, ...]
    calls: int
    seed: int
    stored_calls: int = dataclasses.field(default=0, compare=False)
    reused_runs: int = 0
    notices: tuple[str, ...] = dataclasses.field(default=(), compare=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each warning once, with the values that it concerns.

        Of warnings that differ only in their figures, one is given. `results` has them all.
        """
        groups: dict[tuple[str, int], dict[float, str]] = {}
        for value, result in zip(self.values, self.results, strict=True):
            seen = Counter[str]()
            for sentence in result.warnings:
                seen[form := _FIGURE.sub("#", sentence)] += 1
                groups.setdefault((form, seen[form]), {})[value] = sentence
        found = []
        for group in groups.values():
            (first, sentence), everywhere = (
                next(iter(group.items())),
                len(group) == len({*self.values}),
            )
            # A fragility curve is meant to rise towards 1.
            if sentence == MOSTLY_FAILS and not everywhere:
                continue
            listed = ", ".join(number(x, 6) for x in group)
            place = "At every value" if everywhere else f"At {self.name} = {listed}"
            if len(set(group.values())) > 1:
                found.append(
                    f"{place} (the figures are for {self.name} = {number(first, 6)}): {sentence}"
                )
            else:
                found.append(sentence if everywhere else f"{place}: {sentence}")
        return tuple(found)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each value, as in the CSV file. None stands for what is not known."""
        rows = []
        for value, result in zip(self.values, self.results, strict=True):
            low, high = result.interval or (None, None)
            row = {"pf": result.pf if result.has_estimate else None, "low": low, "high": high}
            row |= {"beta": result.beta, "cov": result.cov}
            modes = {f"pf of {mode.name}": mode.pf for mode in result.modes}
            ending = {"status": result.status, "calls": result.calls}
            head = f"value of {self.name}" if self.name in row | ending else self.name
            members = {f"pf of {each.name}": each.pf for each in result.members}
            ways = (modes if len(modes) > 1 else {}) | members
            rows.append(plain({head: value} | row | ending | ways))
        keys = dict.fromkeys(key for row in rows for key in row)
        return [keys | row for row in rows]

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The table that is printed, with a row for each value.

        Returns
        -------
        headings : list of str
        rows : list of list of str
        """
        shown = probabilities([r.pf if r.has_estimate else None for r in self.results])
        exponents = any("e-" in words for words in shown)
        return [self.name, "pf", "95% interval", "beta", "status", "calls"], [
            [
                number(value, 6),
                pf,
                span(result.interval, exponents=exponents),
                f"{result.beta + 0.0:.3f}" if math.isfinite(result.beta) else "",
                result.status,
                f"{result.calls:,}",
            ]
            for value, result, pf in zip(self.values, self.results, shown, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        """The sweep as valid JSON data.

        Returns
        -------
        dict
            `Result.from_dict` reads each item of its "results".
        """
        data = {"format_version": FORMAT_VERSION, **vars(self), "warnings": self.warnings}
        return plain(data | {"results": [result.to_dict() for result in self.results]})

    def plot(self, ax: Any = None) -> Any:
        """Draw pf against the values, with the intervals and the modes.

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
            If no value has an estimate.
        """
        import surrel

        return surrel.plots.sweep(self, ax)

    def _remarks(self) -> list[str]:
        return [*(f"Warning: {x}" for x in self.warnings), *(f"Note: {x}" for x in self.notices)]

    def __str__(self) -> str:
        return "\n".join([text_table(*self.table()), *self._remarks()])

    def __repr__(self) -> str:
        statuses = dict(Counter(result.status for result in self.results))
        return f"<Sweep of {self.name!r}, statuses={statuses}, calls={self.calls}>"

    def _repr_html_(self) -> str:
        return html_table(*self.table(), self._remarks())


def _checked(values: Iterable[float]) -> tuple[float, ...]:
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"'values' must be a list of numbers, not {values!r:.60}.")
    found = tuple(float(check_number("values", value)) for value in values)
    if not 1 <= len(found) <= MOST_VALUES:
        raise InputError(f"A sweep takes from 1 to {MOST_VALUES} values, not {len(found):,}.")
    return found


def _short_budget(count: int, max_calls: int | None, method: object) -> list[str]:
    """Refuse a budget with no run for some value, and warn of one that can't pay for the audits."""
    if max_calls is None:
        return []
    advice = "Take fewer values, or raise max_calls."
    if check_count("max_calls", max_calls) < count:
        raise InputError(
            f"A sweep of {count} values can't be made with max_calls = {max_calls}. {advice}"
        )
    if not isinstance(method, AdaptiveHybrid):
        return []
    least = settings.LEAST_BUDGET + count * least_tests(count, method.audit_samples)
    sentence = f"This sweep needs about {least:,} calls or more, and max_calls is {max_calls:,}."
    return [f"{sentence} {advice}"] if max_calls < least else []


def _together(
    parameters: Parameters, values: Sequence[float], method: AdaptiveHybrid, **options: Any
) -> tuple[list[Result], Result]:
    """A sweep on one shared surrogate: the result at each value, and one with the totals."""
    joint = Joint(parameters, np.array(values)[:, None], counts=True)
    question = Sweeping(joint=joint, method=method, values=np.array(values))
    whole = estimate(joint.problem, question, **options)
    results = []
    for model, outcome in question.answers:
        result = finish(outcome, model, method, whole.seed)
        own: Any = {"calls": sum(model.own_calls.values()), "calls_by_stage": model.own_calls}
        own |= {"failed_runs": model.own_failures, "stored_calls": 0, "spot_checks": 0}
        warnings = tuple(dict.fromkeys([*question.warnings, *result.warnings]))
        results.append(
            dataclasses.replace(result, warnings=warnings, history=(), notices=(), **own)
        )
    return results, whole


def _apart(
    problems: Sequence[Problem], method: Method, seed: int, max_calls: int | None, **options: Any
) -> list[Result]:
    """A separate estimate at each value. The calls that are left are shared equally among them."""
    left = (
        math.inf if max_calls is None else check_count("max_calls", max_calls, least=len(problems))
    )
    results = []
    for done, problem in enumerate(problems):
        share = None if max_calls is None else int(left // (len(problems) - done))
        results.append(estimate(problem, method, rng=seed + done, max_calls=share, **options))
        left -= results[-1].calls
    return results


def sweep(
    problem: Problem,
    name: str,
    values: Iterable[float],
    *,
    method: str | Method = "adaptive",
    rng: Seed = None,
    max_calls: int | None = None,
    executor: Executor | None = None,
    store: StoreOption = None,
    progress: Callable[[Progress], None] | bool | None = None,
    spot_check: bool = True,
    carry_on: bool = False,
    reuse: bool | None = None,
) -> Sweep:
    """Estimate pf at each of several values of one parameter.

    With the default method the values share one surrogate, and each is audited. Any other method
    makes an estimate of its own at each value.

    Parameters
    ----------
    problem
        The variables, and what counts as failure.
    name
        A constant; a distribution's parameter, such as "F.mean"; or a random variable, which is
        then held at each value, and gives a fragility curve. An entry of a vector is "d[0]".
    values
        The values, in any order.
    max_calls
        The most calls of the true model, for all values together.
    method, rng, executor, store, progress, spot_check, carry_on, reuse
        As for `estimate`.

    Returns
    -------
    Sweep
        With `values`, `results` (a `Result` for each) and `calls`. It prints as a table.

    Raises
    ------
    InputError
        If the name can't be varied, the problem is not valid at one of the values, or `max_calls`
        is less than their number. No model has then been run.
    ModelError
        As for `estimate`.

    Examples
    --------
    >>> variables = {"S": sr.normal(mean=5, std=1), "limit": 8}
    >>> found = sr.sweep(sr.Problem(variables, "S >= limit"), "limit", [8, 9], rng=1)
    >>> [round(result.beta, 1) for result in found.results]
    [3.0, 4.0]
    """
    parameters, given = Parameters(problem, [name]), _checked(values)
    method = make_method(method) if isinstance(method, str) else method
    distinct = sorted(set(given))
    doubts = parameters.out_of_scale([distinct]) + _short_budget(len(distinct), max_calls, method)
    forewarn(doubts, progress)
    options: dict[str, Any] = {"executor": executor, "progress": progress, "reuse": reuse}
    options["store"] = store_use(store, spot_check=spot_check, carry_on=carry_on)
    # Among many variables, the default method learns on a subspace or not at all.
    most = settings.MOST_VARIABLES if problem.gradient is None else settings.MANY_VARIABLES
    if isinstance(method, AdaptiveHybrid) and problem.assessed:
        problems, seed = (
            [parameters.at([value]) for value in distinct],
            repeatable(rng, problem, store),
        )
        with sharing_runs(problem, options) as shared:
            parts = results = _apart(problems, method, seed, max_calls, **shared)
    elif isinstance(method, AdaptiveHybrid) and len(distinct) > 1 and problem.dimension <= most:
        results, whole = _together(
            parameters, distinct, method, rng=rng, max_calls=max_calls, **options
        )
        parts, seed = [whole], whole.seed
    else:
        problems = [parameters.at([value]) for value in distinct]
        options["store"], seed = independent(options["store"]), repeatable(rng, problem, store)
        parts = results = _apart(problems, method, seed, max_calls, **options)
    results = [dataclasses.replace(r, warnings=(*doubts, *r.warnings)) for r in results]
    return Sweep(
        name,
        given,
        tuple(results[distinct.index(value)] for value in given),
        sum(part.calls for part in parts),
        seed,
        sum(part.stored_calls for part in parts),
        parts[0].reused_runs,
        tuple(dict.fromkeys(sentence for part in parts for sentence in part.notices)),
    )
