"""What all values of a parameter have in common: the model, the log of runs, and the surrogate."""

from collections.abc import Callable

import numpy as np

from surrel._types import Array, Indices
from surrel.evaluation.evaluator import Evaluator, Runs
from surrel.methods.hybrid.adaptive import initial_design, settings
from surrel.methods.hybrid.adaptive.inheritance import borne_out, disown, inherit
from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.parametric.joint import Joint
from surrel.surrogates.kriging.features import Features, Inputs, Switch


class _JointFeatures(Features):
    """They read the leading columns alone, as many as their space has."""

    def __call__(self, u: Array) -> Inputs:
        assert self._space is not None
        return super().__call__(u[:, : self._space.dimension])


class _JointLog(RunLog):
    """`batches` holds the runs as they came, with their numbers."""

    def __init__(self, joint: Joint, model: Evaluator, rng: np.random.Generator) -> None:
        super().__init__(model, None, rng)
        self.members = joint.members
        self.batches: list[tuple[Indices, Runs]] = []

    def keep(self, u: Array, runs: Runs, *, teach: bool = True) -> Indices:
        rows = super().keep(u, runs, teach=teach)
        self.batches.append((rows, runs))
        return rows


class Shared:
    """The default method's runs and surrogate, in the joint problem.

    Attributes
    ----------
    before_fit
        What each case does to pass on which of its runs teach.
    """

    def __init__(
        self, joint: Joint, model: Evaluator, method: AdaptiveHybrid, rng: np.random.Generator
    ) -> None:
        self.joint, self.model, self.method, self.rng = joint, model, method, rng
        self.budget = model.remaining
        self.log = _JointLog(joint, model, rng)
        self.before_fit: list[Callable[[], None]] = []
        inherit(self.log)
        if self._doubtful:
            model.stage, count = "design", max(settings.LEAST_BATCH, method.batch)
            if model.remaining < count + settings.LEAST_BUDGET or not borne_out(self.log, count):
                disown(self.log)
        self._start_afresh(())

    @property
    def _doubtful(self) -> bool:
        """Whether the surrogate learns from runs that may be another model's."""
        return bool(np.any(self.log.teaches & ~self.log.trusted))

    def _start_afresh(self, switches: tuple[Switch, ...]) -> None:
        self.surrogate = Surrogate(self.log, self.rng)
        self.surrogate.features = _JointFeatures(self.joint.learnt_space, switches)

    def add_switch(self, switch: Switch) -> None:
        self._start_afresh((*self.surrogate.features.switches, switch))

    def first_points(self, extra: int) -> Array:
        """The medians, and about as many more points as a plane needs, with `extra` more."""
        log, dimension, batch = self.log, self.joint.dimension, self.method.batch
        many = dimension > settings.MANY_VARIABLES
        wanted = self.joint.learnt + 1 + (settings.WIDE_RUNS if many else initial_design.EXTRA_RUNS)
        wanted = max(wanted + extra, initial_design.LEAST_RUNS)
        # Earlier runs may all be at one value, which says nothing of a parameter's own effect.
        if self.joint.shares_runs:
            wanted = max(wanted - int(np.sum(log.teaches & log.trusted)), settings.LEAST_BATCH)
        count = int(min(wanted + -wanted % batch, self.budget / 2))
        steps: Array = np.empty((0, dimension))
        if many and count > dimension + 2:
            steps = initial_design.orthogonal(dimension, self.rng)
        wide = initial_design.hypercube(count - 1 - len(steps), dimension, self.rng)
        return np.vstack([np.zeros(dimension), wide, steps])

    def fit(self) -> None:
        """An audit that contradicts the surrogate also ends the use of doubtful runs."""
        for update in self.before_fit:
            update()
        if self._doubtful and self.surrogate.contradicted:
            disown(self.log)
            self._start_afresh(self.surrogate.features.switches)
        self.surrogate.fit()
