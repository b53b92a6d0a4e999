"""A case is the problem at one value of its parameters, as the default method's stages see it.

Each case has its own log, density and audit, in its own standard normal space. All cases run one
model and read one surrogate, both of which live in the joint problem.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel._types import Array, Indices
from surrel.evaluation.evaluator import Evaluator, Runs
from surrel.methods.hybrid.adaptive.error_model import judged_pool
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.state import State
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.parametric.joint import Joint
from surrel.methods.hybrid.parametric.shared import Shared
from surrel.problem.members import Members
from surrel.problem.model import rows_of
from surrel.surrogates.kriging.features import Features, Inputs, Switch

# A run from another value tells this one nothing if a variable lies farther out than this.
_REACH = 9.0


class CaseModel(Evaluator):
    """The true model at one value. All that is not set here is the shared evaluator's.

    Attributes
    ----------
    own_calls, own_failures
        The calls that were made at this value, by stage, and those that gave no answer.
    """

    def __init__(self, shared: Shared, values: Sequence[float]) -> None:
        self._whole, self._joint, self.values = shared.model, shared.joint, values
        self.problem = shared.joint.parameters.at(values)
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
        return self._joint.lift(self.problem.space, self.values, u)

    def counted(self, runs: Runs) -> Runs:
        if len(first := runs.components[:, 0]):
            self.own_calls[self.stage] = self.own_calls.get(self.stage, 0) + len(first)
        if self.problem.on_error != "stop":
            self.own_failures += int(np.sum(np.isnan(first) | (first == self.failed.margin)))
        return runs

    def run(self, u: Array) -> Runs:
        return self.counted(self._whole.run(self.lift(u)))

    def attempt(self, u: Array) -> Runs:
        return self.counted(self._whole.attempt(self.lift(u)))

    def combine(self, components: Array) -> Array:
        return self._whole.combine(components)


class _CaseMembers(Members):
    def __init__(self, model: CaseModel, joint: Joint) -> None:
        super().__init__(model.problem)
        self._joint = joint

    def describe(self, component: int, response: float) -> str:
        return self._joint.members.describe(component, response)


class _CaseLog(RunLog):
    """`rows` are the numbers that its runs have in the shared log. It has made its `own`."""

    model: CaseModel

    def __init__(self, shared: Shared, model: CaseModel) -> None:
        super().__init__(model, None, shared.rng)
        self._shared, self.members = shared, _CaseMembers(model, shared.joint)
        self.rows: Indices = np.empty(0, dtype=int)
        self.own: Indices = np.empty(0, dtype=int)
        self._adopted = 0

    @property
    def typical_g(self) -> float:
        return self._shared.log.typical_g

    def thresholds(self, u: Array) -> Array:
        members = self._shared.joint.members
        # Fixed thresholds don't read the points, which saves the time of lifting them.
        return members.thresholds(self.model.lift(u) if members.varying else u)

    def keep(self, u: Array, runs: Runs, *, teach: bool = True) -> Indices:
        shared = self._shared
        if len(u):
            rows = shared.log.keep(self.model.lift(u), runs, teach=teach)
            self.rows = np.append(self.rows, rows)
            self.own = np.append(self.own, len(self) + np.arange(len(u)))
            if self._pass_on not in shared.before_fit:
                shared.before_fit.append(self._pass_on)
        return super().keep(u, runs, teach=teach)

    def _pass_on(self) -> None:
        log = self._shared.log
        log.teaches[self.rows] |= self.teaches
        log.cleared[self.rows[self.own]] = self.cleared[self.own]

    def adopt(self) -> None:
        """Take in the runs that were made at other values, if they hold at this one too."""
        shared, problem = self._shared, self.model.problem
        batches, self._adopted = shared.log.batches[self._adopted :], len(shared.log.batches)
        for rows, runs in batches if shared.joint.shares_runs else ():
            z = shared.joint.narrowed(problem.space, shared.log.points[rows])
            near, new = np.all(np.abs(z) < _REACH, axis=1), ~np.isin(rows, self.rows)
            kept = np.flatnonzero(near & new & shared.log.trusted[rows])
            if not len(kept):
                continue
            u, outputs = problem.space.decorrelate(z[kept]), rows_of(runs.outputs, kept)
            components = runs.components[kept]
            if problem.formula is not None and (answered := np.isfinite(components)).any():
                again = problem.components(problem.space.to_physical(u), outputs)
                components = np.where(answered & ~np.isnan(again), again, components)
            super().keep(u, Runs(components, outputs), teach=False)
            self.rows = np.append(self.rows, rows[kept])
        self.teaches |= shared.log.teaches[self.rows]
        self.cleared = np.maximum(self.cleared, shared.log.cleared[self.rows])


class _CaseFeatures(Features):
    """The features that the shared surrogate has now, at points of one case."""

    def __init__(self, shared: Shared, model: CaseModel) -> None:
        self._space, self._lift = model.problem.space, model.lift
        self._features = shared.surrogate.features
        own = []
        for switch in self._features.switches:
            w = switch.place * np.eye(1, model.dimension, switch.column)
            place = shared.joint.narrowed(self._space, w)[0, switch.column]
            own += [Switch(switch.column, float(place))] * bool(np.isfinite(place))
        self.switches = tuple(own)

    def __call__(self, u: Array) -> Inputs:
        return self._features(self._lift(u))


class Branched(Exception):
    """The response is the worst of several, which only a surrogate of one value tells apart."""


class _CaseSurrogate(Surrogate):
    """The shared surrogate, as it stood when this case last asked for a fit."""

    log: _CaseLog

    def __init__(self, shared: Shared, log: _CaseLog) -> None:
        super().__init__(log, shared.rng)
        self._shared, self.features = shared, _CaseFeatures(shared, log.model)
        self.may_give_up = False

    def fit(self) -> None:
        shared = self._shared
        shared.surrogate.contradicted |= self.contradicted
        shared.fit()
        whole = shared.surrogate
        self.pieces, self.member_count = whole.pieces, whole.member_count
        self.features = _CaseFeatures(shared, self.log.model)

    def add_switch(self, switch: Switch) -> None:
        shared, model = self._shared, self.log.model
        z = switch.place * np.eye(1, model.dimension, switch.column)
        place = shared.joint.widened(model.problem.space, z)[0, switch.column]
        shared.add_switch(dataclasses.replace(switch, place=float(place)))
        self.features = _CaseFeatures(shared, model)
        self.pieces, self.tangents = [], []

    def try_branches(self) -> bool:
        if self.may_give_up:
            raise Branched
        return False

    def directions(self) -> Array:
        space = self.log.model.problem.space
        by_score = super().directions().T
        return space.by_independent(np.zeros(by_score.shape), by_score).T


class Case(State):
    """The default method's state at one value.

    Attributes
    ----------
    searched
        The cases nearby, or on both sides, whose probes stand for this one's.
    """

    log: _CaseLog
    model: CaseModel
    surrogate: _CaseSurrogate

    def __init__(self, shared: Shared, values: Sequence[float]) -> None:
        log, method = _CaseLog(shared, CaseModel(shared, values)), shared.method
        super().__init__(log, method.target_cov, method.batch, method.audit_samples, shared.rng)
        self.shared, self.values, self.surrogate = shared, values, _CaseSurrogate(shared, log)
        self.searched: list[Case] = []

    def catch_up(self) -> None:
        """Judge this case's latest runs, and then take in the other cases' and the new fit."""
        self.judge_predictions()
        self.surrogate.fit()
        self.log.adopt()
        self._judged = len(self.log)

    def assess(self) -> None:
        self.catch_up()
        super().assess()

    def judge_again(self) -> None:
        """As `assess`, but on the pool that it has, which takes a fraction of the time."""
        self.catch_up()
        u, self.belief = self.pool.points, self.surrogate.believe(self.pool.points)
        with np.errstate(divide="ignore"):
            self.pool = judged_pool(u, np.log(self.pool.weights * len(u)), self.belief)

    def lean_on(self, searched: list["Case"]) -> None:
        """Let the search for failure regions at those cases stand for this one's."""
        self.searched, effort = searched, self.effort
        done = effort.probing
        done.horizon = max(done.horizon, *(case.effort.probing.horizon for case in searched))
        done.regions = max(done.regions, len(self.surrogate.features.switches))
        effort.cut_short |= any(case.effort.cut_short for case in searched)
        if not self.model.own_calls.get("learning"):
            effort.learning.predicted_well |= searched[-1].tested

    def unexplained(self) -> list[int]:
        """The probes of other cases are left to those, or each would be followed up many times."""
        rows = super().unexplained()
        if self.searched:
            return [row for row in rows if self.log.teaches[row] or row in self.log.own]
        return rows

    def thoroughness(self) -> float:
        others = [case.thoroughness() for case in self.searched]
        return max(super().thoroughness(), min(others, default=0.0))


def run_together(requests: Sequence[tuple[Case, Array]]) -> list[Array]:
    """Run points of several cases side by side, learn from them, and give each case's g."""
    model = requests[0][0].shared.model
    runs = model.run(np.vstack([case.model.lift(u) for case, u in requests]))
    # The first batch as a whole fixes the units of the components.
    model.combine(runs.components)
    found: list[Array] = []
    start = 0
    for case, u in requests:
        own = slice(start, start := start + len(u))
        part = case.model.counted(Runs(runs.components[own], rows_of(runs.outputs, own)))
        rows = case.log.keep(u, part)
        found.append(case.log.g[rows])
    return found
