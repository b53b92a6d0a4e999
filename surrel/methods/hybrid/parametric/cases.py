"""A case is the event of failure at one value of the parameters.

Each case has its own density and rounds, in its own standard normal space. All cases run one model
and read one surrogate, both of which live in the joint problem.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel._types import Array, Indices, Mask
from surrel.evaluation.evaluator import Evaluator, Runs
from surrel.evaluation.evidence import SomeRuns
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.adaptive.view import View
from surrel.methods.hybrid.parametric.joint import Joint
from surrel.problem.model import rows_of


class CaseModel(Evaluator):
    """The true model at one value. All that is not set here is the shared evaluator's.

    Attributes
    ----------
    own_calls, own_failures
        The calls that were made at this value, by stage, and those that gave no answer.
    """

    def __init__(self, whole: Evaluator, joint: Joint, values: Sequence[float]) -> None:
        self._whole, self.joint, self.values = whole, joint, values
        self.problem = joint.parameters.at(values)
        self.dimension = self.problem.dimension
        self.warnings, self.history, self.earlier = [], [], []
        self.own_calls: dict[str, int] = {}
        self.own_failures = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    @property
    def stage(self) -> str:
        return self._whole.stage

    @stage.setter
    def stage(self, stage: str) -> None:
        self._whole.stage = stage

    def lift(self, u: Array) -> Array:
        return self.joint.lift(self.problem.space, self.values, u)

    def count(self, g: Array) -> None:
        """Note runs at this value, with these margins."""
        if len(g):
            self.own_calls[self.stage] = self.own_calls.get(self.stage, 0) + len(g)
        if self.problem.on_error != "stop":
            self.own_failures += int(np.sum(np.isnan(g) | (g == self.failed.margin)))

    def _counted(self, runs: Runs) -> Runs:
        self.count(runs.components[:, 0])
        return runs

    def run(self, u: Array) -> Runs:
        return self._counted(self._whole.run(self.lift(u)))

    def attempt(self, u: Array) -> Runs:
        return self._counted(self._whole.attempt(self.lift(u)))

    def shown_runs(self) -> SomeRuns:
        """Those that were made at this value, or at any if the response does not depend on it."""
        runs, joint, space = self._whole.shown_runs(), self.joint, self.problem.space
        own = self.lift(np.zeros((1, self.dimension)))[:, self.dimension : joint.learnt]
        z = joint.narrowed(space, runs.points)
        rows = np.all(np.isclose(runs.points[:, self.dimension : joint.learnt], own), axis=1)
        rows &= np.isfinite(z).all(axis=1)
        return SomeRuns(space.decorrelate(z[rows]), rows_of(runs.outputs, np.flatnonzero(rows)))

    def combine(self, components: Array) -> Array:
        return self._whole.combine(components)


class CaseView(View):
    model: CaseModel

    def __init__(self, surrogate: Surrogate, model: CaseModel) -> None:
        super().__init__(surrogate, model, model.dimension)

    def lift(self, u: Array) -> Array:
        return self.model.lift(u)

    def lower(self, w: Array) -> Array:
        space = self.model.problem.space
        z = self.model.joint.narrowed(space, w)
        possible = np.isfinite(z).all(axis=1, keepdims=True)
        return np.where(possible, space.decorrelate(np.where(possible, z, 0)), np.nan)

    def directions(self) -> Array:
        by_score = super().directions()[: self.dimension].T
        return self.model.problem.space.by_independent(np.zeros(by_score.shape), by_score).T

    def visited(self, *, earlier: bool = False) -> tuple[Array, Mask]:
        """Where the parameters don't move the response, a run at any value is one at this too."""
        if not self.model.joint.shares_runs:
            return super().visited(earlier=earlier)
        u, table = self.lower(self.log.points), self.log.table()
        kept = self.log.counted(earlier) & np.isfinite(u).all(axis=1)
        margins = (
            table.responses[kept] - self.log.thresholds(self.lift(u[kept]))[:, table.components]
        )
        columns = (margins[:, table.components == c] for c in np.unique(table.components))
        g = self.model.system.margin(np.column_stack([each.min(axis=1) for each in columns]))
        return u[kept], g > 0

    def note(self, rows: Indices) -> None:
        super().note(rows)
        self.model.count(self.log.g[rows])


class Case(Event):
    view: CaseView
