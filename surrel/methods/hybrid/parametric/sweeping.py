"""pf at each value of one parameter, from one surrogate.

The two ends of the range go through all stages of the default method, including its probes. A
failure mode whose beta changes steadily with the parameter matters most at one of the ends, so the
values between need no probes of their own. Then all values learn together, and share one audit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.auditing import Verdict, degenerate, draw_final_pool
from surrel.methods.hybrid.adaptive.conclusion import nothing_found
from surrel.methods.hybrid.adaptive.explaining import find_switch, follow_up
from surrel.methods.hybrid.adaptive.loop import explore
from surrel.methods.hybrid.adaptive.probing import probe
from surrel.methods.hybrid.parametric.auditing import audit_together, least_draws
from surrel.methods.hybrid.parametric.cases import Branched, Case, CaseModel, run_together
from surrel.methods.hybrid.parametric.learning import learn_together
from surrel.methods.hybrid.parametric.question import Question, concluded, on_its_own
from surrel.methods.hybrid.parametric.shared import Shared
from surrel.sampling.density import Mixture

# A value's pool of candidates is drawn again when the surrogate's pf has changed by this factor.
_MOVED = 1.5
# The final pools of all values together may take the memory of this many single ones.
_POOLS = 3


class _Curve:
    """The cases of a sweep, in the order of their values.

    Attributes
    ----------
    open
        The cases that still wait for their outcome.
    explored
        Those that have been through all stages.
    """

    def __init__(self, shared: Shared, values: Array) -> None:
        self.shared, self.cases = shared, [Case(shared, [value]) for value in values]
        self.open = list(self.cases)
        self.explored: list[Case] = []
        self.outcomes: dict[Case, Outcome] = {}
        self.least = least_draws(len(values), shared.method.audit_samples)
        self._steered: dict[Case, float] = {}
        for case in self.cases:
            case.least_audit = int(min(self.least * len(values), shared.budget / 2))

    def _design(self) -> None:
        """Run the initial design, spread over the values. The middle one gets the medians."""
        shared, count = self.shared, len(self.cases)
        u = shared.first_points(extra=0)
        places = shared.rng.permutation(np.linspace(0, count - 1, len(u) - 1).round().astype(int))
        shared.model.stage = "design"
        numbers = np.append(count // 2, places)
        run_together([(self.cases[i], u[numbers == i]) for i in np.unique(numbers)])

    def _steer(self, case: Case) -> None:
        """Fit this case's biasing density.

        It starts from those of its two neighbours, which may know failure regions that it lacks.
        """
        place = self.open.index(case)
        sides = (self.open[:place][::-1], self.open[place + 1 :])
        near = [next((c for c in side if c in self._steered), None) for side in sides]
        parts = [each.density for each in (case, *near) if each in self._steered and each]
        if parts:
            case.density = Mixture(parts, np.ones(len(parts)))
        # An even count of fits makes the next one send scouts.
        case.effort.learning.fits += case.effort.learning.fits % 2
        case.assess()
        self._steered[case] = case.pool.pf

    def _refresh(self) -> None:
        for case in self.open:
            if (before := self._steered.get(case)) is not None:
                case.judge_again()
            if before is None or not before / _MOVED < case.pool.pf < before * _MOVED:
                self._steer(case)

    def _explore(self, case: Case) -> None:
        if case not in self.explored:
            case.surrogate.may_give_up = True
            explore(case)
            self._steered[case] = case.pool.pf
            self.explored.append(case)
        if not case.worth_an_audit:
            self.open.remove(case)
            if not case.log.failures.any():
                self.outcomes[case] = nothing_found(case)

    def _explore_ends(self) -> bool:
        ends = [
            case
            for case in dict.fromkeys([self.open[0], self.open[-1]])
            if case not in self.explored
        ]
        for case in ends:
            self._steer(case)
        if ends:
            # The probes at the rarer end go farther, and may serve the other end too.
            self._explore(min(ends, key=lambda case: case.pool.pf))
        return bool(ends)

    def _search(self) -> bool:
        """Give each case the stages that look for what the surrogate has missed."""
        ends = [self.open[0], self.open[-1]]
        for case in self.open:
            if not case.worth_an_audit:
                self._explore(case)
                return True
            if case not in self.explored:
                case.lean_on(ends)
            if find_switch(case) or follow_up(case) or probe(case):
                explore(case)
                return True
        return False

    def _learn(self) -> None:
        ran = self.explored
        while self.open:
            if self._explore_ends():
                continue
            self._refresh()
            if self._search():
                continue
            tested = np.mean([case.tested for case in ran]) >= 0.5
            if not (ran := learn_together(self.open, self.least, bool(tested))):
                return

    def _audit(self) -> list[Verdict] | None:
        for case in self.open:
            if self._steered[case] != case.pool.pf:
                self._steer(case)
        for case in list(self.open):
            draw_final_pool(case, min(_POOLS / len(self.open), 1.0))
            useless = case.need > settings.MOST_AUDIT or degenerate(case.pool)
            if case.pool.pf <= 0 or (useless and case.model.remaining > settings.MOST_AUDIT):
                self.open.remove(case)
        # The larger pools may show doubt that the smaller ones missed.
        if not self.open or learn_together(self.open, 3 * self.least, True):
            return None
        return audit_together(self.open, self.least)

    def solve(self) -> None:
        self._design()
        while self.open:
            self._learn()
            verdicts = self._audit() if self.open else None
            # The surrogate has learnt from the audit, and may no longer explain an earlier failure.
            if verdicts is not None and not any(follow_up(case) for case in self.open):
                for case, verdict in zip(self.open, verdicts, strict=True):
                    if len(case.log) and verdict.audit is not None and len(verdict.audit.drawn):
                        self.outcomes[case] = concluded(case, verdict)
                return


@dataclass(frozen=True, kw_only=True)
class Sweeping(Question):
    """`values` are distinct, and in rising order."""

    values: Array

    @property
    def name(self) -> str:
        return "sweep"

    def options(self) -> dict[str, Any]:
        return super().options() | {"values": self.values}

    def answer(self, model: Evaluator, rng: np.random.Generator) -> list[tuple[CaseModel, Outcome]]:
        curve = _Curve(Shared(self.joint, model, self.method, rng), self.values)
        try:
            if model.remaining >= settings.LEAST_BUDGET:
                curve.solve()
        except Branched:
            model.announce(
                "The limit state behaves as the worst of several responses, so each value gets an "
                "estimate of its own. Return them all as outputs, and the values can share runs.",
                model.calls * len(self.values),
            )
        rest = [case for case in curve.cases if case not in curve.outcomes]
        for number, case in enumerate(rest):
            curve.outcomes[case] = on_its_own(case, len(rest) - number)
        return [(case.model, curve.outcomes[case]) for case in curve.cases]
