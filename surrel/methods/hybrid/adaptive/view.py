"""The shared surrogate and runs, as one event sees them."""

import copy
from typing import Self

import numpy as np

from surrel._types import Array, Indices, Mask
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.hybrid.adaptive.surrogate import Belief, Surrogate


class View:
    """Points u are in the event's standard normal space, and w in that of the log.

    For one estimate the two are the same. A subclass gives `lift` and `lower` for any other event.

    Attributes
    ----------
    model
        The event's problem, and the place for its warnings.
    rows
        The numbers of the runs that belong to this event.
    """

    def __init__(self, surrogate: Surrogate, model: Evaluator, dimension: int) -> None:
        self.surrogate, self.log, self.model = surrogate, surrogate.log, model
        self.dimension = dimension
        self.rows: Indices = np.empty(0, dtype=int)

    def lift(self, u: Array) -> Array:
        return u

    def lower(self, w: Array) -> Array:
        """The inverse of `lift`. A value that can't occur in this event gives NaN."""
        return w

    def directions(self) -> Array:
        """Columns that span the directions in which the surrogate is more than a plane."""
        return self.surrogate.directions()

    def note(self, rows: Indices) -> None:
        """These runs have just been made for this event."""
        self.rows = np.append(self.rows, rows)

    def margins_at(self, u: Array, rows: Indices) -> Array:
        """The event's true margins at these points, from the runs that were made for them."""
        return self.log.g[rows]

    def on(self, surrogate: Surrogate) -> Self:
        """The same view of another surrogate."""
        other = copy.copy(self)
        other.surrogate = surrogate
        return other

    def believe(self, u: Array) -> Belief:
        return self.surrogate.believe(self.lift(u))

    def margin(self, u: Array, piece: int | None = None) -> Array:
        return self.surrogate.margin(self.lift(u), piece)

    def visited(self, *, earlier: bool = False) -> tuple[Array, Mask]:
        """The points at which this very model has been run, and whether each is safe here.

        With `earlier`, also those of any other version that fresh runs have borne out.
        """
        rows = self.rows[self.log.counted(earlier)[self.rows]]
        return self.lower(self.log.points[rows]), self.log.g[rows] > 0

    @property
    def made(self) -> int:
        """The runs that this analysis has made for this event."""
        return int(np.count_nonzero(self.rows >= self.log.inherited))

    @property
    def has_failed(self) -> bool:
        """Whether a run of this very model has failed here, and the surrogate learns from it."""
        return bool(np.any((self.log.failures & self.log.trusted)[self.rows]))

    def leads(self) -> Indices:
        """The surrogate's leads among the runs of this very model here."""
        return np.intersect1d(self.surrogate.leads, self.rows[self.log.trusted[self.rows]])

    def failure_points(self) -> Array:
        """Those of any event's runs, where the surrogate has this event fail too, or nearly."""
        u = self.lower(self.log.points[self.log.g <= 0])
        u = u[np.isfinite(u).all(axis=1)]
        return u[self.believe(u).score < 1] if len(u) else u

    @property
    def steps(self) -> dict[int, Array]:
        """The edges between the states of each discrete variable, by its column."""
        return dict(self.model.problem.space.steps) if self.log.basis is None else {}

    @property
    def stepped(self) -> Mask:
        """The variables in which the surrogate has steps, and so no slope to follow."""
        columns = [*(switch.column for switch in self.surrogate.features.switches), *self.steps]
        return np.isin(np.arange(self.dimension), columns)
