"""Every run that the default method has made, and which of them the surrogate learns from."""

import numpy as np

from surrel._types import Array, Indices, Mask
from surrel.evaluation.evaluator import Evaluator, Runs
from surrel.evaluation.recent import stacked
from surrel.problem.members import Members, MemberValues
from surrel.problem.model import rows_of


class RunLog:
    """The runs so far, numbered in order.

    With a `basis`, points are coordinates in that subspace. Each run draws the rest of its point
    afresh, so what the subspace leaves out is noise to the surrogate, and is no bias to the audit.

    Attributes
    ----------
    g
        The limit state. It is NaN where a run told nothing.
    teaches
        Whether the surrogate learns from a run. One that lies far out would only mislead it about
        the part of the space that matters.
    trusted
        Whether a run is known to be one of this very model.
    inherited
        The number of runs, at the start of the log, that earlier analyses made.
    beyond
        For a failure point that the surrogate doesn't learn from: the distance from the origin
        beyond which a follow-up has shown its region to lie. It is 0 if there was none.
    """

    def __init__(self, model: Evaluator, basis: Array | None, rng: np.random.Generator) -> None:
        self.model, self.basis, self._rng = model, basis, rng
        self.dimension = model.dimension if basis is None else basis.shape[1]
        self.members = Members(model.problem, whole=basis is not None)
        self.points = np.empty((0, self.dimension))
        self.g = np.empty(0)
        self.teaches: Mask = np.empty(0, dtype=bool)
        self.beyond = np.empty(0)
        self.trusted: Mask = np.empty(0, dtype=bool)
        self.inherited = 0
        self._batches: list[Runs] = []

    def __len__(self) -> int:
        return len(self.g)

    @property
    def failures(self) -> Mask:
        """The failure points that the surrogate learns from."""
        return (self.g <= 0) & self.teaches

    def counted(self, earlier: bool) -> Mask:
        """The trusted runs, and with `earlier` all others if the surrogate learns from any."""
        return self.trusted | (earlier and np.any(self.teaches & ~self.trusted))

    @property
    def made(self) -> int:
        """The runs of this analysis."""
        return len(self) - self.inherited

    @property
    def taught(self) -> int:
        return int(np.count_nonzero(self.teaches))

    @property
    def typical_g(self) -> float:
        """The size of g at the quarter of the runs that lie nearest to the origin."""
        finite = np.flatnonzero(np.isfinite(self.g))
        nearest = finite[np.argsort(np.sum(self.points[finite] ** 2, axis=1))]
        return (
            float(np.median(np.abs(self.g[nearest[: len(finite) // 4 + 1]])))
            if len(finite)
            else 1.0
        )

    def embed(self, u: Array) -> Array:
        """The most likely point of the full space with these coordinates."""
        return u if self.basis is None else u @ self.basis.T

    def lift(self, u: Array, rng: np.random.Generator | None = None) -> Array:
        """Random points of the full space with these coordinates."""
        if self.basis is None:
            return u
        z = (rng or self._rng).standard_normal((len(u), len(self.basis)))
        return z + self.embed(u - z @ self.basis)

    def run(self, u: Array) -> Indices:
        """Run the true model, learn from it, and give the runs' numbers."""
        return self.keep(u, self.model.run(self.lift(u)))

    def try_runs(self, u: Array, *, teach: bool = False) -> Indices:
        """Run points so unlikely that the model may rightly refuse them. Gives their numbers."""
        if self.model.problem.on_error != "stop":
            return self.keep(u, self.model.run(self.lift(u)), teach=teach)
        runs = self.model.attempt(self.lift(u))
        if np.isnan(runs.components).any():
            self.model.warn(
                "The model gave no value at some probes far out in the tails. The estimate does "
                "not rest on them, but the search for further failure regions was the weaker."
            )
        return self.keep(u, runs, teach=teach)

    def keep(self, u: Array, runs: Runs, *, teach: bool = True) -> Indices:
        """Add runs that have been made, and give their numbers."""
        first = len(self)
        if len(u):
            self._drop_unlike(runs)
            self.points = np.vstack([self.points, u])
            self.g = np.concatenate([self.g, self.model.combine(runs.components)])
            self.teaches = np.append(self.teaches, np.full(len(u), teach))
            self.beyond = np.append(self.beyond, np.zeros(len(u)))
            self.trusted = np.append(self.trusted, np.ones(len(u), dtype=bool))
            self._batches.append(runs)
        return np.arange(first, len(self))

    def _drop_unlike(self, runs: Runs) -> None:
        """Forget earlier runs whose vector outputs have another length, as another mesh gives."""
        start = 0
        for i, old in enumerate(self._batches):
            rows, start = slice(start, start + len(old.components)), start + len(old.components)
            if start > self.inherited:
                break
            if any(
                name in runs.outputs and runs.outputs[name].shape[1:] != y.shape[1:]
                for name, y in old.outputs.items()
            ):
                self._batches[i] = Runs(np.full(old.components.shape, np.nan), {})
                self.g[rows], self.teaches[rows] = np.nan, False

    def thresholds(self, u: Array) -> Array:
        return self.members.thresholds(u)

    def runs(self) -> Runs:
        counts = [len(runs.components) for runs in self._batches]
        outputs = stacked([runs.outputs for runs in self._batches], counts)
        return Runs(np.vstack([runs.components for runs in self._batches]), outputs)

    def table(self) -> MemberValues:
        """Each member's response at every run."""
        runs = self.runs()
        return self.members.table(self.points, runs.components, runs.outputs)

    def entries(self) -> list[str | None]:
        """For each member, the entry of a vector output that it is. Empty if none can be one."""
        outputs, rows = self.runs().outputs, np.flatnonzero(np.isfinite(self.g))[-1:]
        if self.basis is not None or not len(rows) or all(y.ndim < 2 for y in outputs.values()):
            return []
        return self.members.entries(self.points[rows], rows_of(outputs, rows))
