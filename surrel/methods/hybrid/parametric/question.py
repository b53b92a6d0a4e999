"""What a sweep and a design share as methods: their options, and how a case ends."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Method, Outcome
from surrel.methods.hybrid.adaptive.advice import advise
from surrel.methods.hybrid.adaptive.conclusion import conclude
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
from surrel.methods.hybrid.parametric.cases import Case, CaseModel
from surrel.methods.hybrid.parametric.joint import Joint
from surrel.methods.hybrid.parametric.shared import Shared
from surrel.result import Status
from surrel.sampling.intervals import Estimate


@dataclass(frozen=True, kw_only=True)
class Question(Method):
    """A method for the joint problem, which has no pf of its own.

    It goes through `estimate` for the store, the seed and the budget, and leaves each case's model
    and outcome in `answers`. `warnings` gets those that concern all cases.
    """

    joint: Joint
    method: AdaptiveHybrid
    answers: list[tuple[CaseModel, Outcome]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    can_skip: ClassVar[bool] = True
    learns: ClassVar[bool] = True

    @property
    def batch(self) -> int:
        return self.method.batch

    @abstractmethod
    def answer(self, model: Evaluator, rng: np.random.Generator) -> list[tuple[CaseModel, Outcome]]:
        """Each case's model and outcome."""

    def run(self, model: Evaluator, rng: np.random.Generator) -> Outcome:
        self.answers.extend(self.answer(model, rng))
        self.warnings.extend(model.warnings)
        return Outcome(Estimate(0.0), self.status())

    def status(self) -> Status:
        """The status of the whole. If it is "ok", a larger `max_calls` only repeats the answer."""
        return next((each.status for _, each in self.answers if each.status != "ok"), "ok")

    def options(self) -> dict[str, Any]:
        return self.method.options() | {"vary": self.joint.parameters.names}


def concluded(shared: Shared, case: Case, peers: Sequence[Event]) -> Outcome:
    """The `peers` are the other cases whose searches and surprises bear on this one."""
    advise(case)
    if shared.loop.hopeless(case):
        return shared.method.fall_back(case.view.model, case.density, shared.rng)
    outcome = conclude(shared.loop, case, peers)
    names = ", ".join(shared.joint.parameters.labels)
    route = f"One surrogate for all values of {names}, audited at this one."
    return dataclasses.replace(outcome, details={"route": route, **outcome.details})
