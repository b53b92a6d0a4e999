"""The surrogate of the limit state: one surface for each member or branch, and how they combine."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import special

from surrel._types import Array, Indices, Mask
from surrel.methods.hybrid.adaptive import branches, settings
from surrel.methods.hybrid.adaptive.members import leading_members
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.problem.members import Table
from surrel.surrogates.kriging.evidence import Evidence
from surrel.surrogates.kriging.features import Features, Inputs, Switch
from surrel.surrogates.kriging.surface import CERTAIN, Surface, fit_surface, log_loss

# The coordinates that are turned into features at once, which limits memory.
_CHUNK = 1_000_000
# A failed run is unexplained if the surrogate puts it this many standard deviations into safety.
_UNEXPLAINED = 4.0


@dataclass(frozen=True)
class Belief:
    """What the surrogate says of some points. See `Forecast` for the numbers.

    Attributes
    ----------
    piece, part
        Which surface decides the verdict, and which part of it.
    """

    score: Array
    noise_score: Array
    cautious: Array
    g: Array
    piece: Indices
    part: Indices

    @property
    def wrong(self) -> Array:
        """The chance that the verdict is wrong."""
        return special.ndtr(-np.abs(self.score))


@dataclass(frozen=True)
class Piece:
    """The surface of a member, or of one branch of it, and the component that fails with it."""

    member: int
    component: int
    surface: Surface


class Surrogate:
    """Learns the limit state from a log of runs.

    Attributes
    ----------
    tangents
        The planes of the failure regions that have been followed up.
    branched
        Whether each tangent's branch has a surface of its own.
    contradicted
        Whether an audit has contradicted it.
    """

    def __init__(self, log: RunLog, rng: np.random.Generator) -> None:
        self.log, self._rng, self._system = log, rng, log.model.system
        self.features = Features(log.model.problem.space if log.basis is None else None)
        self.pieces: list[Piece] = []
        self.tangents: list[branches.Tangent] = []
        self.branched = self.contradicted = False
        self.member_count = 1
        self._fitted: tuple[int, ...] = ()

    def add_switch(self, switch: Switch) -> None:
        """Start afresh with one more feature. What was taken for a branch may have been this."""
        space = self.log.model.problem.space if self.log.basis is None else None
        self.features = Features(space, (*self.features.switches, switch))
        self.pieces, self.tangents, self.branched, self._fitted = [], [], False, ()

    def fit(self) -> None:
        log = self.log
        state = (log.taught, *(len(each.rows) for each in self.tangents if self.branched))
        if state == self._fitted:
            return
        table, inputs = log.table(), self.features(log.points)
        if table.responses.shape[1] != self.member_count:
            self.pieces, self.branched, self.member_count = [], False, table.responses.shape[1]
        if self.branched:
            self.pieces = self._fit_branches(table, inputs, self.pieces)
        else:
            self.pieces = self._fit_members(table, inputs)
        self._fitted = state

    def _fitted_piece(
        self, table: Table, inputs: Inputs, member: int, rows: Mask, last: Surface | None
    ) -> Piece:
        members, component = self.log.members, int(table.components[member])
        values = np.where(rows, table.responses[:, member], np.nan)
        fixed = component not in members.varying
        evidence = Evidence(values, table.failing[:, member], members.zeros[component], fixed)
        thresholds = self.log.thresholds(self.log.points)[:, component]
        return Piece(member, component, fit_surface(inputs, evidence, thresholds, last))

    def _leading(self, table: Table) -> list[int]:
        log, taught = self.log, self.log.teaches
        margins = table.responses - log.thresholds(log.points)[:, table.components]
        groups = table.components * (not self._system.in_series)
        chosen: list[int] = []
        for group in np.unique(groups):
            among = np.flatnonzero(groups == group)
            before = np.flatnonzero(np.isin(among, [piece.member for piece in self.pieces]))
            own, failing = margins[taught][:, among], table.failing[taught][:, among]
            picked = leading_members(log.points[taught], own, failing, before.tolist(), self._rng)
            chosen += among[picked].tolist()
        return sorted(chosen)

    def _fit_members(self, table: Table, inputs: Inputs) -> list[Piece]:
        log, chosen = self.log, self._leading(table)
        last = {piece.member: piece.surface for piece in self.pieces}
        # When a run gives no value at all, one member has caused that, and the others are unknown.
        # The member with the least of its margin left is taken to be the cause.
        shared = log.teaches & np.all(table.responses[:, chosen] == -np.inf, axis=1)
        shared &= self._system.in_series and len(chosen) > 1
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

    def _fit_branches(self, table: Table, inputs: Inputs, pieces: list[Piece]) -> list[Piece]:
        log = self.log
        last: list[Surface | None] = [piece.surface for piece in pieces]
        last += [None] * (len(self.tangents) - len(last))
        thresholds = log.thresholds(log.points)[:, 0]
        owned = branches.assign(
            self.tangents, last, inputs, log.points, thresholds, log.g, log.typical_g
        )
        usable = log.teaches.copy()
        usable[np.concatenate([tangent.rows for tangent in self.tangents])] = True
        self.tangents = [
            dataclasses.replace(tangent, anchored=bool(np.any(log.g[rows & usable] > 0)))
            for tangent, rows in zip(self.tangents, owned, strict=True)
        ]
        return [
            self._fitted_piece(table, inputs, 0, rows & usable, surface)
            for rows, surface in zip(owned, last, strict=True)
        ]

    def add_tangent(self, tangent: branches.Tangent, same_as: int | None) -> None:
        """Note a new branch, or further runs on the branch with the number `same_as`."""
        if same_as is None:
            self.tangents.append(tangent)
            return
        known = self.tangents[same_as]
        self.tangents[same_as] = dataclasses.replace(
            known, rows=np.union1d(known.rows, tangent.rows)
        )

    def keep_as_branch(self, design_point: Array) -> None:
        """Take all that has been learnt so far for one branch, now that another has turned up."""
        beta = float(np.linalg.norm(design_point))
        normal = design_point / beta
        ahead, behind = self.believe(design_point + np.outer([0.5, -0.5], normal)).g
        if behind > ahead and self.member_count == 1:
            rows = np.flatnonzero(self.log.teaches)
            self.tangents.append(
                branches.Tangent(normal, beta, float(behind - ahead), rows, local=False)
            )

    def try_branches(self) -> bool:
        """Give each tangent's branch its own surface, unless that predicts verdicts worse."""
        self.fit()
        log, table, inputs = self.log, self.log.table(), self.features(self.log.points)
        pieces = self._fit_branches(table, inputs, self._fit_branches(table, inputs, []))
        both = zip(self.tangents, pieces, strict=True)
        scores = np.min([t.guarded(p.surface.left_out, log.points) for t, p in both], axis=0)
        # By number, since the log may have gained runs that no surface learns from.
        judged = np.flatnonzero(self.pieces[0].surface.evidence.known)
        if log_loss(scores[judged], log.g[judged] <= 0) < self.pieces[0].surface.loss + 1:
            self.pieces, self.branched = pieces, True
        return self.branched

    def _combined(self, values: Array) -> Array:
        """The system's margin from `(pieces, n)` ones. A component has the least of its pieces."""
        if self._system.in_series:
            return values.min(axis=0)
        components = np.full((self.log.model.problem.component_count, values.shape[1]), CERTAIN)
        np.minimum.at(components, [piece.component for piece in self.pieces], values)
        return self._system.margin(components.T)

    def believe(self, u: Array) -> Belief:
        size = max(_CHUNK // u.shape[1], 1)
        if len(u) > size:
            chunks = [
                vars(self.believe(part)).values() for part in np.split(u, range(size, len(u), size))
            ]
            return Belief(*map(np.concatenate, zip(*chunks, strict=True)))
        inputs, thresholds = self.features(u), self.log.thresholds(u)
        forecasts = [
            piece.surface.forecast(inputs, thresholds[:, piece.component]) for piece in self.pieces
        ]
        scores, noise_scores, cautious, g, parts = (
            np.array([getattr(forecast, name) for forecast in forecasts])
            for name in ("score", "noise_score", "cautious", "g", "part")
        )
        for branch, tangent in enumerate(
            self.tangents[: len(self.pieces)] if self.branched else ()
        ):
            for values in (scores, noise_scores):
                values[branch] = tangent.guarded(values[branch], u)
            cautious[branch] = tangent.guarded(cautious[branch], u)
            g[branch] = tangent.guarded(g[branch], u, 1e-3 * tangent.slope)
        if (scales := self.log.model.scales) is not None:
            g /= scales[[piece.component for piece in self.pieces], None]
        score = self._combined(scores)
        piece = np.argmax(scores == score, axis=0)
        noise_scores, cautious, g = map(self._combined, (noise_scores, cautious, g))
        return Belief(score, noise_scores, cautious, g, piece, parts[piece, np.arange(len(u))])

    def explains(self, rows: Indices) -> Mask:
        """Whether the surrogate accounts for these failed runs.

        A run that the surrogate has learnt from may be off by its noise. Any other run must be
        predicted to fail, or nearly so. Otherwise a wide error bar would explain anything.
        """
        log, belief = self.log, self.believe(self.log.points[rows])
        near_miss = np.abs(belief.g - log.g[rows]) < settings.MATERIAL * log.typical_g
        excused = (belief.score < _UNEXPLAINED) & (log.teaches[rows] | near_miss)
        return (belief.score <= 0) | excused

    def margin(self, u: Array, piece: int | None = None) -> Array:
        """A smooth margin, <= 0 where failure is predicted: the system's, or one piece's."""
        inputs, thresholds = self.features(u), self.log.thresholds(u)
        chosen = self.pieces if piece is None else [self.pieces[piece]]
        margins = np.array([p.surface.margin(inputs, thresholds[:, p.component]) for p in chosen])
        if self.branched:
            numbers = range(len(chosen)) if piece is None else [piece]
            margins = np.array(
                [self.tangents[i].guarded(m, u) for i, m in zip(numbers, margins, strict=True)]
            )
        return self._combined(margins) if piece is None else margins[0]

    def directions(self) -> Array:
        """Columns that span the directions in which the surfaces are more than planes."""
        dimension = self.features(self.log.points[:1]).dimension
        screens = [p.surface.kriging.screen for p in self.pieces if p.surface.kriging is not None]
        spans = [screen.directions(dimension)[: self.log.dimension] for screen in screens]
        return np.hstack([np.empty((self.log.dimension, 0)), *spans])
