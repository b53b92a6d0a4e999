"""The surrogate of the limit state: one surface for each member or branch, and how they combine."""

from dataclasses import dataclass

import numpy as np

from surrel._types import Array, Indices, Mask
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.branches import Branches
from surrel.methods.hybrid.adaptive.calibration import Calibration
from surrel.methods.hybrid.adaptive.leads import far_under
from surrel.methods.hybrid.adaptive.members import leading_members
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.problem.members import MemberValues
from surrel.surrogates.kriging.evidence import Evidence
from surrel.surrogates.kriging.features import Features, Inputs, Switch
from surrel.surrogates.kriging.surface import CAUTION, CERTAIN, Surface, fit_surface

# The coordinates that are turned into features at once, which limits memory.
_CHUNK = 1_000_000
# An error in g matters if it is more than this share of a typical margin.
_MATERIAL = 0.25
# A value that is off by this many standard deviations may lie beyond a switch.
_JUMPED = 10.0
# Branches are looked for if one surface has a log loss above the first number, and has the second
# number of runs for each variable. That is done again when the runs have grown by the third.
_ROUGH, _LEAST_PER_VARIABLE, _COMPARED_AGAIN = 3.0, 4, 1.3


@dataclass(frozen=True)
class Belief:
    """What the surrogate says of some points. See `Forecast` for the numbers.

    Attributes
    ----------
    piece
        Which surface decides the verdict.
    """

    score: Array
    noise_score: Array
    cautious: Array
    g: Array
    piece: Indices


@dataclass(frozen=True)
class Piece:
    """The surface of a member, or of one branch of it, and the component that fails with it."""

    member: int
    component: int
    surface: Surface


class Surrogate:
    """Learns the limit state from a log of runs. A shallow copy stays as it is.

    Attributes
    ----------
    branched
        Whether the pieces are the branches of one response.
    widening
        The calibration's factor on all standard deviations.
    leads
        The runs that it has learnt from, and whose values lie far under what the others predict.
    """

    def __init__(
        self, log: RunLog, rng: np.random.Generator, features: Features | None = None
    ) -> None:
        self.log, self._rng, self.system = log, rng, log.model.system
        self.features = features or Features(log.model.problem.space if log.basis is None else None)
        self._calibration = Calibration()
        self.widening, self.member_count = self._calibration.factor, 1
        self.forget()

    def forget(self) -> None:
        """Start the next fit afresh."""
        self.pieces: list[Piece] = []
        self._whole: list[Piece] = []
        self._suspects: list[Indices] = []
        self.leads: Indices = np.empty(0, dtype=int)
        self._compared = 0
        self.branched, self._fitted = False, np.empty(0, dtype=int)

    @property
    def full(self) -> bool:
        """Whether it has as many runs as it can learn from."""
        largest = max((piece.surface.size for piece in self.pieces), default=0)
        return largest >= self._room(settings.MOST_RUNS) or (
            self.log.taught >= self._room(settings.MOST_TAUGHT)
        )

    def _room(self, most: int) -> int:
        """Each half has room for a set of slopes: the initial design's, and a follow-up's."""
        return 2 * (most // 2 + self.log.dimension)

    @property
    def branch_count(self) -> int:
        return len(self.pieces) if self.branched else 1

    def add_switch(self, switch: Switch) -> None:
        self.features = self.features.with_switches((*self.features.switches, switch))
        self.forget()

    def suspect_branch(self, rows: Indices) -> None:
        """These runs have followed up a new region, and may lie on a branch of their own."""
        self._suspects.append(rows)

    def calibrate(self, scores: Array, failing: Mask) -> None:
        """Take note of how it judged some runs before it saw them."""
        self._calibration.add(scores, failing, self.log.taught)
        self.widening = self._calibration.factor

    def fit(self) -> None:
        log = self.log
        if np.array_equal(taught := np.flatnonzero(log.teaches), self._fitted) and self.pieces:
            return
        table, inputs = log.table(), self.features(log.points)
        if table.responses.shape[1] != self.member_count:
            self.forget()
        self.member_count, self._fitted = table.responses.shape[1], taught
        due = bool(self._suspects) or len(taught) >= _COMPARED_AGAIN * self._compared
        if due or not self.branched:
            self._whole = self._fit_members(table, inputs)
        branches = self._branches(table, inputs, due) if self.member_count == 1 else []
        self.pieces, self.branched = branches or self._whole, bool(branches)
        self.leads = self._leads(table, inputs)

    def _leads(self, table: MemberValues, inputs: Inputs) -> Indices:
        log, limits = self.log, self.log.thresholds(self.log.points)
        units = log.typical_g * np.broadcast_to(
            1.0 if log.model.scales is None else log.model.scales, limits.shape[1]
        )
        lows = [
            (p.surface.on | self.branched)
            & far_under(
                p.surface,
                inputs,
                table.responses[:, p.member],
                limits[:, p.component],
                units[p.component],
            )
            for p in self.pieces
        ]
        return np.flatnonzero(log.teaches & (np.all if self.branched else np.any)(lows, axis=0))

    def _branches(self, table: MemberValues, inputs: Inputs, compare: bool) -> list[Piece]:
        """The branches of a single response, or none if one surface predicts it better."""
        log, whole = self.log, self._whole[0].surface
        rough = whole.loss > _ROUGH and whole.size >= _LEAST_PER_VARIABLE * (log.dimension + 1)
        if not (self.branched or (compare and whole.kriging and (rough or self._suspects))):
            return []
        # In a first candidate, one branch may get nearly all of the runs.
        most = settings.MOST_TAUGHT if self.branched else settings.MOST_RUNS
        evidence = self._evidence(table, 0, log.teaches, most)
        fitter = Branches(inputs, evidence, log.thresholds(log.points)[:, 0], log.typical_g or 1.0)
        best = fitter.of([piece.surface for piece in self.pieces] if self.branched else [whole])
        best = fitter.refitted(best) if self.branched else best
        if compare:
            rivals = [fitter.with_branch(best, rows) for rows in self._suspects]
            if rough and log.taught >= _COMPARED_AGAIN * self._compared:
                rivals.append(fitter.by_planes(best, whole, self._rng))
                self._compared = log.taught
            best, self._suspects = min(filter(None, [best, *rivals]), key=fitter.loss), []
            if not fitter.beats(best, whole):
                return []
        return [Piece(0, 0, surface) for surface in best.surfaces]

    def _evidence(self, table: MemberValues, member: int, rows: Mask, most: int) -> Evidence:
        members, component = self.log.members, int(table.components[member])
        # Past the most runs, it keeps the first ones, which are widely spread, and the latest.
        numbers, most = np.flatnonzero(rows), self._room(most)
        values = np.where(rows, table.responses[:, member], np.nan)
        values[numbers[most // 2 : len(numbers) - most // 2]] = np.nan
        fixed = component not in members.varying
        return Evidence(values, table.failing[:, member], members.zeros[component], fixed)

    def _fitted_piece(
        self, table: MemberValues, inputs: Inputs, member: int, rows: Mask, last: Surface | None
    ) -> Piece:
        component = int(table.components[member])
        evidence = self._evidence(table, member, rows, settings.MOST_RUNS)
        thresholds = self.log.thresholds(self.log.points)[:, component]
        return Piece(member, component, fit_surface(inputs, evidence, thresholds, last))

    def _margins(self, table: MemberValues, inputs: Inputs) -> Array:
        """`(2, runs, members)`: as they are, and under the warp of each component's worst piece."""
        limits = self.log.thresholds(self.log.points)
        margins = np.array([table.responses - limits[:, table.components]] * 2)
        pieces = sorted(self._whole, key=lambda piece: -piece.surface.left_out.min())
        for component, kriging in {p.component: p.surface.kriging for p in pieces}.items():
            if kriging is not None:
                own, warp = table.components == component, kriging.warp
                with np.errstate(all="ignore"):
                    warped = warp(table.responses[:, own].T, inputs.units)
                    margins[1][:, own] = (warped - warp(limits[:, component], inputs.units)).T
        return margins

    def _leading(self, table: MemberValues, inputs: Inputs) -> list[int]:
        log, taught, margins = self.log, self.log.teaches, self._margins(table, inputs)
        groups = table.components * (not self.system.in_series)
        chosen: list[int] = []
        for group in np.unique(groups):
            among = np.flatnonzero(groups == group)
            before = np.flatnonzero(np.isin(among, [piece.member for piece in self._whole]))
            own, failing = margins[:, taught][..., among], table.failing[taught][:, among]
            picked = leading_members(log.points[taught], own, failing, before.tolist(), self._rng)
            chosen += among[picked].tolist()
        return sorted(chosen)

    def _fit_members(self, table: MemberValues, inputs: Inputs) -> list[Piece]:
        log, chosen = self.log, self._leading(table, inputs)
        last = {piece.member: piece.surface for piece in self._whole}
        # When a run gives no value at all, one member has caused that, and the others are unknown.
        # The member with the least of its margin left is taken to be the cause.
        shared = log.teaches & np.all(table.responses[:, chosen] == -np.inf, axis=1)
        shared &= self.system.in_series and len(chosen) > 1
        blamed = np.zeros(len(log), dtype=int)
        if shared.any():
            for member in set(chosen) - set(last):
                rows = log.teaches & ~shared
                last[member] = self._fitted_piece(table, inputs, member, rows, None).surface
            u = np.vstack([np.zeros(log.dimension), log.points[shared]])
            at, limits = self.features(u), log.thresholds(u)
            margins = np.array([last[m].margin(at, limits[:, table.components[m]]) for m in chosen])
            left = margins[:, 1:] / (np.abs(margins[:, :1]) + 1e-9)
            blamed[shared] = np.array(chosen)[np.argmin(left, axis=0)]
        return [
            self._fitted_piece(
                table,
                inputs,
                member,
                log.teaches & (~shared | (blamed == member)),
                last.get(member),
            )
            for member in chosen
        ]

    def _combined(self, values: Array) -> Array:
        """The system's margin from `(pieces, n)` ones. A component has the least of its pieces."""
        if self.system.in_series:
            return values.min(axis=0)
        components = np.full((self.log.model.problem.component_count, values.shape[1]), CERTAIN)
        np.minimum.at(components, [piece.component for piece in self.pieces], values)
        return self.system.margin(components.T)

    def forecasts(self, u: Array) -> Array:
        """`(4, pieces, n)`: each piece's figures, in the order of `Belief`."""
        size = max(_CHUNK // u.shape[1], 1)
        if len(u) > size:
            return np.dstack([self.forecasts(x) for x in np.split(u, range(size, len(u), size))])
        inputs, thresholds, scales = self.features(u), self.log.thresholds(u), self.log.model.scales
        figures = np.empty((4, len(self.pieces), len(u)))
        for i, piece in enumerate(self.pieces):
            own = piece.surface.forecast(inputs, thresholds[:, piece.component], self.widening)
            g = own.g if scales is None else own.g / scales[piece.component]
            figures[:, i] = own.score, own.noise_score, own.cautious, g
        return figures

    def joined(self, forecasts: Array) -> Belief:
        """What the `forecasts` of its pieces say together."""
        score, noise_score, cautious, g = map(self._combined, forecasts)
        return Belief(score, noise_score, cautious, g, np.argmax(forecasts[0] == score, axis=0))

    def believe(self, u: Array) -> Belief:
        return self.joined(self.forecasts(u))

    def _shortfalls(self, rows: Indices) -> tuple[Belief, Array]:
        """How far each run's g lies under its prediction, in typical margins."""
        belief = self.believe(self.log.points[rows])
        return belief, (belief.g - self.log.g[rows]) / (self.log.typical_g or 1.0)

    def foresees(self, rows: Indices) -> Mask:
        """Whether the surrogate accounts for these failure points.

        A run that the surrogate has learnt from may be somewhat off. Any other run must be
        predicted to fail, or nearly so, or by noise alone. Otherwise a wide error bar would explain
        anything.
        """
        if not len(rows):
            return np.zeros(0, dtype=bool)
        belief, shortfalls = self._shortfalls(rows)
        near = self.log.teaches[rows] | (shortfalls < _MATERIAL)
        near |= belief.noise_score < CAUTION
        return (belief.score <= 0) | (near & (belief.score < settings.SURPRISE))

    def falls_unforeseen(self, rows: Indices) -> Mask:
        """Whether these runs have values, and far lower ones than predicted."""
        return np.isfinite(self.log.g[rows]) & (self._shortfalls(rows)[1] > _MATERIAL)

    def misses(self, rows: Indices) -> Array:
        """By how many standard deviations each run's g lies under its prediction."""
        if not len(rows):
            return np.empty(0)
        belief = self.believe(self.log.points[rows])
        with np.errstate(over="ignore"):
            return (1 - self.log.g[rows] / belief.g) * belief.score

    def jumped(self, rows: Indices) -> Indices:
        """The safe runs whose values are off by far more than its error bars, lowest first."""
        g = self.log.g
        rows = rows[(g[rows] > 0) & np.isfinite(g[rows]) & (np.sum(g[rows, None] == g, 1) == 1)]
        rows = rows[np.abs(self.misses(rows)) > _JUMPED]
        rows = rows[np.argsort(-self.misses(rows))]
        return rows[np.abs(self._shortfalls(rows)[1]) > _MATERIAL] if len(rows) else rows

    def margin(self, u: Array, piece: int | None = None, *, by_values: bool = False) -> Array:
        """A smooth margin, <= 0 where failure is predicted: the system's, or one piece's."""
        inputs, thresholds = self.features(u), self.log.thresholds(u)
        chosen = self.pieces if piece is None else [self.pieces[piece]]
        margins = np.array(
            [p.surface.margin(inputs, thresholds[:, p.component], by_values) for p in chosen]
        )
        return self._combined(margins) if piece is None else margins[0]

    def directions(self) -> Array:
        """Columns that span the directions in which the surfaces are more than planes."""
        dimension = self.features(self.log.points[:1]).dimension
        screens = [p.surface.kriging.screen for p in self.pieces if p.surface.kriging is not None]
        spans = [screen.directions(dimension)[: self.log.dimension] for screen in screens]
        return np.hstack([np.empty((min(dimension, self.log.dimension), 0)), *spans])
