"""The design that meets a target beta, from one surrogate over the variables and the parameters.

The surrogate learns where the best design now seems to be, and the design follows the surrogate.
Once both have settled, that design is an event for the default method's loop.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from surrel._summary import number
from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.conclusion import NO_ESTIMATE
from surrel.methods.hybrid.adaptive.surprises import unexplained
from surrel.methods.hybrid.parametric.cases import Case, CaseModel
from surrel.methods.hybrid.parametric.optimiser import SAFEST, SCANNED, Optimiser, beta_of
from surrel.methods.hybrid.parametric.question import Question, concluded
from surrel.methods.hybrid.parametric.ranges import End, Scan
from surrel.methods.hybrid.parametric.shared import Shared
from surrel.result import Status

# An audited beta this near to the target is accepted. With the audit's own error, which is about
# half as large, the true beta is then within 0.05.
TOLERANCE = 0.025
# The most designs that are audited for one answer, and the most further ends of feasible ranges
# that are looked for.
_MOST_AUDITED, _MOST_ENDS = 4, 6
# The probes of one design also serve another, if no parameter differs by more than this share of
# its range.
_NEARBY = 0.1
# The curve of beta against a parameter is given this far from the answer's beta, at so many points.
_CURVE_REACH, _CURVE_POINTS = 0.8, 9
# About the safest design it is given over this share of the range, either way.
_AROUND_SAFEST = 0.2
# They must also have gone as far out as this design needs, less this many standard deviations.
_SHORTER_HORIZON = 0.4
# Two ends of feasible ranges lie at least this share of the parameter's range apart.
_APART = 0.02


class _Designer:
    def __init__(self, optimiser: Optimiser) -> None:
        self.best, self.shared = optimiser, optimiser.shared
        self._searches: dict[tuple[float, ...], Case] = {}
        self._peers: list[Case] = []

    def _design(self) -> Array:
        """Run the initial design, spread over the bounds, and give its g."""
        from scipy.stats import qmc

        best, shared = self.best, self.shared
        u = shared.first_points(extra=2 * len(best.x))
        places = qmc.LatinHypercube(len(best.x), rng=shared.rng).random(len(u) - 1)
        cases = [best.case, *(shared.case(best.values(x).tolist()) for x in places)]
        requests = [(case, point[None]) for case, point in zip(cases, u, strict=True)]
        return shared.run(requests)

    def _at_the_medians(self, designs: Array) -> Array:
        """The surrogate's margin at each design, with every variable at its median."""
        joint, medians = self.shared.joint, np.zeros((1, self.shared.joint.dimension))
        self.shared.surrogate.fit()
        values = [self.best.values(x).tolist() for x in designs]
        w = [joint.lift(joint.space_at(each), each, medians) for each in values]
        return self.shared.surrogate.margin(np.vstack(w))

    def _hopeless(self) -> bool:
        """After an initial design in which every run failed: whether even the medians always do.

        The medians are run at the most promising corners of the bounds, and then at the most
        promising designs inside. If all fail, and the surrogate knows no better design, beta is
        nowhere much above 0. The present design is then the one that came nearest.
        """
        from scipy.stats import qmc

        best, shared, count = self.best, self.shared, len(self.best.x)
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=count)))
        inside = qmc.LatinHypercube(count, rng=shared.rng).random(SCANNED * count)
        medians, tried = np.zeros((1, shared.joint.dimension)), []
        size = max(shared.method.batch, settings.LEAST_BATCH)
        for designs in (corners, inside):
            chosen = designs[np.argsort(-self._at_the_medians(designs))[:size]]
            if len(chosen) > shared.model.remaining - settings.LEAST_AUDIT:
                return False
            cases = [shared.case(best.values(x).tolist()) for x in chosen]
            g = shared.run([(case, medians) for case in cases])
            if not np.all(g <= 0):
                return False
            tried += list(zip(g, chosen, cases, strict=True))
        if self._at_the_medians(np.vstack([corners, inside])).max() > 0:
            return False
        _, best.x, best.case = max(tried, key=lambda each: each[0])
        return True

    def _settle(self) -> None:
        """Move to the best design and make a round there, in turn, until the surrogate is good."""
        best, loop, looked = self.best, self.shared.loop, False
        while True:
            loop.assess([best.case])
            best.improve()
            case = best.case
            self._report()
            self._lean()
            if case.need <= max(case.least_tests, loop.log.taught / 2) and self._searched:
                if looked or not best.look_around():
                    return
                looked = True
            elif self.shared.surrogate.full or not loop.advance([case]):
                return
            if case.searched.horizon and case not in self._searches.values():
                self._searches[tuple(best.x)] = case

    def _report(self) -> None:
        best, model = self.best, self.shared.model
        pairs = zip(self.shared.joint.parameters.labels, best.values(best.x), strict=True)
        values = ", ".join(f"{name} = {number(x)}" for name, x in pairs)
        model.so_far = f"The design so far, not yet confirmed, is {values}."
        model.report(None, None, best.case.calls_to_target() or 0)

    @property
    def _searched(self) -> bool:
        return not any(map(self.shared.loop.lacks_search, self._peers or [self.best.case]))

    def _lean(self) -> None:
        """Let the search for failure regions at a nearby design stand for this one's."""
        best = self.best
        near = (case for x, case in self._searches.items() if np.abs(x - best.x).max() < _NEARBY)
        reach = best.case.horizon - _SHORTER_HORIZON
        self._peers = [
            case for case in near if case.searched.horizon > reach and case is not best.case
        ]
        lacking = self.shared.loop.lacks_search
        self._peers = [c for c in self._peers if not (lacking(c) or len(unexplained(c)))][-1:]
        best.case.searches = not self._peers
        # A design that has had its search may have leant on an earlier one since.
        for case in self._peers:
            case.searches = True

    def _audited(self) -> Outcome:
        loop = self.shared.loop
        self._lean()
        while loop.step([self.best.case]):
            self._lean()
        return concluded(self.shared, self.best.case, self._peers)

    def _moves_on(self, beta: float, *, again: bool) -> bool:
        """After an audit that found this beta: go to a better design, and say if there was one."""
        best = self.best
        # The surrogate has now learnt from the audit. If that alone does not move the design, the
        # difference that is left is taken as a bias of the surrogate's beta.
        bias = beta - best.beta
        if not again and best.improve():
            return True
        best.bias = bias
        return best.improve()

    def starts(self) -> bool:
        """Run the initial design, and say whether there is any hope."""
        return not (np.all(self._design() <= 0) and self.best.target > 0 and self._hopeless())

    def solve(self) -> tuple[Outcome, dict[str, bool]]:
        """The nearest answer, and why the search ended, under the keys of `Designing.found`."""
        best, ending = self.best, {}
        for attempt in range(_MOST_AUDITED):
            self._settle()
            outcome = self._audited()
            beta, kept = beta_of(outcome.estimate.pf), (best.x, best.case)
            if not outcome.estimate.pf or abs(beta - best.target) <= TOLERANCE:
                break
            if not self._moves_on(beta, again=attempt > 0):
                ending = {"settled": True}
                break
            if self.shared.model.remaining < 2 * settings.LEAST_AUDIT:
                ending = {"cut_short": True}
                break
        best.x, best.case = kept
        return outcome, ending


def _surroundings(best: Optimiser, outcome: Outcome) -> dict[str, Any]:
    """For each parameter, with the others held: beta near the answer, and where it is on target."""
    trend, found = best.trend(), outcome.estimate
    shift, curves = beta_of(found.pf) - trend(best.x), []
    intervals: list[tuple[float, float] | None] = []
    for axis, slope in zip(np.eye(len(best.x)), trend.slopes(best.x), strict=True):
        here, reach = float(axis @ best.x), _CURVE_REACH / (abs(slope) or math.inf) or 1.0
        reach = _AROUND_SAFEST if best.target == SAFEST else reach
        steps = np.linspace(max(-reach, -here), min(reach, 1 - here), _CURVE_POINTS)
        designs = [best.x + step * axis for step in steps]
        curves.append([(axis @ best.values(x), trend(x) + shift) for x in designs])
        bounded = found.interval is not None and 0 < found.interval[0] <= found.interval[1] < 1
        if not (bounded and slope and 0 < here < 1) or best.target == SAFEST:
            intervals.append(None)
            continue
        gaps = [best.target - beta_of(end) for end in found.interval or ()]
        ends = sorted(float(axis @ best.unbounded(best.x + gap / slope * axis)) for gap in gaps)
        intervals.append((ends[0], ends[1]))
    return {"intervals": intervals, "curves": curves}


@dataclass(frozen=True)
class _Answer:
    """A design that has been audited. `found` has keys of `Designing.found`."""

    model: CaseModel
    outcome: Outcome
    found: dict[str, Any]
    end: End | None


def _answer(search: _Designer) -> _Answer:
    best = search.best
    outcome, ending = search.solve()
    found, end = dict[str, Any](ending), None
    if 0 < (pf := outcome.estimate.pf) < 1 and best.case.predicts_failure:
        found |= _surroundings(best, outcome)
        if outcome.status == "ok" and abs(beta_of(pf) - best.target) <= 2 * TOLERANCE:
            end = End(float(best.x[0]), bool(best.trend().slopes(best.x)[0] > 0))
    return _Answer(best.case.view.model, outcome, found, end)


def _with_ranges(search: _Designer, first: _Answer) -> _Answer:
    """Find every end of a feasible range of one parameter. The answer is the first on target."""
    best, answers, cheapest = search.best, [first], search.best.price is not None
    best.price, ends = None, [first.end] if first.end else []
    while True:
        best.shared.surrogate.fit()
        brackets = (scan := Scan(best)).open_brackets(ends)
        spent = best.shared.model.remaining < 2 * settings.LEAST_AUDIT
        if not brackets or spent or len(answers) > _MOST_ENDS:
            break
        low, high = brackets[0]
        # The search may leave the bracket, but must not come back to an end that is known.
        best.limits = (
            max([0.0, *(min(end.x + _APART, high) for end in ends if end.x < high)]),
            min([1.0, *(max(end.x - _APART, low) for end in ends if end.x > low)]),
        )
        best.bias = 0.0
        best.move(np.clip([(low + high) / 2], *best.limits))
        answers.append(_answer(search))
        ends += filter(None, [answers[-1].end])
    chosen = first if cheapest else next((each for each in answers if each.end), first)
    ranges = [
        tuple(float(best.values(np.array([x]))[0]) for x in pair) for pair in scan.feasible(ends)
    ]
    curve = [(float(best.values(np.array([x]))[0]), beta) for x, beta in scan.curve]
    known = bool(ends) or all(each.outcome.status == "ok" for each in answers)
    more = {"feasible": ranges * known, "scan": curve, "open_ends": len(brackets)}
    return dataclasses.replace(chosen, found=chosen.found | more)


@dataclass(frozen=True, kw_only=True)
class Designing(Question):
    """The search for a design.

    Attributes
    ----------
    bounds
        The lower and the upper bound, in a row for each parameter.
    found
        Filled by the search. "intervals", "curves", "feasible" and "scan" are those of `Design`.
        "open_ends" counts the ends of feasible ranges that were seen but not found. One of three
        keys may tell why it ended off target: "settled" (no design seemed better), "cut_short" (too
        few calls were left for another audit), or "hopeless" (every run failed).
    """

    bounds: Array
    target: float
    cost: Callable[[Array], float] | None
    found: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return "design"

    def options(self) -> dict[str, Any]:
        ends = None if self.cost is None else [self.cost(end) for end in self.bounds.T]
        return super().options() | {"bounds": self.bounds, "beta": self.target, "cost": ends}

    def status(self) -> Status:
        return "budget_exhausted" if self._short else super().status()

    @property
    def _short(self) -> bool:
        return bool(self.found.get("cut_short") or self.found.get("open_ends"))

    def answer(self, model: Evaluator, rng: np.random.Generator) -> list[tuple[CaseModel, Outcome]]:
        # At a low beta, the usual CoV of pf would be too large an error of beta.
        hazard = math.sqrt(2 / math.pi) / special.erfcx(self.target / math.sqrt(2))
        cov = min(self.method.target_cov, max(0.6 * TOLERANCE * hazard, 0.02))
        shared = Shared(self.joint, model, dataclasses.replace(self.method, target_cov=cov), rng)
        best = Optimiser(shared, self.bounds, self.target, self.cost)
        if model.remaining < settings.LEAST_BUDGET:
            best.case.view.model.warn("max_calls is too small to learn a surrogate. Raise it.")
            return [(best.case.view.model, Outcome(NO_ESTIMATE, "budget_exhausted"))]
        if not (search := _Designer(best)).starts():
            self.found["hopeless"] = True
            return [(best.case.view.model, Outcome(NO_ESTIMATE, "not_converged"))]
        answer = _answer(search)
        if len(self.bounds) == 1 and self.target != SAFEST:
            answer = _with_ranges(search, answer)
        self.found.update(answer.found)
        return [(answer.model, answer.outcome)]
