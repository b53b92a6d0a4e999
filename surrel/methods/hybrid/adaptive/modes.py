"""The probability of each way of failing, from the surrogate that has just been audited.

A mode's pf is the audited pf, times the ratio of the mode's probability to the system's on the
surrogate. Its error joins the audit's, the sample's, and the most that the surrogate's error model
allows for the ratio. No further run is made.
"""

import copy
import dataclasses
import math
from functools import cached_property

import numpy as np

from surrel._types import Array
from surrel.methods.base import Outcome
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.biasing_density import steer
from surrel.methods.hybrid.adaptive.event import Event
from surrel.methods.hybrid.adaptive.pool import Pool
from surrel.methods.hybrid.adaptive.regions import rough_design_points
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.adaptive.view import View
from surrel.methods.hybrid.probes import NEGLIGIBLE_SHARE
from surrel.problem.modes import modes_of
from surrel.problem.system import System
from surrel.sampling.density import Isotropic, effective_size
from surrel.sampling.intervals import Estimate, from_cov

# The points of the audit's pool that are judged again, and those of a mode's own sample.
_POINTS = 12_000
# With fewer effective points than this in the pool, a mode's error there would pass 5%.
_RESOLVED = 400
# The most modes that get a sample of their own. Each takes about as long as one refit.
_MOST_SAMPLES = 12
# Past this CoV, the surrogate's guess of a mode may be wrong by orders of magnitude.
_WIDEST_COV = 0.5
# How far beyond a design point the failing modes are read, as a factor on its distance.
_BEYOND = 1.02


def _components(system: System) -> set[int]:
    return {c for p in system.parts for c in ([p] if isinstance(p, int) else _components(p))}


def _restricted(view: View, system: System) -> View | None:
    """The surrogate of one mode; None if its members lie too far from failure to be learnt."""
    part, wanted = copy.copy(view.surrogate), _components(system)
    part.pieces = [piece for piece in part.pieces if piece.component in wanted]
    part.system = system
    return view.on(part) if part.pieces else None


def _own_sample(mode: View, rng: np.random.Generator) -> Pool:
    start = Isotropic(mode.dimension)
    density = steer(mode, start, None, rough_design_points(mode), None, rng)[0]
    u = density.sample(_POINTS, rng)
    return Pool.of(u, density.log_weights(u), mode.believe(u))


def _share_error(own: Pool, whole: Pool, deciding: Array) -> float:
    """The CoV of a mode's share of pf. Where the mode decides, the two errors cancel."""
    ratio = own.pf / whole.pf
    doubts = [np.sqrt(pool.unlearnt) for pool in (own, whole)]
    doubt = own.weights @ np.where(
        deciding, abs(1 - ratio) * doubts[0], doubts[0] + ratio * doubts[1]
    )
    variance = len(own) * np.var(own.weights * (own.p - ratio * whole.p))
    return math.hypot(doubt, math.sqrt(variance)) / own.pf


def _confirmed(view: View, system: System) -> bool:
    """Whether a run with a value has failed in this mode."""
    table = view.log.table()
    margins = np.ones((len(view.log), view.model.problem.component_count))
    rows, members = np.nonzero(table.failing & np.isfinite(table.responses))
    margins[rows, table.components[members]] = -1
    return bool(np.any(system.margin(margins[view.rows]) <= 0))


class _Judge:
    """Judges a part of the event's pool by any of the surrogate's pieces. Each is asked once."""

    def __init__(self, event: Event) -> None:
        self.view, self._u = event.view, event.pool.points[:_POINTS]
        self._weights = event.pool.weights[:_POINTS] * len(event.pool) / len(self._u)

    @cached_property
    def _forecasts(self) -> Array:
        return self.view.surrogate.forecasts(self.view.lift(self._u))

    def pool(self, part: Surrogate) -> Pool:
        own = np.isin([*map(id, self.view.surrogate.pieces)], [*map(id, part.pieces)])
        return Pool(self._u, self._weights, part.joined(self._forecasts[:, own]))


def _estimates(
    judge: _Judge, systems: list[System], outcome: Outcome, rng: np.random.Generator
) -> list[Estimate | None]:
    view, found = judge.view, outcome.estimate
    whole, samples = judge.pool(view.surrogate), 0
    # In series, each mode lies within the failure domain that was learnt and audited.
    series = view.model.system.in_series
    estimates: list[Estimate | None] = []
    for system in systems:
        mode = _restricted(view, system)
        if mode is None or whole.pf <= 0:
            estimates.append(None)
            continue
        own = judge.pool(mode.surrogate)
        resolved = series and effective_size(own.weights * own.p) > _RESOLVED
        if not resolved and (samples := samples + 1) <= _MOST_SAMPLES:
            own = _own_sample(mode, rng)
            pf = min(own.pf, found.pf) if series else own.pf
            doubt = own.weights @ np.sqrt(own.unlearnt)
            error = math.hypot(doubt, math.sqrt(own.variance)) / (own.pf or 1)
        elif series and own.pf > 0:
            pf = min(own.pf / whole.pf, 1.0) * found.pf
            error = _share_error(own, whole, own.belief.score == whole.belief.score)
        else:
            pf = error = 0.0
        audited = series and pf > NEGLIGIBLE_SHARE * found.pf
        cov = math.hypot(error, found.cov or math.inf)
        if pf < settings.LEAST_PF:
            estimates.append(None)
        elif cov < _WIDEST_COV and not own.degenerate and (audited or _confirmed(view, system)):
            estimates.append(from_cov(pf, cov))
        else:
            estimates.append(Estimate(min(pf, 1.0)))
    return estimates


def _failing_at(view: View, systems: list[System], u: Array) -> list[int]:
    """The modes that fail just beyond a design point. In series, it is the one that decides."""
    basis = view.log.basis
    u = _BEYOND * (u if basis is None else u @ basis)[None]
    modes = [_restricted(view, system) for system in systems]
    scores = np.array([np.inf if mode is None else mode.believe(u).score[0] for mode in modes])
    failing = np.flatnonzero(scores <= 0).tolist()
    return failing if failing and not view.model.system.in_series else [int(np.argmin(scores))]


def _with_members(judge: _Judge, outcome: Outcome) -> Outcome:
    """The outcome with an estimate for each entry of a vector output that carries some of pf."""
    view, surrogate, found = judge.view, judge.view.surrogate, outcome.estimate
    labels = view.log.entries() if view.model.system.in_series else []
    names = [labels[piece.member] if labels else None for piece in surrogate.pieces]
    if not any(names) or (whole := judge.pool(surrogate)).pf <= 0:
        return outcome
    members = {}
    for name in dict.fromkeys(filter(None, names)):
        part = copy.copy(surrogate)
        part.pieces = [p for p, own in zip(surrogate.pieces, names, strict=True) if own == name]
        own = judge.pool(part)
        if (share := min(own.pf / whole.pf, 1.0)) > NEGLIGIBLE_SHARE:
            error = _share_error(own, whole, own.belief.score == whole.belief.score)
            cov, pf = math.hypot(error, found.cov or math.inf), share * found.pf
            members[name] = from_cov(pf, cov) if cov < _WIDEST_COV else Estimate(pf)
    deciding = [names[view.believe(_BEYOND * u[None]).piece[0]] for _, u in outcome.regions]
    return dataclasses.replace(outcome, members=members, region_members=deciding)


def with_modes(event: Event, outcome: Outcome, rng: np.random.Generator) -> Outcome:
    """The outcome with the estimates of its modes and members, and with those of each region."""
    judge, systems = _Judge(event), list(modes_of(event.view.model.problem.formula).values())
    if len(systems) > 1:
        outcome = dataclasses.replace(
            outcome,
            modes=_estimates(judge, systems, outcome, rng),
            region_modes=[_failing_at(event.view, systems, u) for _, u in outcome.regions],
        )
    return _with_members(judge, outcome)
