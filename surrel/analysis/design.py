"""The values of some parameters that meet a target reliability, at the least cost."""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surrel._checks import check_flag, check_number
from surrel._summary import aligned, html_table, number
from surrel._types import Array
from surrel.analysis.stepwise import by_secants, repeatable
from surrel.analysis.targets import default_method, target_beta
from surrel.analysis.verdict import verdict_on, verdict_on_safest
from surrel.errors import InputError
from surrel.evaluation.evaluator import StoreOption
from surrel.evaluation.progress import Progress, forewarn
from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
from surrel.methods.hybrid.parametric.designing import TOLERANCE, Designing
from surrel.methods.hybrid.parametric.joint import Joint
from surrel.methods.hybrid.parametric.optimiser import SAFEST
from surrel.methods.running.estimate import Seed, estimate, finish, store_use
from surrel.problem.conditional import Expression
from surrel.problem.dependents import as_rows
from surrel.problem.formula import CONSTANTS
from surrel.problem.model import check_known
from surrel.problem.parameters import Parameters
from surrel.problem.problem import Problem
from surrel.result import FORMAT_VERSION, Result, plain, remarks, summary_rows

# The problem is checked at every corner of the bounds, so each parameter doubles that work.
_MOST_PARAMETERS = 8


@dataclass(frozen=True)
class Design:
    """What `design` returns.

    Attributes
    ----------
    values
        The answer, by name. If the target is not met, it is the nearest design that was found.
    intervals
        For each name, the 95% interval of the value at which beta is exactly the target, with the
        other parameters held. The answer itself may lie just outside it, since its beta need only
        be within 0.025 of the target. It is None at a bound, and if the target is not met.
    status
        "ok": the design meets the target, and its audit is sound. "no_solution": none within the
        bounds does. Any other is as for a `Result`.
    verdict
        The status in words, with the tolerance on beta.
    target, bounds, cost
        The target beta, or None for the safest; the bounds by name; the answer's cost, or None.
    minimised
        The formula of the cost, or the name of its function, or None.
    problem, result
        The problem at the answer, and its audited `Result`.
    curves
        For each name, `(value, beta)` near the answer, by the surrogate.
    feasible
        Each `(low, high)` within the bounds that meets the target. An end is a bound or an audited
        design, unless a warning says otherwise. It is None with several parameters, or no target.
    scan
        With `feasible`: `(value, beta)` over all of the bounds, by the surrogate.

    Examples
    --------
    >>> problem = sr.Problem({"S": sr.normal(mean=5, std=1), "limit": 8}, "S >= limit")
    >>> found = sr.design(problem, {"limit": (6, 12)}, beta=3, rng=1)
    >>> found.table()[1][0][3], found.to_dict()["status"], found.plot().get_xlabel()
    ('6 to 12', 'ok', 'limit')
    """

    values: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float] | None]
    status: str
    verdict: str
    target: float | None
    bounds: Mapping[str, tuple[float, float]]
    cost: float | None
    result: Result
    problem: Problem = field(repr=False, compare=False)
    curves: Mapping[str, Sequence[tuple[float, float]]] = field(repr=False)
    minimised: str | None = None
    feasible: list[tuple[float, float]] | None = None
    scan: Sequence[tuple[float, float]] = field(default=(), repr=False)

    @property
    def calls(self) -> int:
        """All calls of the true model, at whichever design."""
        return self.result.calls

    @property
    def seed(self) -> int:
        """The seed that repeats the whole search."""
        return self.result.seed

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on what is doubtful in the design, or in its result."""
        return self.result.warnings

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each parameter, as in the CSV file."""
        return [
            {"parameter": name, "value": value}
            | dict(zip(("low", "high"), self.intervals[name] or (None, None), strict=True))
            | dict(zip(("lower bound", "upper bound"), self.bounds[name], strict=True))
            for name, value in self.values.items()
        ]

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A table with a row for each parameter: its value, its interval and its bounds.

        Returns
        -------
        headings : list of str
        rows : list of list of str
        """
        rows = []
        for name, value in self.values.items():
            ends = self.intervals[name]
            interval = "at a bound" if value in self.bounds[name] else "none"
            interval = " to ".join(map(number, ends)) if ends else interval
            rows.append(
                [name, number(value), interval, " to ".join(map(number, self.bounds[name]))]
            )
        exact = "note" if self.target is None else f"beta is exactly {self.target:.4g} at (95%)"
        return ["parameter", "value", exact, "bounds"], rows

    def to_dict(self) -> dict[str, Any]:
        """The design as valid JSON data, without its problem.

        Returns
        -------
        dict
            `Result.from_dict` reads its "result".
        """
        data = {key: value for key, value in vars(self).items() if key != "problem"}
        more = {"result": self.result.to_dict(), "calls": self.calls, "seed": self.seed}
        return plain({"format_version": FORMAT_VERSION, **data, **more, "warnings": self.warnings})

    def plot(self, ax: Any = None) -> Any:
        """Draw beta against each parameter, near the answer.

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
            If the design has no estimate.
        """
        import surrel

        return surrel.plots.design(self, ax)

    def _lines(self) -> list[tuple[str, str]]:
        lines = []
        for name, value, interval, _ in self.table()[1]:
            if self.intervals[name]:
                others = ", and the rest as they are" * (len(self.values) > 1)
                exact = f"for beta exactly {self.target:.4g}{others}"
                value += f" ({exact}: {interval}, with 95% confidence)"
            elif interval != "none":
                value += f" ({interval})"
            lines.append((name, value))
        if self.feasible is not None:
            lines.append(("feasible", feasible_words(self)))
        if self.cost is not None:
            lines.append(("cost", f"{number(self.cost)}, from {self.minimised}"))
        lines.append(("design", f"{self.status}: {self.verdict}"))
        told = [line for line in remarks(self.result) if line[1] != self.verdict]
        return [*lines, *result_rows(self), *told]

    def __str__(self) -> str:
        return aligned(self._lines())

    def __repr__(self) -> str:
        return f"<Design {dict(self.values)}, status={self.status!r}, calls={self.calls}>"

    def _repr_html_(self) -> str:
        return html_table([], self._lines())


def feasible_words(found: Design) -> str:
    ranges = [" to ".join(map(number, ends)) for ends in found.feasible or ()]
    return (
        f"{', '.join(found.values)} from {', and from '.join(ranges)}" if ranges else "none found"
    )


def result_rows(found: Design) -> list[tuple[str, str]]:
    """The summary of a design's result, with headings that tell it from the search as a whole."""
    headings = {"status": "status of pf", "calls": "calls, all designs"}
    rows = summary_rows(found.result)
    if found.status == "no_solution" and not found.result.has_estimate:
        rows = [row for row in rows if row[0] not in ("pf", "status", "mode")]
    return [(headings.get(heading, heading), words) for heading, words in rows]


def _bounds(vary: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(vary, Mapping) or not 1 <= len(vary) <= _MOST_PARAMETERS:
        raise InputError(
            f"Give from 1 to {_MOST_PARAMETERS} parameters with their bounds, as in "
            "{'depth': (80, 200)}."
        )
    found = {}
    for name, pair in vary.items():
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(f"The bounds of '{name}' must be two numbers, not {pair!r:.60}.")
        low, high = (float(check_number(f"bounds of {name}", end)) for end in pair)
        if not low < high:
            raise InputError(f"The lower bound of '{name}' must be below its upper bound.")
        found[name] = low, high
    return found


def _cost(cost: str | Callable[..., float], parameters: Parameters) -> Callable[[Array], float]:
    """The cost as a function of the parameters' values."""
    names, space = parameters.names, parameters.problem.space
    if isinstance(cost, str):
        # A formula has no dots in its names, so F.mean gets another name for a moment.
        aliases = [name.replace(".", "__") for name in names]
        for name, alias in zip(names, aliases, strict=True):
            cost = re.sub(rf"(?<![\w.]){re.escape(name)}(?!\w)", alias, cost)
        formula = Expression(cost)
        check_known(formula.names, [*aliases, *space.constants, *CONSTANTS], "The cost uses")
        derived = any(name in space.reads and name not in names for name in formula.names)
    elif not callable(cost):
        raise InputError(f"'cost' must be a formula or a function, not {cost!r:.60}.")

    def evaluate(values: Array) -> float:
        given = dict(zip(parameters.labels, values.tolist(), strict=True))
        if callable(cost):
            try:
                found = np.asarray(cost(**given), dtype=float)
            except (TypeError, ValueError, ArithmeticError) as error:
                raise InputError(
                    f"The cost has no value at {given}: {error}. It must take these names as "
                    "keywords, and return a number."
                ) from error
        else:
            constants = (parameters.at(values.tolist()).space if derived else space).constants
            known = constants | dict(zip(aliases, values, strict=True))
            found = formula({name: as_rows(value) for name, value in known.items()})
        if found.size != 1 or not math.isfinite(found.item()):
            raise InputError(f"The cost is not one finite number at {given}.")
        return float(found.item())

    return evaluate


def _on_one_surrogate(question: Designing, **options: Any) -> tuple[list[float], Result]:
    whole = estimate(question.joint.problem, question, **options)
    ((model, outcome),) = question.answers
    result = finish(outcome, model, question.method, whole.seed)
    shared: Any = {"reused_runs": whole.reused_runs, "notices": whole.notices}
    warnings = (*question.warnings, *result.warnings)
    return list(model.values), dataclasses.replace(result, warnings=warnings, **shared)


def design(
    problem: Problem,
    vary: Mapping[str, Sequence[float]],
    *,
    beta: float | None = None,
    pf: float | None = None,
    cost: str | Callable[..., float] | None = None,
    safest: bool = False,
    method: AdaptiveHybrid | str | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    executor: Executor | None = None,
    store: StoreOption = None,
    progress: Callable[[Progress], None] | bool | None = None,
    spot_check: bool = True,
    carry_on: bool = False,
    reuse: bool | None = None,
) -> Design:
    """Find the value of a parameter that meets a target, or the cheapest values of several.

    Parameters
    ----------
    problem
        The variables, and what counts as failure.
    vary
        Each parameter's lower and upper bound, by name. The names are as for `sweep`.
    beta, pf
        The target, as one or the other.
    cost
        What to minimise: a formula of the parameters and the constants, or a function that takes
        the parameters by name. Several parameters need one.
    safest
        Find the values with the least pf instead. That takes no target and no cost.
    method
        The default method, with other options.
    max_calls
        The most calls of the true model, for all designs together.
    rng, executor, store, progress, spot_check, carry_on, reuse
        As for `estimate`.

    Returns
    -------
    Design
        With `values`, `intervals`, the audited `result` there, and `calls`. Read `status` first.

    Raises
    ------
    InputError
        If a name can't be varied, or the problem or the cost is not valid within the bounds.
    ModelError
        As for `estimate`.

    Examples
    --------
    >>> variables = {"S": sr.normal(mean=5, std=1), "limit": 8}
    >>> found = sr.design(sr.Problem(variables, "S >= limit"), {"limit": (6, 12)}, beta=3.8, rng=1)
    >>> found.status, round(found.values["limit"], 1)
    ('ok', 8.8)
    """
    check_flag("safest", safest)
    if safest and not (beta is None and pf is None and cost is None):
        raise InputError("The safest design has no target and no cost. Leave them out.")
    bounds, target = _bounds(vary), SAFEST if safest else target_beta(beta, pf)
    parameters, ends = Parameters(problem, bounds), np.array(list(bounds.values()))
    if cost is None and len(bounds) > 1 and not safest:
        raise InputError("With several parameters, give a 'cost' to minimise, such as 'b * h'.")
    method = default_method(method, problem, "design")
    price = None if cost is None else _cost(cost, parameters)
    points = np.array([ends.mean(axis=1), *itertools.product(*ends)])
    if price is not None:
        # A cost with no value at a corner is refused before any run is paid for.
        list(map(price, points))
    options: dict[str, Any] = {"executor": executor, "progress": progress, "reuse": reuse}
    options["store"] = store_use(store, spot_check=spot_check, carry_on=carry_on)
    if problem.assessed and (len(bounds) > 1 or safest or cost is not None):
        raise InputError(
            "With a service life or observations, a design takes one parameter and a target. For "
            "a cost, or for the safest value, use a sweep."
        )
    forewarn(doubts := parameters.out_of_scale(bounds.values()), progress)
    if problem.assessed:
        (limits,), seed = bounds.values(), repeatable(rng, problem, store)
        value, result, found = by_secants(
            parameters, limits, target, method, seed, max_calls, options
        )
        answer = [value]
    else:
        joint = Joint(parameters, points)
        question = Designing(joint=joint, method=method, bounds=ends, target=target, cost=price)
        answer, result = _on_one_surrogate(question, rng=rng, max_calls=max_calls, **options)
        found = question.found
    values = dict(zip(bounds, answer, strict=True))
    at_bound = any(values[name] in pair for name, pair in bounds.items())
    status, verdict = verdict_on(
        result, target, found, at_bound=at_bound, cheapest=price is not None
    )
    if safest:
        status, verdict = verdict_on_safest(result, found)
    if found.get("open_ends"):
        doubts.append(
            "The surrogate shows a further end of a feasible range, which the runs have not "
            "confirmed. 'feasible' stops short of it. Raise max_calls, or narrow the bounds."
        )
    warnings = [*[verdict] * (status != "ok"), *doubts, *result.warnings]
    on_target = abs(result.beta - target) <= 2 * TOLERANCE or status not in ("ok", "no_solution")
    intervals = found.get("intervals", ()) if on_target else ()
    return Design(
        values,
        dict.fromkeys(bounds) | dict(zip(bounds, intervals, strict=False)),
        status,
        verdict,
        None if safest else target,
        bounds,
        None if price is None else price(np.array(answer)),
        dataclasses.replace(result, warnings=tuple(dict.fromkeys(warnings)), history=()),
        parameters.at(answer),
        dict(zip(bounds, found.get("curves", ()), strict=False)),
        plain(cost),
        found.get("feasible", []) if len(bounds) == 1 and not safest else None,
        found.get("scan", ()),
    )
