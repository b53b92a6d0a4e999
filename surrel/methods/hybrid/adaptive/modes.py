"""The probability of each way of failing, from the surrogate that has just been audited.

A mode's pf is the audited pf, times the ratio of the mode's probability to the system's on the
surrogate. Its error joins the audit's, the sample's, and the most that the surrogate's error model
allows for the ratio. No further run is made.
"""

import copy
import dataclasses
import math

import numpy as np

from surrel._types import Array
from surrel.methods.base import Outcome
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.auditing import degenerate
from surrel.methods.hybrid.adaptive.biasing_density import steer
from surrel.methods.hybrid.adaptive.error_model import judged_pool
from surrel.methods.hybrid.adaptive.regions import rough_design_points
from surrel.methods.hybrid.adaptive.state import State
from surrel.methods.hybrid.adaptive.surrogate import Surrogate
from surrel.methods.hybrid.audit import Pool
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


def _restricted(surrogate: Surrogate, system: System) -> Surrogate | None:
    """The surrogate of one mode; None if its members lie too far from failure to be learnt."""
    part, wanted = copy.copy(surrogate), _components(system)
    part.pieces = [piece for piece in surrogate.pieces if piece.component in wanted]
    part._system = system
    return part if part.pieces else None


def _own_sample(state: State, mode: Surrogate) -> Pool:
    start = Isotropic(state.log.dimension)
    density = steer(mode, start, rough_design_points(mode), None, state.rng)[0]
    u = density.sample(_POINTS, state.rng)
    return judged_pool(u, density.log_weights(u), mode.believe(u))


def _share_error(own: Pool, whole: Pool, deciding: Array) -> float:
    """The CoV of a mode's share of pf. Where the mode decides, the two errors cancel."""
    ratio = own.pf / whole.pf
    doubts = [np.sqrt(pool.wrong - pool.noise) for pool in (own, whole)]
    doubt = own.weights @ np.where(
        deciding, abs(1 - ratio) * doubts[0], doubts[0] + ratio * doubts[1]
    )
    variance = len(own.g) * np.var(own.weights * (own.expected - ratio * whole.expected))
    return math.hypot(doubt, math.sqrt(variance)) / own.pf


def _confirmed(state: State, system: System) -> bool:
    """Whether a run with a value has failed in this mode."""
    table = state.log.table()
    margins = np.ones((len(state.log), state.model.problem.component_count))
    rows, members = np.nonzero(table.failing & np.isfinite(table.responses))
    margins[rows, table.components[members]] = -1
    return bool(np.any(system.margin(margins) <= 0))


def _estimates(state: State, systems: list[System], outcome: Outcome) -> list[Estimate | None]:
    found, u = outcome.estimate, state.pool.points[:_POINTS]
    with np.errstate(divide="ignore"):
        log_weights = np.log(state.pool.weights[:_POINTS] * len(state.pool.g))
    belief = state.surrogate.believe(u)
    whole, samples = judged_pool(u, log_weights, belief), 0
    # In series, each mode lies within the failure domain that was learnt and audited.
    series = state.model.system.in_series
    estimates: list[Estimate | None] = []
    for system in systems:
        mode = _restricted(state.surrogate, system)
        if mode is None or whole.pf <= 0:
            estimates.append(None)
            continue
        verdicts = mode.believe(u)
        own = judged_pool(u, log_weights, verdicts)
        resolved = series and effective_size(own.weights * own.expected) > _RESOLVED
        if not resolved and (samples := samples + 1) <= _MOST_SAMPLES:
            own = _own_sample(state, mode)
            pf = min(own.pf, found.pf) if series else own.pf
            doubt = own.weights @ np.sqrt(own.wrong - own.noise)
            error = math.hypot(doubt, math.sqrt(own.variance)) / (own.pf or 1)
        elif series and own.pf > 0:
            pf = min(own.pf / whole.pf, 1.0) * found.pf
            error = _share_error(own, whole, verdicts.score == belief.score)
        else:
            pf = error = 0.0
        audited = series and pf > NEGLIGIBLE_SHARE * found.pf
        cov = math.hypot(error, found.cov or math.inf)
        if pf < settings.LEAST_PF:
            estimates.append(None)
        elif cov < _WIDEST_COV and not degenerate(own) and (audited or _confirmed(state, system)):
            estimates.append(from_cov(pf, cov))
        else:
            estimates.append(Estimate(min(pf, 1.0)))
    return estimates


def _failing_at(state: State, systems: list[System], u: Array) -> list[int]:
    """The modes that fail just beyond a design point. In series, it is the one that decides."""
    basis = state.log.basis
    u = _BEYOND * (u if basis is None else u @ basis)[None]
    modes = [_restricted(state.surrogate, system) for system in systems]
    scores = np.array([np.inf if mode is None else mode.believe(u).score[0] for mode in modes])
    failing = np.flatnonzero(scores <= 0).tolist()
    return failing if failing and not state.model.system.in_series else [int(np.argmin(scores))]


def with_modes(state: State, outcome: Outcome) -> Outcome:
    """The outcome with each mode's estimate, and with the modes of each region."""
    systems = list(modes_of(state.model.problem.formula).values())
    if len(systems) < 2:
        return outcome
    return dataclasses.replace(
        outcome,
        modes=_estimates(state, systems, outcome),
        region_modes=[_failing_at(state, systems, u) for _, u in outcome.regions],
    )
