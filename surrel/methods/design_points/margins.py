"""The limit state as a search sees it: components, their cut sets and their gradients."""

import itertools
import math

import numpy as np

from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.evaluation.gradients import gradient
from surrel.problem.system import System

CutSet = tuple[int, ...]

# Each cut set costs a search. A system with more than this many is searched as one function.
_MOST_CUT_SETS = 64


def cut_sets(system: System | int, *, dual: bool = False) -> list[CutSet] | None:
    """The minimal sets of components whose joint failure fails the system; None if too many.

    With `dual`, they are the sets whose joint survival keeps it safe.
    """
    if isinstance(system, int):
        return [(system,)]
    found = [cut_sets(part, dual=dual) for part in system.parts]
    parts = [sets for sets in found if sets is not None]
    either = (system.kind == "or") != dual
    if len(parts) < len(found) or (sum if either else math.prod)(map(len, parts)) > _MOST_CUT_SETS:
        return None
    if either:
        sets = {frozenset(members) for part in parts for members in part}
    else:
        sets = {frozenset(itertools.chain(*choice)) for choice in itertools.product(*parts)}
    return sorted(tuple(sorted(each)) for each in sets if not any(other < each for other in sets))


class Margins:
    """The components' margins, with signs such that the origin lies outside the domain sought.

    That domain is failure or, where the origin has failed already (`flipped`), safety. A point
    lies in it when all the margins of some cut set are <= 0.
    """

    def __init__(self, model: Evaluator) -> None:
        self.model, self.flipped = model, False
        model.balance(None)
        origin = model.run(np.zeros((1, model.dimension))).components
        self.flipped = bool(model.combine(origin)[0] <= 0)
        # The user's gradient is that of the whole limit state.
        sets = None if model.problem.gradient else cut_sets(model.system, dual=self.flipped)
        self._apart = sets is not None and origin.shape[1] > 1
        self.cut_sets: list[CutSet] = sets if sets and self._apart else [(0,)]
        self.at_origin = self._signed(origin)[0]
        self._origin_slopes: dict[float, Array] = {}

    def _signed(self, components: Array) -> Array:
        values = components if self._apart else self.model.combine(components)[:, None]
        # A margin of exactly 0 fails, and so lies outside the safe domain.
        return np.where(values == 0, 1e-300, -values) if self.flipped else values

    def __call__(self, u: Array) -> Array:
        """The `(n, components)` margins."""
        return self._signed(self.model.run(u).components)

    def by_cut_set(self, values: Array) -> Array:
        """Each cut set's margin, as `(n, cut sets)`."""
        return np.column_stack([values[:, members].max(axis=1) for members in self.cut_sets])

    def slopes(self, u: Array, values: Array, step: float) -> Array:
        """The `(components, d)` gradients at one point; 0 where a margin is infinite."""
        if u.any():
            return self._slopes(u, values, step)
        if step not in self._origin_slopes:
            self._origin_slopes[step] = self._slopes(u, values, step)
        return self._origin_slopes[step]

    def _slopes(self, u: Array, values: Array, step: float) -> Array:
        model = self.model
        if not self._apart:
            sign = -1 if self.flipped else 1
            return sign * gradient(model, u[None], sign * values, step=step)
        # One run gives every component, so they share their shifted points.
        stage, model.stage = model.stage, "finite differences"
        try:
            shifted = self(u + step * np.eye(len(u)))
        finally:
            model.stage = stage
        with np.errstate(invalid="ignore"):
            slopes = (shifted - values).T / step
        return np.where(np.isfinite(slopes), slopes, 0.0)
