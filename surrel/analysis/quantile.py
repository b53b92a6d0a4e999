"""The level of a response that is passed with a given probability."""

import dataclasses
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from scipy import special

from surrel._checks import check_choice
from surrel._summary import aligned, html_table, number, probability
from surrel.analysis.targets import default_method, target_beta
from surrel.errors import InputError
from surrel.evaluation.evaluator import StoreOption
from surrel.evaluation.progress import Progress
from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
from surrel.methods.hybrid.parametric.levels import Levelling
from surrel.methods.running.estimate import Seed, estimate
from surrel.problem.formula import Formula
from surrel.problem.model import Function
from surrel.problem.problem import Problem, check_plain
from surrel.result import FORMAT_VERSION, Result, plain, remarks, summary_rows

# These rows of a result's summary are for the level that was tested, and not for the quantile.
_OF_THE_LEVEL = ("pf", "95% interval", "beta", "CoV")


def _span(low: float, high: float) -> str:
    if math.isinf(low) or math.isinf(high):
        return f"at least {number(low)}" if math.isinf(high) else f"at most {number(high)}"
    return f"{number(low)} to {number(high)}"


@dataclass(frozen=True)
class Quantile:
    """What `quantile` returns.

    Attributes
    ----------
    value, interval
        The level, and its 95% interval. Both are None if the runs support none. One end is infinite
        if the search for further failure regions is not complete.
    of, pf, tail
        The response, the probability, and the side on which the level is passed.
    problem, result
        The problem of passing a level near `value`, and its audited `Result`. Its regions tell how
        the response gets there.

    Examples
    --------
    >>> found = sr.quantile(sr.Problem({"S": sr.normal(mean=5, std=1)}), "S", beta=3, rng=1)
    >>> found.status, found.to_dict()["tail"], found.rows[0]["of"]
    ('ok', 'upper', 'S')
    """

    value: float | None
    interval: tuple[float, float] | None
    of: str
    pf: float
    tail: str
    result: Result
    problem: Problem = field(repr=False, compare=False)

    @property
    def status(self) -> str:
        """As for a `Result`."""
        return self.result.status

    @property
    def calls(self) -> int:
        """All calls of the true model."""
        return self.result.calls

    @property
    def seed(self) -> int:
        """The seed that repeats the analysis."""
        return self.result.seed

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on what is doubtful, and what to do about it."""
        return self.result.warnings

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The one row of the CSV file."""
        low, high = self.interval or (None, None)
        row = {"of": self.of, "tail": self.tail, "pf": self.pf, "value": self.value}
        return [plain(row | {"low": low, "high": high, "status": self.status, "calls": self.calls})]

    def to_dict(self) -> dict[str, Any]:
        """The quantile as valid JSON data, without its problem.

        Returns
        -------
        dict
            An infinite end of the interval becomes None. `Result.from_dict` reads its "result".
        """
        data = {key: value for key, value in vars(self).items() if key != "problem"}
        more = {name: getattr(self, name) for name in ("status", "calls", "seed", "warnings")}
        result = {"result": self.result.to_dict()}
        return plain({"format_version": FORMAT_VERSION, **data, **more, **result})

    def _lines(self) -> list[tuple[str, str]]:
        rest = [row for row in summary_rows(self.result) if row[0] not in _OF_THE_LEVEL]
        return [*answer_rows(self), *rest, *remarks(self.result)]

    def __str__(self) -> str:
        return aligned(self._lines())

    def __repr__(self) -> str:
        value = "no estimate" if self.value is None else number(self.value)
        return f"<Quantile of {self.of!r}: {value}, status={self.status!r}, calls={self.calls}>"

    def _repr_html_(self) -> str:
        return html_table([], self._lines())


def answer_rows(found: Quantile) -> list[tuple[str, str]]:
    side = "above" if found.tail == "upper" else "below"
    rows = [("quantile", "no estimate" if found.value is None else number(found.value))]
    rows += [("95% interval", _span(*found.interval))] if found.interval else []
    beta = f"beta = {-special.ndtri(found.pf) + 0.0:.4g}"
    chance = f"with the probability {probability(found.pf)} ({beta})"
    return [*rows, ("meaning", f"{found.of} lies {side} it {chance}")]


def _response(problem: Problem, of: Any) -> tuple[str, Any]:
    """The response as a formula, and the model that gives its outputs."""
    if not isinstance(of, str):
        raise InputError(f"The response must be a name or a formula in quotes, not {of!r:.60}.")
    if (formula := Formula(of)).is_condition:
        raise InputError(f"A quantile is of a number, such as 'drift', and {of!r} is a condition.")
    if problem.model is not None or "g" not in formula.names or "g" in problem.space.shapes:
        return of, problem.model
    # With no model, g is the limit state itself.
    if problem.formula is not None and not problem.formula.is_condition and of.strip() == "g":
        return problem.formula.text, None
    if not callable(function := problem.limit_state):
        return of, None
    names, whole = problem.space.shapes, problem.space.whole
    options: Any = {"role": "limit state", "vectorized": problem.vectorized, "whole": whole}
    return of, Function(function, names, single="g", **options)


def quantile(
    problem: Problem,
    of: str,
    *,
    pf: float | None = None,
    beta: float | None = None,
    tail: str = "upper",
    method: AdaptiveHybrid | str | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    executor: Executor | None = None,
    store: StoreOption = None,
    progress: Callable[[Progress], None] | bool | None = None,
    spot_check: bool = True,
    carry_on: bool = False,
    reuse: bool | None = None,
) -> Quantile:
    """Find the level that a response passes with a given probability. It needs no bracket.

    Parameters
    ----------
    problem
        The variables and the model. Its limit state is not used, and may be left out.
    of
        The response: an output, a variable, or a formula of both. In a problem with no model, "g"
        is the limit state.
    pf, beta
        The probability, as one or the other.
    tail
        "upper" if the response lies above the level with that probability, or else "lower".
    method
        The default method, with other options.
    rng, max_calls, executor, store, progress, spot_check, carry_on, reuse
        As for `estimate`.

    Returns
    -------
    Quantile
        With `value`, `interval`, `status` and `calls`. Read `status` first.

    Raises
    ------
    InputError
        If the response, the probability or the tail is not valid.
    ModelError
        As for `estimate`.

    Examples
    --------
    >>> problem = sr.Problem({"F": sr.normal(mean=5, std=1)}, model=lambda F: {"drift": 2 * F})
    >>> round(sr.quantile(problem, "drift", beta=4, rng=1).value, 1)
    18.0
    """
    check_plain(problem, "A quantile", "Make the level a constant, and find it with a design.")
    check_choice("tail", tail, ("upper", "lower"))
    target = target_beta(beta, pf)
    chance = float(special.ndtr(-target) if pf is None else pf)
    method = default_method(method, problem, "quantile")
    text, model = _response(problem, of)
    sign, mark = (1, ">=") if tail == "upper" else (-1, "<=")

    def at(shift: float) -> Problem:
        condition = f"({text}) {mark} {float(sign * shift) + 0.0!r}"
        return problem.replace(limit_state=condition, model=model, gradient=None)

    def levels(shifts: tuple[float, float, float]) -> tuple[float, tuple[float, float]]:
        value, *ends = (float(sign * each) for each in shifts)
        return value, (min(ends), max(ends))

    def in_words(shifts: tuple[float, float, float]) -> str:
        value, interval = levels(shifts)
        return f"The quantile so far is about {number(value)} ({_span(*interval)})."

    question = Levelling(method=method, pf=chance, at=at, in_words=in_words)
    options: dict[str, Any] = {"executor": executor, "store": store, "progress": progress}
    options |= {"spot_check": spot_check, "carry_on": carry_on, "reuse": reuse}
    result = estimate(at(0), question, rng=rng, max_calls=max_calls, **options)
    # Its modes are named after the level of 0.
    regions = tuple(dataclasses.replace(region, mode=None) for region in result.regions)
    result = dataclasses.replace(result, modes=(), regions=regions)
    shifts = question.found.get("shifts")
    value, interval = (None, None) if shifts is None else levels(shifts)
    return Quantile(value, interval, of, chance, tail, result, at(question.found.get("shift", 0)))
