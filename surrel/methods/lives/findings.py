"""From a method's samples of lives to the curves, the updated variables and the ratio."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from surrel._life import Life, Prior, Updated
from surrel._types import Array, Indices
from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator
from surrel.methods.lives.timeline import FINE, Timeline
from surrel.sampling.density import effective_size
from surrel.sampling.intervals import Estimate, from_cov

# A period needs this many effective lives for a figure.
_FEWEST = 3
# A period's figure is smoothed over this many periods on either side.
_WINDOW = 4
# Observations are very unlikely if they move the variables by this squared distance, in standard
# deviations. One with a probability of 1e-3 does that.
_UNLIKELY = 11.0
# The points from which the moments before the observations come.
_PRIOR_POINTS = 2**13


@dataclass(frozen=True)
class Goal:
    """An event: that a life fails, that it agrees with the observations, or both."""

    fails: bool
    given: bool


PRIOR, EVIDENCE, JOINT = Goal(True, False), Goal(False, True), Goal(True, True)


def impossible(timeline: Timeline) -> InputError:
    listed = "; ".join(map(str, timeline.problem.known))
    return InputError(
        f"No values of the variables were found that agree with what was observed ({listed}). "
        "Check its units, and that the distributions allow it."
    )


def ratio(joint: Estimate, evidence: Estimate) -> Estimate:
    """pf given the observations. The two errors are taken to be independent."""
    if not (evidence.pf and joint.interval and evidence.interval and evidence.interval[0]):
        return Estimate(0.0, None, (0.0, 1.0))
    pf = min(joint.pf / evidence.pf, 1.0)
    if joint.cov is not None and evidence.cov is not None:
        return from_cov(pf, math.hypot(joint.cov, evidence.cov))
    (low, high), (least, most) = joint.interval, evidence.interval
    return Estimate(pf, None, (low / (evidence.pf if most == 1 else most), min(high / least, 1.0)))


def prior(found: Estimate) -> Prior:
    return Prior(float(found.pf), found.interval) if found.pf else Prior(None, None)


def with_grid_error(found: Estimate, error: float, model: Evaluator) -> Estimate:
    """A grid can only miss failures, so its error raises the upper bound."""
    if error > 3 * FINE:
        model.warn(
            f"The time grid may leave out {error:.0%} of pf, and the upper bound allows for that. "
            "A smoother kernel, or a load that is renewed, needs fewer instants."
        )
    if not (found.pf and found.interval):
        return found
    low, high = found.interval
    return Estimate(found.pf, found.cov, (low, min(high * (1 + error), 1.0)))


def _smoothed(shares: Array, squares: Array) -> tuple[Array, Array]:
    """Local lines through the logarithms, if they differ from the sample by no more than its noise.

    The first period with a share is left as it is, since it has the failures at its very start.
    """
    rows = np.flatnonzero(shares**2 > _FEWEST * squares)
    rows = rows[rows > np.argmax(shares > 0)]
    if len(rows) < 3 * _WINDOW:
        return shares, squares
    precisions, logs = shares[rows] ** 2 / squares[rows], np.log(shares[rows])
    gaps = rows - rows[:, None]
    near = precisions * (np.abs(gaps) <= _WINDOW) + 1e-9 * (np.abs(gaps) <= 4 * _WINDOW)
    s0, s1, s2 = (np.sum(near * gaps**k, axis=1, keepdims=True) for k in range(3))
    smoother = near * (s2 - s1 * gaps) / (s0 * s2 - s1**2 + 1e-300)
    misfits = (logs - smoother @ logs) ** 2 * precisions
    if not (misfits.mean() < 1.7 and misfits.max() < 16):
        return shares, squares
    shares, squares = shares.copy(), squares.copy()
    shares[rows] = np.exp(smoother @ logs)
    squares[rows] = shares[rows] ** 2 * (smoother**2 @ (1 / precisions))
    return shares / shares.sum(), squares


def life(
    timeline: Timeline,
    found: Estimate,
    firsts: Indices,
    weights: Array,
    errors: Array | float,
    grid_error: float,
    inflation: float = 1.0,
    *,
    smooth: bool = False,
) -> Life | None:
    """The curves, from weighted failing lives and the instant at which each first fails.

    `errors` is any further CoV of each period, and `inflation` a factor on the sample's variance.
    """
    if timeline.time is None or not (found.pf and found.interval and weights.any()):
        return None
    ends, target, weights = timeline.ends, timeline.time.target_beta, weights / weights.sum()
    shares, squares = (
        np.bincount(timeline.periods[firsts], w, len(ends)).astype(float)
        for w in (weights, weights**2)
    )
    errors, over = np.broadcast_to(errors, len(ends)), ends <= timeline.survived * (1 + 1e-9)
    arms = np.log(np.array(found.interval) / found.pf)

    def figures(own: Array, square: Array, more: Array, pf: Array) -> tuple[list, list]:
        """A period that has been survived has exactly 0."""
        with np.errstate(all="ignore"):
            variances = (square * (1 - own) ** 2 + (summed[-1] - square) * own**2) / own**2
            spreads = 1.96 * np.sqrt(np.log1p(inflation * variances + (more * (1 - own)) ** 2))
            known = own**2 >= _FEWEST * inflation * square
        bounds = np.minimum(pf[:, None] * np.exp([-1, 1] * np.hypot(arms, spreads[:, None])), 1)
        bounds[over], known = 0, (known & (own > 0)) | over
        return (
            [float(x) if sure else None for x, sure in zip(pf, known, strict=True)],
            [tuple(x) if sure else None for x, sure in zip(bounds.tolist(), known, strict=True)],
        )

    summed = np.cumsum(squares)
    shares, squares = _smoothed(shares, squares) if smooth else (shares, squares)
    totals = np.cumsum(shares)
    standing = np.maximum(1 - found.pf * (totals - shares), 1e-300)
    cumulative = figures(totals, summed, errors, found.pf * totals)
    annual = figures(shares, squares, errors, np.minimum(found.pf * shares / standing, 1))
    most = math.inf if target is None else special.ndtr(-target)
    # A period with no figure may have up to this pf.
    hidden = _FEWEST * inflation * summed[-1] * found.pf
    first = next((i for i, x in enumerate(annual[0]) if (hidden if x is None else x) > most), None)
    known = first is None or annual[0][first] is not None
    early, late = (
        next((float(t) for t, x in zip(ends, annual[1], strict=True) if x and x[side] > most), None)
        for side in (1, 0)
    )
    observed = [each.survived if each.at is None else each.at for each in timeline.problem.known]
    return Life(
        ends.tolist(),
        cumulative=cumulative[0],
        annual=annual[0],
        cumulative_intervals=cumulative[1],
        annual_intervals=annual[1],
        target_beta=target,
        first_below=float(ends[first]) if known and first is not None else None,
        first_is_known=known,
        first_interval=(early, late) if known else (None, None),
        observed=sorted(set(observed)),
        survived=max(timeline.survived, 0.0),
        instants=len(timeline),
        grid_error=float(grid_error),
    )


def _moments(x: Array, weights: Array | None = None) -> tuple[Array, Array]:
    mean = np.average(x, axis=0, weights=weights)
    return mean, np.sqrt(np.average((x - mean) ** 2, axis=0, weights=weights))


def updated(
    timeline: Timeline, heads: Array, weights: Array, model: Evaluator
) -> dict[str, Updated]:
    """The variables that keep their values for life, from a sample of the evidence."""
    space, size = timeline.problem.space, effective_size(weights)
    if size < 10:
        return {}
    clock = [space.columns["t"].start] if timeline.time else []
    changing: set[object] = {"t"} if timeline.time else set()
    changing |= {key for key, at in space.columns.items() if at.start in timeline.varying}
    for name, parents in space.reads.items():
        changing |= {name} if changing.intersection(parents) else set()
    lasting = np.delete(heads, [*timeline.varying, *clock], axis=1)
    excess = np.average(np.sum(lasting**2 - 1, axis=1), weights=weights)
    if excess > _UNLIKELY + 3 * math.sqrt(2 * lasting.shape[1] / size):
        model.warn(
            "The observations are very unlikely under the stated distributions: they move the "
            f"variables by about {math.sqrt(excess):.1f} standard deviations. That usually means a "
            "wrong unit, or a wrong model."
        )
    count = max(min(_PRIOR_POINTS, 2**21 // max(space.width, space.dimension)), 100)
    strata = np.tile(special.ndtri((np.arange(count) + 0.5) / count)[:, None], space.dimension)
    before = space.to_physical(np.random.default_rng(0).permuted(strata, axis=0))
    rows = np.flatnonzero(weights)[: 8 * count]
    after = space.to_physical(heads[rows, : space.dimension])
    return {
        name: Updated(*(x.tolist() for x in (*_moments(x, weights[rows]), *_moments(before[name]))))
        for name, x in after.items()
        if name not in changing
    }
