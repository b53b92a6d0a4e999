"""pf at each value of one parameter: a list of events for the default method's loop.

The two ends of the range have searches of their own, since a failure mode whose beta changes
steadily with the parameter matters most at one of them. So has the middle, for a resonance.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from surrel._summary import number, probability, span, text_table
from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.budget import USUAL_SEARCH, Budget
from surrel.methods.hybrid.adaptive.conclusion import bounds_of_all
from surrel.methods.hybrid.adaptive.rounds import WIDEST_COV
from surrel.methods.hybrid.parametric.cases import Case, CaseModel
from surrel.methods.hybrid.parametric.question import Question, concluded
from surrel.methods.hybrid.parametric.shared import Shared

# The least tests at each value. And the least in all: those of two single estimates.
_LEAST_EACH, _LEAST_IN_ALL = 3, 2 * settings.LEAST_AUDIT
# The share of `max_calls` for which every value gets runs, however rough the surrogate is there.
_TRIAL = 0.25


def within_reach(cases: list[Case], budget: Budget) -> list[Case]:
    """The cases that have an estimate, or to which the calls that are left could give one."""
    if budget.left >= (1 - _TRIAL) * budget.total:
        return cases
    return [x for x in cases if x.estimate or (x.run_cov / WIDEST_COV) ** 2 < budget.left] or cases


def least_tests(values: int, audit_samples: int) -> int:
    """Those at each value. A number that the user has raised holds for every value."""
    if audit_samples > settings.LEAST_AUDIT:
        return audit_samples
    return min(max(round(_LEAST_IN_ALL / values), _LEAST_EACH), settings.LEAST_AUDIT)


@dataclass(frozen=True, kw_only=True)
class Sweeping(Question):
    """`values` are distinct, and in rising order."""

    values: Array

    @property
    def name(self) -> str:
        return "sweep"

    def options(self) -> dict[str, Any]:
        return super().options() | {"values": self.values}

    def _report(self, shared: Shared, cases: list[Case]) -> None:
        """Pass on the table so far, and the runs that all values are expected to need."""
        found = bounds_of_all(shared.loop, cases)
        rows = [
            [number(x, 6), probability(each.pf) if each.pf else "no estimate", span(each.interval)]
            for x, each in zip(self.values, found, strict=True)
        ]
        done = sum(case.on_target for case in cases)
        table = text_table([self.joint.parameters.labels[0], "pf", "95% interval"], rows)
        shared.model.so_far = f"{done} of {len(cases)} values are on target.\n{table}"
        needs = (case.calls_to_target() for case in cases)
        shared.model.report(None, None, sum(USUAL_SEARCH if n is None else n for n in needs))

    def serving(self, served: list[Case], cases: list[Case]) -> list[Case]:
        """The outermost of the cases that get runs have searches, and so has the middle one."""
        middle = None if self.joint.shares_runs else cases[len(cases) // 2]
        for case in cases:
            case.searches = case in served and case in (served[0], middle, served[-1])
        return served

    def answer(self, model: Evaluator, rng: np.random.Generator) -> list[tuple[CaseModel, Outcome]]:
        shared, count = Shared(self.joint, model, self.method, rng), len(self.values)
        least = least_tests(count, self.method.audit_samples)
        cases = [shared.case([value], least) for value in self.values]
        for before, after in pairwise(cases):
            before.neighbours.append(after)
            after.neighbours.append(before)
        shared.loop.after_round = partial(self._report, shared, cases)
        # The initial design is spread over the values. The middle one gets the medians.
        u = shared.first_points(extra=0)
        places = rng.permutation(np.linspace(0, count - 1, len(u) - 1).round().astype(int))
        numbers = np.append(count // 2, places)
        shared.run([(cases[i], u[numbers == i]) for i in np.unique(numbers)])
        served = cases
        while shared.loop.step(self.serving(served, cases)):
            # A value that is set aside comes back if the runs of the others teach enough.
            if aside := [case for case in cases if case not in served]:
                shared.loop.assess(aside)
            served = within_reach(cases, shared.loop.budget)
        return [(case.view.model, concluded(shared, case, cases)) for case in cases]
