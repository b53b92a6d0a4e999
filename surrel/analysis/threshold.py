"""The failure probability as the threshold moves, from the calls already paid for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.analysis.samples import check_pair, inflation, rests_on_surrogate
from surrel.errors import InputError
from surrel.problem.problem import Problem, check_plain
from surrel.result import Result, plain
from surrel.sampling.intervals import from_cov

# The curve ends where it would rest on fewer effective points than this.
_LEAST_EFFECTIVE = 30
# A sample that is centred on g <= 0 can miss failure modes that matter only at a higher threshold,
# and nothing in it would show that. So its curve ends at this many times pf.
_MOST_ABOVE = 3
# A surrogate is checked only near g = 0, so its curve also ends at this share of pf.
_LEAST_BELOW = 0.1
# The points of the curve, evenly spaced in the logarithm of pf.
_POINTS = 60
# With fewer different values of g, as from a pass-or-fail model, there is no curve to draw.
_LEAST_VALUES = 5


@dataclass(frozen=True, eq=False)
class ThresholdCurve:
    """The failure probability, if the threshold of failure were t in place of 0.

    For the condition `stress >= limit`, g is `limit - stress`, so t lowers the limit.

    Attributes
    ----------
    thresholds, pf
        The values of t, in the units of g, and P(g <= t) at each.
    low, high
        The ends of a 95% interval at each t. They are None if the curve comes from a surrogate.
    warnings
        Sentences on how far the curve holds.

    Examples
    --------
    >>> problem = sr.Problem({"S": sr.normal(mean=5, std=1)}, "S >= 6")
    >>> curve = sr.threshold_curve(problem, sr.estimate(problem, "mc", rng=1))
    >>> 0.0 in curve.to_dict()["thresholds"]
    True
    """

    thresholds: Array
    pf: Array
    low: Array | None
    high: Array | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The curve as valid JSON data.

        Returns
        -------
        dict
            The attributes by name, with lists in place of arrays.
        """
        return plain(vars(self))


def threshold_curve(problem: Problem, result: Result) -> ThresholdCurve:
    """P(g <= t) over the range of t that the result's sample supports. No model is run.

    Parameters
    ----------
    problem
        The problem that was estimated.
    result
        Its result, from a method that keeps a sample.

    Returns
    -------
    ThresholdCurve
        The `thresholds` t in the units of g, `pf` at each, and a 95% interval from `low` to `high`.
        Where the sample's values come from a surrogate, there is no interval.

    Raises
    ------
    InputError
        If the result is of another problem, or has no sample or too few failing points; or if the
        condition has several comparisons.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> curve = sr.threshold_curve(problem, sr.estimate(problem, "mc", rng=1))
    >>> print(f"{np.interp(1.0, curve.thresholds, curve.pf):.4f}")  # P(R - S <= 1) is 0.0026
    0.002...
    """
    check_pair(problem, result)
    check_plain(problem, "A threshold curve", "Use a sweep.")
    sample, formula = result.sample, problem.formula
    if formula is not None and formula.is_condition and formula.size > 1:
        raise InputError("A condition of several comparisons has no one threshold to move.")
    if sample is None or not result.pf > 0:
        raise InputError("A threshold curve needs a result with an estimate and a sample.")
    order = np.argsort(sample.g, kind="stable")
    order = order[(sample.g[order] <= sample.ceiling) & (sample.weights[order] > 0)]
    g, weights = sample.g[order], sample.weights[order]
    scaled = weights / result.pf
    totals = np.cumsum(scaled)
    sizes = totals**2 / np.maximum(np.cumsum(scaled**2), 1e-300)
    factor = inflation(result, weights[g <= 0])
    supported = sizes >= _LEAST_EFFECTIVE
    if surrogate := rests_on_surrogate(result):
        supported &= totals >= _LEAST_BELOW
    # The samples of Monte Carlo and of subset simulation cover the whole space, so their curves
    # need no such upper end.
    whole = np.all(weights == weights[:1]) or abs(weights.sum() - 1) < 1e-9
    if surrogate or not whole:
        supported &= (g <= 0) | (totals <= _MOST_ABOVE)
    centre = int(np.searchsorted(g, 0, side="right")) - 1
    if centre < 0 or not supported[centre]:
        raise InputError("The run has too few failing points to give a threshold curve.")
    gaps = np.flatnonzero(~supported)
    first = gaps[gaps < centre].max(initial=-1) + 1
    last = gaps[gaps > centre].min(initial=len(g)) - 1
    span = first + np.flatnonzero(np.isfinite(g[first : last + 1]))
    if len(np.unique(g[span])) < _LEAST_VALUES:
        raise InputError("The sample's values of g are too few to give a threshold curve.")
    wanted = np.geomspace(totals[span[0]], totals[span[-1]], _POINTS)
    picked = span[np.minimum(np.searchsorted(totals[span], wanted), len(span) - 1)]
    thresholds = np.union1d(g[picked], [0.0])
    at = np.searchsorted(g, thresholds, side="right") - 1
    pf = np.minimum(totals[at] * result.pf, 1.0)
    warnings = []
    if result.status != "ok":
        warnings.append(f"The run's status is {result.status}, so the curve is doubtful too.")
    if surrogate:
        warnings.append("Away from 0 the curve is the surrogate's, and its error is unknown.")
        return ThresholdCurve(thresholds, pf, None, None, tuple(warnings))
    # Above 0, subset simulation has more points, but the error of its earlier levels remains. So
    # the interval is not allowed to get narrower there.
    covs = np.sqrt(factor / np.minimum(sizes[at], sizes[centre] if factor > 1 else np.inf))
    low, high = np.array([from_cov(p, cov).interval for p, cov in zip(pf, covs, strict=True)]).T
    return ThresholdCurve(thresholds, pf, low, high, tuple(warnings))
