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

from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.conclusion import NO_ESTIMATE
from surrel.methods.hybrid.adaptive.surprises import unexplained
from surrel.methods.hybrid.parametric.cases import Case, CaseModel
from surrel.methods.hybrid.parametric.optimiser import SCANNED, Optimiser, beta_of
from surrel.methods.hybrid.parametric.question import Question, concluded
from surrel.methods.hybrid.parametric.shared import Shared
from surrel.result import Status

# An audited beta this near to the target is accepted. With the audit's own error, which is about
# half as large, the true beta is then within 0.05.
TOLERANCE = 0.025
# The most designs that are audited.
_MOST_AUDITED = 4
# The probes of one design also serve another, if no parameter differs by more than this share of
# its range.
_NEARBY = 0.1
# The curve of beta against a parameter is given this far from the answer's beta, at so many points.
_CURVE_REACH, _CURVE_POINTS = 0.8, 9
# They must also have gone as far out as this design needs, less this many standard deviations.
_SHORTER_HORIZON = 0.4


class _Search:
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
            self._lean()
            if case.need <= max(case.least_tests, loop.log.taught / 2) and self._searched:
                if looked or not best.look_around():
                    return
                looked = True
            elif self.shared.surrogate.full or not loop.advance([case]):
                return
            if case.searched.horizon and case not in self._searches.values():
                self._searches[tuple(best.x)] = case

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

    def solve(self) -> tuple[Outcome, dict[str, bool]]:
        """The answer's outcome, and why the search ended, under the keys of `Designing.found`."""
        best, ending = self.best, {}
        if np.all(self._design() <= 0) and best.target > 0 and self._hopeless():
            return Outcome(NO_ESTIMATE, "not_converged"), {"hopeless": True}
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
        steps = np.linspace(max(-reach, -here), min(reach, 1 - here), _CURVE_POINTS)
        designs = [best.x + step * axis for step in steps]
        curves.append([(axis @ best.values(x), trend(x) + shift) for x in designs])
        bounded = found.interval is not None and 0 < found.interval[0] <= found.interval[1] < 1
        if not (bounded and slope and 0 < here < 1):
            intervals.append(None)
            continue
        gaps = [best.target - beta_of(end) for end in found.interval or ()]
        ends = sorted(float(axis @ best.unbounded(best.x + gap / slope * axis)) for gap in gaps)
        intervals.append((ends[0], ends[1]))
    return {"intervals": intervals, "curves": curves}


@dataclass(frozen=True, kw_only=True)
class Designing(Question):
    """The search for a design.

    Attributes
    ----------
    bounds
        The lower and the upper bound, in a row for each parameter.
    found
        Filled by the search. "intervals" and "curves" are those of `Design`. One of three keys may
        tell why it ended off target: "settled" (no design seemed better), "cut_short" (too few
        calls were left for another audit), or "hopeless" (every run failed).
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
        return "budget_exhausted" if self.found.get("cut_short") else super().status()

    def answer(self, model: Evaluator, rng: np.random.Generator) -> list[tuple[CaseModel, Outcome]]:
        # At a low beta, the usual CoV of pf would be too large an error of beta.
        hazard = (
            math.exp(-(self.target**2) / 2) / math.sqrt(2 * math.pi) / special.ndtr(-self.target)
        )
        cov = min(self.method.target_cov, max(0.6 * TOLERANCE * hazard, 0.02))
        shared = Shared(self.joint, model, dataclasses.replace(self.method, target_cov=cov), rng)
        best = Optimiser(shared, self.bounds, self.target, self.cost)
        if model.remaining < settings.LEAST_BUDGET:
            best.case.view.model.warn("max_calls is too small to learn a surrogate. Raise it.")
            return [(best.case.view.model, Outcome(NO_ESTIMATE, "budget_exhausted"))]
        outcome, ending = _Search(best).solve()
        self.found.update(ending)
        if 0 < outcome.estimate.pf < 1 and best.case.predicts_failure:
            self.found.update(_surroundings(best, outcome))
        return [(best.case.view.model, outcome)]
