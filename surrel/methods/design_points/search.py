"""One local search for a design point: the nearest point at which a cut set's margins are <= 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from surrel._types import Array, Indices
from surrel.methods.design_points.margins import CutSet, Margins
from surrel.problem.variable import FARTHEST
from surrel.sampling.polyhedra import Polyhedron

# A search ends when its distance from the limit state, and its angle to the normal, are this small.
# The relative error of beta is only half the angle squared. So the looser limit is enough where
# noise in g prevents further progress.
_CLOSE, _CLOSE_IN_NOISE = 0.01, 0.1
# Points nearer to each other than this are one design point.
SAME_POINT = 0.25
# The longest step, in standard deviations. Where g is flat, a full step would leave the range in
# which the model can be run.
_LONGEST_STEP = 6.0
# The line search halves a step at most this often, which takes the longest one under 0.05.
_HALVINGS = 8
# If no step helps, noise in g may have spoiled the gradient. The finite differences are then made
# this many times wider, once.
_WIDENING = 10
# The line search converges if its penalty exceeds the largest multiplier. These give a margin.
_PENALTY_FACTOR, _LEAST_PENALTY = 2, 0.1
# Powell's damping: an update lowers the Hessian's curvature along a move by at most this share.
_DAMPING = 0.8
# The moves that the limited-memory BFGS update keeps; the upper end of the usual range.
_MEMORY = 20


@dataclass(frozen=True)
class DesignPoint:
    """A design point, with the domain that its cut set's tangent planes bound.

    `component` and `slope` are the column and the gradient's length, where one smooth component
    decides the point. Where the search did not converge, the plane is normal to `u`.
    """

    u: Array
    domain: Polyhedron
    converged: bool
    component: int | None = None
    slope: float = 0.0

    @property
    def beta(self) -> float:
        return float(np.linalg.norm(self.u))

    @property
    def direction(self) -> Array:
        """The unit vector into the domain (alpha)."""
        return self.u / self.beta if self.beta > 1e-6 else self.domain.normals[0]


def _inverse_hessian(vectors: Array, pairs: list[tuple[Array, Array]]) -> Array:
    """The rows of `vectors` times the BFGS inverse Hessian, which starts from the identity."""
    if not pairs:
        return vectors
    move, change = pairs[-1]
    along = (vectors @ move / (move @ change))[:, None]
    inner = _inverse_hessian(vectors - along * change, pairs[:-1])
    return inner + (along - (inner @ change / (move @ change))[:, None]) * move


def _newton_step(
    u: Array, slopes: Array, gaps: Array, pairs: list[tuple[Array, Array]]
) -> tuple[Array, Array]:
    """The step and multipliers that minimise |u|^2 / 2 under `gaps + slopes @ step <= 0`.

    With no `pairs` and one component, this is the step of Hasofer, Lind, Rackwitz and Fiessler.
    """
    bent = _inverse_hessian(np.vstack([u, slopes]), pairs)
    # The small ridge keeps the matrix invertible where the planes contradict each other.
    gram = slopes @ bent[1:].T
    factor = np.linalg.cholesky(gram + 1e-10 * np.trace(gram) * np.eye(len(gaps)))
    multipliers = optimize.nnls(factor.T, np.linalg.solve(factor, gaps - slopes @ bent[0]))[0]
    return -bent[0] - multipliers @ bent[1:], multipliers


def _lengths(slopes: Array) -> Array:
    """Row norms that neither overflow nor underflow, whatever the unit of g."""
    return np.hypot.reduce(slopes, axis=1, initial=0.0)


class Descent:
    """Sequential quadratic programming with a line search, for one cut set from one start."""

    def __init__(self, margins: Margins, members: CutSet, u: Array, values: Array) -> None:
        self.margins, self.members = margins, np.array(members)
        self.u, self.values = u, values
        self._nearest: Array | None = None
        self._note(u, values)

    def _note(self, u: Array, values: Array) -> None:
        if values[self.members].max() <= 0:
            self._keep(u)

    def _keep(self, u: Array) -> None:
        if u.any() and (self._nearest is None or u @ u < self._nearest @ self._nearest):
            self._nearest = u

    def unconverged(self) -> DesignPoint | None:
        """The nearest point seen in the domain or at its edge, if there was one."""
        if self._nearest is None:
            return None
        beta = np.linalg.norm(self._nearest)
        plane = Polyhedron((self._nearest / beta)[None], np.array([beta]), 1)
        return DesignPoint(self._nearest, plane, converged=False)

    def run(
        self, step: float, max_iterations: int, known: Sequence[DesignPoint]
    ) -> DesignPoint | None:
        """The design point. If the search comes near one of `known`, it stops and returns that."""
        pairs: list[tuple[Array, Array]] = []
        before: tuple[Array, Array, Array] | None = None
        widened = self.margins.model.problem.gradient is not None
        for _ in range(max_iterations):
            every = self.margins.slopes(self.u, self.values, step)
            lengths = _lengths(every[self.members])
            columns, lengths = self.members[lengths > 0], lengths[lengths > 0]
            flat = np.setdiff1d(self.members, columns)
            if not len(columns) or np.any(self.values[flat] > 0):
                break
            slopes, gaps = every[columns] / lengths[:, None], self.values[columns] / lengths
            gaps = np.clip(gaps, -1e6, 1e6)
            if before is not None:
                _remember(pairs, self.u - before[0], before[2] @ (every - before[1]), step)
            to_planes, multipliers = _newton_step(self.u, slopes, gaps, [])
            point = self._on_planes(to_planes, slopes, gaps, multipliers, columns, lengths)
            off = float(np.abs(gaps[multipliers > 0]).max(initial=max(gaps.max(), 0.0)))
            angle = float(np.linalg.norm(to_planes)) / max(point.beta, 1.0)
            if max(off, angle) <= _CLOSE:
                return point
            if off <= _CLOSE:
                self._keep(self.u)
            for other in known:
                if other.converged and np.linalg.norm(other.u - self.u) < SAME_POINT:
                    return other
            move, multipliers = _newton_step(self.u, slopes, gaps, pairs)
            weights = np.zeros(len(every))
            weights[columns] = multipliers / lengths
            before = self.u, every, weights
            penalty = _PENALTY_FACTOR * multipliers.max() + _LEAST_PENALTY
            if self._advance(move, columns, lengths, penalty):
                if np.linalg.norm(self.u) > FARTHEST:
                    break
            elif max(2 * off, angle) <= _CLOSE_IN_NOISE:
                return point
            elif pairs:
                pairs, before = [], None
            elif not widened:
                step, widened, before = _WIDENING * step, True, None
            else:
                break
        return self.unconverged()

    def _on_planes(
        self,
        move: Array,
        slopes: Array,
        gaps: Array,
        multipliers: Array,
        columns: Indices,
        lengths: Array,
    ) -> DesignPoint:
        """The design point of the planes that touch the components here."""
        order = np.lexsort((-gaps, -multipliers))
        active = max(int(np.count_nonzero(multipliers > 1e-6)), 1)
        domain = Polyhedron(-slopes[order], (gaps - slopes @ self.u)[order], active)
        component = int(columns[order[0]]) if active == 1 else None
        return DesignPoint(self.u + move, domain, True, component, float(lengths[order[0]]))

    def _advance(self, move: Array, columns: Indices, lengths: Array, penalty: float) -> bool:
        """Halve the move until it lowers the distance plus a penalty on the margins above 0."""

        def merit(u: Array, values: Array) -> float:
            with np.errstate(over="ignore"):
                return float(u @ u / 2 + penalty * np.maximum(values[columns] / lengths, 0).sum())

        start = merit(self.u, self.values)
        move = move * min(1.0, _LONGEST_STEP / max(float(np.linalg.norm(move)), 1e-300))
        for _ in range(_HALVINGS):
            u = self.u + move
            values = self.margins(u[None])[0]
            self._note(u, values)
            if merit(u, values) < start and np.isfinite(values[columns]).all():
                self.u, self.values = u, values
                return True
            move = move / 2
            if np.linalg.norm(move) < _CLOSE / 4:
                break
        return False


def _remember(pairs: list[tuple[Array, Array]], move: Array, turn: Array, step: float) -> None:
    """Add a move and the change of the Lagrangian's gradient, damped to keep the Hessian positive.

    Over a move as short as the finite differences, that change is mostly their error.
    """
    square = float(move @ move)
    if square > (2 * step) ** 2:
        bend = float(move @ turn) / square
        pairs.append((move, move + turn * (_DAMPING / -bend if bend < -_DAMPING else 1.0)))
        del pairs[:-_MEMORY]
