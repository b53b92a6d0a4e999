"""The best design on the surrogate alone. No model is run here.

A design is a point x of the unit cube. Near one design, beta is a smooth function of x, which comes
from one fixed sample of that design's biasing density. Each step optimises this function within a
trust region, and then steers a new density at the design that it has reached.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.methods.hybrid.parametric.cases import Case
from surrel.methods.hybrid.parametric.shared import Shared
from surrel.sampling.density import log_sum

# The points behind the smooth beta. Its slopes then err by a few per cent.
_POINTS = 3000
# Failure is smoothed over this share of the margins' spread: about 0.06 standard deviations.
_SMOOTHING = 0.1
# Beyond this beta either way, the sample's own pf says little, and only the trend is used.
_RESOLVED = 9.0
# In the unit cube: the width of the finite differences, and the first and the least radius of the
# trust region.
_DIFFERENCE, _REACH, _LEAST_REACH = 1e-3, 0.25, 0.01
# The search ends after a step whose beta was predicted to within the first number, and that changed
# beta by less than the second.
_FORETOLD, _NEAR = 0.1, 0.6
# The most steps in one search. Four of the first reach cross the whole range.
_MOST_STEPS = 12
# The designs for each parameter among which a better start is looked for.
SCANNED = 16
# A design is rounded to this many digits of its parameter's range. The finite differences need
# three.
_DIGITS = 5
# A design stays if its beta is this near to the target, and no other saves this share of its cost.
ON_TARGET, _SAVING = 0.008, 0.002
# The target beta of a search for the safest design, and the least gain that is then worth a move.
SAFEST, _SAFER = 30.0, 0.015


def beta_of(pf: float) -> float:
    return float(-special.ndtri(np.clip(pf, 1e-300, 1 - 1e-16)))


class Trend:
    """beta as a smooth function of the design. It is exact at the design of `case`."""

    def __init__(
        self, shared: Shared, case: Case, x: Array, values: Callable[[Array], Array]
    ) -> None:
        self._shared, self._values, pool = shared, values, case.pool
        self._u = pool.points[:_POINTS]
        self._log_weights = np.log(pool.weights[:_POINTS] + 1e-300)
        margins = self._margins(x)
        self._width = _SMOOTHING * np.median(np.abs(margins - np.median(margins))) or 1.0
        self._smooth = cache(self._smooth_beta)
        self._offset = 0.0
        if abs(beta := beta_of(pool.pf)) < _RESOLVED and 0 < pool.pf < 1:
            self._offset = beta - self(x)

    def _margins(self, x: Array) -> Array:
        joint, values = self._shared.joint, self._values(x).tolist()
        return self._shared.surrogate.margin(joint.lift(joint.space_at(values), values, self._u))

    def _smooth_beta(self, x: tuple[float, ...]) -> float:
        steps = self._margins(np.array(x)) / self._width
        safe, failing = (
            float(log_sum(self._log_weights + special.log_expit(sign * steps))) for sign in (1, -1)
        )
        odds = safe - failing
        return float(-np.sign(odds) * special.ndtri_exp(special.log_expit(-abs(odds))))

    def __call__(self, x: Array) -> float:
        return self._smooth(tuple(x)) + self._offset

    def slopes(self, x: Array) -> Array:
        return _slopes(self, x)


def _slopes(function: Callable[[Array], float], x: Array) -> Array:
    """By differences that stay within the bounds."""
    steps = np.where(x < 0.5, _DIFFERENCE, -_DIFFERENCE)
    return (np.array([function(x + step) for step in np.diag(steps)]) - function(x)) / steps


def _crossing(gap: Callable[[float], float], start: float, low: float, high: float) -> float:
    """The zero that lies nearest to the start, or else the place that comes nearest to one."""
    from scipy.optimize import brentq, minimize_scalar

    places = [start]
    for share in (1 / 3, 2 / 3, 1):
        places += [start + share * (end - start) for end in (low, high)]
        if crossed := [x for x in places[-2:] if gap(x) * gap(start) < 0]:
            return brentq(gap, start, crossed[0], xtol=1e-5)
    places, side = sorted(set(places)), np.sign(gap(start))
    best = int(np.argmin([abs(gap(x)) for x in places]))
    around = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]
    between = minimize_scalar(
        lambda x: side * gap(x), bounds=around, options={"xatol": _DIFFERENCE}
    )
    x = between.x if between.fun < abs(gap(places[best])) else places[best]
    return brentq(gap, start, x, xtol=1e-5) if side * gap(x) < 0 else float(x)


class Optimiser:
    """Holds the present design `x`, and its `case`.

    Without a `cost`, the one parameter is to meet the target exactly. With one, beta may exceed it.
    A target of `SAFEST` is never met, so the search goes to the greatest beta. It stays within the
    `limits` of x.
    """

    def __init__(
        self, shared: Shared, bounds: Array, target: float, cost: Callable[[Array], float] | None
    ) -> None:
        self.shared, self.bounds, self.target = shared, bounds, target
        self.price = (lambda values: 0.0) if target == SAFEST else cost
        self.limits = 0.0, 1.0
        self.x = np.full(len(bounds), 0.5)
        self.case = shared.case(self.values(self.x).tolist())
        # The audited beta minus the surrogate's. The search aims off the target by this much.
        self.bias = 0.0

    def unbounded(self, x: Array) -> Array:
        scales = self.shared.joint.scales
        ends = [scale.coordinate(pair) for scale, pair in zip(scales, self.bounds, strict=True)]
        places = (low + share * (high - low) for (low, high), share in zip(ends, x, strict=True))
        return np.array([scale.value(w) for scale, w in zip(scales, places, strict=True)])

    def values(self, x: Array) -> Array:
        """The design in the user's units, with no more digits than its range calls for."""
        (low, high), values = self.bounds.T, self.unbounded(x)
        sizes = np.minimum(high - low, np.where(low > 0, values, np.inf))
        places = _DIGITS - np.floor(np.log10(sizes)).astype(int)
        values = np.array(list(map(round, values.tolist(), places.tolist())))
        return np.select([x <= 0, x >= 1], [low, high], np.clip(values, low, high))

    def cost(self, x: Array) -> float:
        return 0.0 if self.price is None else self.price(self.values(x))

    def trend(self) -> Trend:
        return Trend(self.shared, self.case, self.x, self.values)

    @property
    def beta(self) -> float:
        """The present design's beta, by the surrogate."""
        return beta_of(self.case.pool.pf)

    def _miss(self, beta: float) -> float:
        """How far this beta is from meeting the target."""
        short = self.target - self.bias - beta
        return abs(short) if self.price is None else max(short, 0.0)

    def _step(self, trend: Trend, reach: float) -> Array:
        """The best design by `trend`, within `reach` of the present one."""
        from scipy.optimize import minimize

        x, aim = self.x, self.target - self.bias
        box = np.clip(np.column_stack([x - reach, x + reach]), *self.limits)
        if self.price is None:
            return np.array([_crossing(lambda t: trend(np.array([t])) - aim, x[0], *box[0])])
        if trend(x) < aim:
            safest = minimize(
                lambda x: -min(trend(x), aim + _NEAR),
                x,
                jac=lambda x: -trend.slopes(x) * (trend(x) < aim + _NEAR),
                bounds=box,
                options={"maxfun": 8},
            ).x
            if trend(safest) < aim:
                return np.asarray(safest)
        unit = float(np.linalg.norm(_slopes(self.cost, x))) or abs(self.cost(x)) or 1.0
        best = minimize(
            lambda x: self.cost(x) / unit,
            x,
            jac=lambda x: _slopes(self.cost, x) / unit,
            method="SLSQP",
            bounds=box,
            constraints={"type": "ineq", "fun": lambda x: trend(x) - aim, "jac": trend.slopes},
            options={"maxiter": 12, "ftol": 1e-4},
        ).x
        # The optimiser stops a rounding error short of a bound.
        return np.clip(best, *box.T).round(9)

    def _gains(self, trend: Trend, x: Array) -> bool:
        """Whether x is nearer to the target, or cheaper, by enough to be worth a move."""
        here, there = (self._miss(trend(each)) for each in (self.x, x))
        if here > ON_TARGET:
            return there < here - (_SAFER if self.target == SAFEST else ON_TARGET / 2)
        scale = max(abs(self.cost(self.x)), 0.1 * float(np.abs(_slopes(self.cost, self.x)).sum()))
        return there <= ON_TARGET and self.cost(x) < self.cost(self.x) - _SAVING * scale

    def move(self, x: Array) -> None:
        before = self.case
        self.x, self.case = x, self.shared.case(self.values(x).tolist())
        self.case.density = before.density
        self.case.horizon = before.horizon
        self.case.assess(self.shared.rng)

    def improve(self) -> bool:
        """Go to the best design nearby, and assess it. Returns whether the design has changed."""
        reach, moved = _REACH, False
        for _ in range(_MOST_STEPS):
            trend, start = self.trend(), self.x
            x = self._step(trend, reach)
            if not self._gains(trend, x):
                break
            self.move(x)
            moved, length = True, float(np.abs(x - start).max())
            near, foretold = (
                abs(trend(x) - trend(start)) < _NEAR,
                abs(self.beta - trend(x)) < _FORETOLD,
            )
            if near and foretold and length < 0.9 * reach:
                break
            if near and not foretold:
                reach = max(length / 2, _LEAST_REACH)
        return moved

    def _merit(self) -> tuple[float, float]:
        return max(self._miss(self.beta), _FORETOLD), self.cost(self.x)

    def look_around(self) -> bool:
        """Search again from the most promising design anywhere, and keep the better of the two."""
        from scipy.stats import qmc

        trend, count = self.trend(), SCANNED * len(self.x)
        merit, kept = self._merit(), (self.x, self.case)
        # Stretched a little, so that some starts lie on the bounds.
        cells = qmc.LatinHypercube(len(self.x), rng=self.shared.rng).random(count)
        starts = np.clip(1.2 * cells - 0.1, 0, 1)
        starts = starts[np.abs(starts - self.x).max(axis=1) > _REACH / 2]
        starts = starts[np.all(starts == np.clip(starts, *self.limits), axis=1)]
        if merit[0] <= _FORETOLD:
            starts = starts[[self.cost(x) < merit[1] for x in starts]]
        misses = [self._miss(trend(x)) for x in starts]
        if not misses or min(misses) > merit[0] + _FORETOLD:
            return False
        self.move(starts[np.argmin(misses)])
        self.improve()
        miss, cost = self._merit()
        if miss < merit[0] - ON_TARGET or (
            miss <= _FORETOLD and cost < merit[1] - 3 * _SAVING * abs(cost)
        ):
            return True
        self.x, self.case = kept
        return False
