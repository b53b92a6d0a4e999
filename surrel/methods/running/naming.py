"""An outcome's failure regions and modes, in the user's own names and units."""

import math

import numpy as np

from surrel._failure import Point
from surrel._types import Array
from surrel.methods.base import Outcome
from surrel.problem.modes import modes_of
from surrel.problem.problem import Problem
from surrel.problem.space import Space
from surrel.result import Mode, Region
from surrel.sampling.intervals import Estimate

# A variable with a smaller alpha is neither a load nor a resistance, and has no partial factor.
_LEAST_ALPHA = 0.02


def _mode(name: str, found: Estimate | None) -> Mode:
    if found is None:
        return Mode(name, None, None)
    low, high = found.interval or (0, 1)
    return Mode(name, float(found.pf), None if (low, high) == (0, 1) else (float(low), float(high)))


def named_modes(outcome: Outcome, problem: Problem) -> tuple[Mode, ...]:
    """A single comparison is the whole result. Of several, the method must tell each one's pf."""
    names = list(modes_of(problem.formula))
    if len(names) == 1:
        known = outcome.estimate.pf > 0 or outcome.status in ("ok", "approximate")
        return (_mode(names[0], outcome.estimate if known else None),)
    return tuple(map(_mode, names, outcome.modes))


def named_members(outcome: Outcome) -> tuple[Mode, ...]:
    found = (_mode(name, each) for name, each in outcome.members.items())
    return tuple(sorted(found, key=lambda member: -(member.pf or 0)))


def _alphas(space: Space, u: Array) -> dict[str, float]:
    """With these, each design value is the quantile at Phi(-alpha beta), even under dependence."""
    z, beta = space.correlate(u[None])[0], float(np.linalg.norm(u))
    return {
        space.labels[column]: float(-z[column] / beta) + 0.0
        for key in space.by_entry
        for column in range(space.dimension)[space.columns[key]]
        if beta > 0
    }


def _partial_factor(characteristic: float, value: float, alpha: float) -> float:
    if not characteristic * value > 0 or abs(alpha) < _LEAST_ALPHA:
        return math.nan
    # A load that acts in the negative direction fails at its low end, and is still a load.
    resists = (alpha > 0) == (value > 0)
    return characteristic / value if resists else value / characteristic


def _region(space: Space, share: float, u: Array, mode: str | None, member: str | None) -> Region:
    point, alphas = Point(space.point(u)), _alphas(space, u)
    factors = {
        name: _partial_factor(variable.fractile[1], point[name], alpha)
        for name, alpha in alphas.items()
        if (variable := space.marginals.get(name)) and variable.fractile
    }
    factors = {name: float(factor) for name, factor in factors.items() if math.isfinite(factor)}
    return Region(float(share), float(np.linalg.norm(u)), point, mode, alphas, factors, member)


def named_regions(outcome: Outcome, problem: Problem) -> tuple[Region, ...]:
    """The largest comes first."""
    names = list(modes_of(problem.formula))
    numbers = outcome.region_modes or [[0] * (len(names) == 1)] * len(outcome.regions)
    members = outcome.region_members or [None] * len(outcome.regions)
    regions = (
        _region(problem.space, share, u, " and ".join(names[i] for i in failing) or None, member)
        for (share, u), failing, member in zip(outcome.regions, numbers, members, strict=True)
    )
    return tuple(sorted(regions, key=lambda region: -region.share))
