"""What all values of a parameter have in common: the model, and the loop with its surrogate."""

from collections.abc import Sequence

import numpy as np

from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.first_sample import first_points
from surrel.methods.hybrid.adaptive.inheritance import inherit
from surrel.methods.hybrid.adaptive.loop import Loop
from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.parametric.cases import Case, CaseModel, CaseView
from surrel.methods.hybrid.parametric.joint import Joint
from surrel.surrogates.kriging.features import Features, Inputs


class _JointFeatures(Features):
    """They read the leading columns alone, as many as their space has."""

    def __call__(self, u: Array) -> Inputs:
        assert self._space is not None
        return super().__call__(u[:, : self._space.dimension])


class Shared:
    """The default method's loop, in the joint problem."""

    def __init__(
        self, joint: Joint, model: Evaluator, method: AdaptiveHybrid, rng: np.random.Generator
    ) -> None:
        self.joint, self.model, self.method, self.rng = joint, model, method, rng
        log = RunLog(model, None, rng)
        log.members = joint.members
        inherit(log, method.batch)
        self.surrogate = Surrogate(log, rng, _JointFeatures(joint.learnt_space))
        self.loop = Loop(self.surrogate, method.batch, rng)

    def case(self, values: Sequence[float], least_tests: int | None = None) -> Case:
        view = CaseView(self.surrogate, CaseModel(self.model, self.joint, values))
        least = least_tests or max(self.method.audit_samples, settings.LEAST_AUDIT)
        return Case(view, self.method.target_cov, least)

    def first_points(self, extra: int) -> Array:
        """The medians, and about as many more points as a plane needs, with `extra` more."""
        joint = self.joint
        # Earlier runs may all be at one value, which says nothing of a parameter's own effect.
        least = settings.LEAST_BATCH if joint.shares_runs else joint.learnt + 2
        more = joint.learnt - joint.dimension + extra
        return first_points(joint.dimension, self.loop.budget, self.rng, more, least)

    def run(self, requests: Sequence[tuple[Event, Array]]) -> Array:
        """Run a part of the initial design, and give its g."""
        rows = np.concatenate(self.loop.budget.run(requests, "design"))
        return self.loop.log.g[rows]
