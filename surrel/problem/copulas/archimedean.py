"""The Gumbel, Clayton and Frank copulas, sampled one variable after another.

Each is C(v) = psi(t_1 + ... + t_d), with psi(t_i) = v_i. Given k earlier variables, whose t sum to
s, the next has the distribution function psi^(k)(s + t) / psi^(k)(s), where psi^(k) is the k-th
derivative (Nelsen 2006, chapter 4).

The code works with e, which is minus the logarithm of that ratio, and with the logarithms of t and
s. In the upper tail e and t are near 0, and so keep the digits that a probability near 1 would
lose.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from surrel._types import Array, Indices


def _log_expm1(x: Array) -> Array:
    return x + np.log(-np.expm1(-x))


def _log1mexp(x: Array) -> Array:
    """ln(1 - exp(-x))."""
    return np.where(x < math.log(2), np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


def _softplus(x: Array) -> Array:
    return np.logaddexp(0, x)


def _log_weights(coefficients: Array, log_x: Array) -> Array:
    """The logarithm of each term's share of a polynomial in x, as `(terms, n)`."""
    terms = np.log(coefficients)[:, None] + np.arange(len(coefficients))[:, None] * log_x
    return terms - np.logaddexp.reduce(terms, axis=0)


def _decay(log_weights: Array, powers: Array, r: Array) -> tuple[Array, Array]:
    """-ln(sum of weight exp(-power r)), exact for a small r too, and its derivative by r."""
    if len(powers) == 1:
        return powers[0] * r, np.full(len(r), powers[0])
    exponents = -powers[:, None] * r
    terms = np.exp(log_weights + exponents - (top := (log_weights + exponents).max(axis=0)))
    total = terms.sum(axis=0)
    loss = np.maximum((np.exp(log_weights) * np.expm1(exponents)).sum(axis=0), -0.6)
    return np.where(loss > -0.5, -np.log1p(loss), -top - np.log(total)), powers @ terms / total


def _root(
    rising: Callable[[Indices, Array], tuple[Array, Array]], e: Array, low: Array, high: Array
) -> Array:
    """The x at which `rising` equals e, by Newton's method on logarithms.

    `rising` gives a value and its slope. A step that leaves the bracket is replaced by bisection.
    """
    low, high, x = low * 0.999, high * 1.001, high.copy()
    rows = np.flatnonzero(np.isfinite(x))
    for _ in range(100):
        if not len(rows):
            break
        here = x[rows]
        value, slope = rising(rows, here)
        miss = np.log(value / e[rows])
        high[rows], low[rows] = np.where(miss > 0, (here, low[rows]), (high[rows], here))
        there = here * np.exp(-miss * value / (slope * here))
        # Each step squares the error, so the step after a miss of 1e-8 is exact to rounding.
        done = np.abs(miss) < 1e-8
        inside = done | ((low[rows] < there) & (there < high[rows]))
        x[rows] = np.where(inside, there, np.sqrt(low[rows]) * np.sqrt(high[rows]))
        rows = rows[~done]
    return x


@dataclass(frozen=True)
class Archimedean(ABC):
    theta: float

    @abstractmethod
    def log_t(self, z: Array) -> Array:
        """ln t of a normal score."""

    @abstractmethod
    def score(self, log_t: Array) -> Array:
        """The inverse of `log_t`."""

    @abstractmethod
    def exponent(self, k: int, log_s: Array, log_t: Array) -> Array:
        """e, for the variable that follows k others."""

    @abstractmethod
    def solve(self, k: int, log_s: Array, e: Array) -> Array:
        """The ln t at which `exponent` is e."""

    def forward(self, u: Array) -> Array:
        z, log_s = u.copy(), self.log_t(u[:, 0])
        for k in range(1, u.shape[1]):
            log_t = self.solve(k, log_s, -special.log_ndtr(u[:, k]))
            z[:, k], log_s = self.score(log_t), np.logaddexp(log_s, log_t)
        return z

    def backward(self, z: Array) -> Array:
        u, log_s = z.copy(), self.log_t(z[:, 0])
        for k in range(1, z.shape[1]):
            log_t = self.log_t(z[:, k])
            u[:, k] = special.ndtri_exp(-self.exponent(k, log_s, log_t))
            log_s = np.logaddexp(log_s, log_t)
        return u


class Clayton(Archimedean):
    """psi(t) = (1 + t)^(-1 / theta), so e = (1 / theta + k) ln(1 + t / (1 + s))."""

    def log_t(self, z: Array) -> Array:
        return _log_expm1(-self.theta * special.log_ndtr(z))

    def score(self, log_t: Array) -> Array:
        return special.ndtri_exp(-_softplus(log_t) / self.theta)

    def exponent(self, k: int, log_s: Array, log_t: Array) -> Array:
        return (1 / self.theta + k) * _softplus(log_t - _softplus(log_s))

    def solve(self, k: int, log_s: Array, e: Array) -> Array:
        return _softplus(log_s) + _log_expm1(e / (1 / self.theta + k))


class Gumbel(Archimedean):
    """psi(t) = exp(-t^a), with a = 1 / theta.

    psi^(k)(t) is psi(t) t^-k times a polynomial in t^a whose coefficients have one sign. With
    r = ln(1 + t / s), and w_j the share of the polynomial's j-th term at s,

        e = s^a (exp(a r) - 1) - ln(sum of w_j exp(-(k - a j) r)).
    """

    def log_t(self, z: Array) -> Array:
        return self.theta * np.log(-special.log_ndtr(z))

    def score(self, log_t: Array) -> Array:
        return special.ndtri_exp(-np.exp(log_t / self.theta))

    def _rising(self, k: int, log_s: Array) -> Callable[[Indices, Array], tuple[Array, Array]]:
        a, coefficients = 1 / self.theta, np.ones(1)
        for order in range(1, k):
            kept = (order - a * np.arange(1, order + 1)) * coefficients
            coefficients = np.append(kept, 0) + a * np.append(0, coefficients)
        x, powers = np.exp(a * log_s), k - a * np.arange(1, k + 1)
        log_weights = _log_weights(coefficients, a * log_s)

        def rising(rows: Indices, r: Array) -> tuple[Array, Array]:
            value, slope = _decay(log_weights[:, rows], powers, r)
            growth = x[rows] * np.expm1(a * r)
            return value + growth, slope + a * (growth + x[rows])

        return rising

    def exponent(self, k: int, log_s: Array, log_t: Array) -> Array:
        return self._rising(k, log_s)(np.arange(len(log_s)), _softplus(log_t - log_s))[0]

    def solve(self, k: int, log_s: Array, e: Array) -> Array:
        a = 1 / self.theta
        x = np.exp(a * log_s)
        # Neither of the two terms exceeds e, and one of them is at least half of it.
        high = np.minimum(np.log1p(e / x) / a, e / (k * (1 - a)))
        low = np.minimum(np.log1p(e / (2 * x)) / a, e / (2 * k))
        return log_s + _log_expm1(_root(self._rising(k, log_s), e, low, high))


class Frank(Archimedean):
    """psi(t) = -ln(1 - c exp(-t)) / theta, with c = 1 - exp(-theta).

    With y = c exp(-s), psi^(k)(s) is y / (1 - y)^k times Euler's polynomial in y. With w_j the
    share of its j-th term, counted from 1,

        e = k ln(1 + (1 - exp(-t)) y / (1 - y)) - ln(sum of w_j exp(-j t)).
    """

    def log_t(self, z: Array) -> Array:
        theta = self.theta
        loss = np.expm1(theta * special.ndtr(-z)) / math.expm1(theta)
        ratio = np.expm1(-theta * special.ndtr(z)) / math.expm1(-theta)
        return np.log(-np.where(loss < 0.5, np.log1p(-np.minimum(loss, 0.5)), np.log(ratio)))

    def _minus_log_y(self, log_t: Array) -> Array:
        return np.exp(log_t) - _log1mexp(np.array(self.theta))

    def score(self, log_t: Array) -> Array:
        below = -_log1mexp(self._minus_log_y(log_t)) / self.theta
        above = np.log1p(-math.expm1(self.theta) * np.expm1(-np.exp(log_t))) / self.theta
        return np.copysign(special.ndtri(np.minimum(below, above)), below - above)

    def _rising(self, k: int, log_s: Array) -> Callable[[Indices, Array], tuple[Array, Array]]:
        coefficients = np.ones(1)
        for order in range(2, k):
            kept = np.arange(1, order) * coefficients
            coefficients = np.append(kept, 0) + np.append(0, kept[::-1])
        minus_log_y = self._minus_log_y(log_s)
        odds, powers = 1 / np.expm1(minus_log_y), np.arange(1.0, len(coefficients) + 1)
        log_weights = _log_weights(coefficients, -minus_log_y)

        def rising(rows: Indices, t: Array) -> tuple[Array, Array]:
            value, slope = _decay(log_weights[:, rows], powers, t)
            gain = -odds[rows] * np.expm1(-t)
            return value + k * np.log1p(gain), slope + k * odds[rows] * np.exp(-t) / (1 + gain)

        return rising

    def exponent(self, k: int, log_s: Array, log_t: Array) -> Array:
        return self._rising(k, log_s)(np.arange(len(log_s)), np.exp(log_t))[0]

    def solve(self, k: int, log_s: Array, e: Array) -> Array:
        rest = -np.expm1(-self._minus_log_y(log_s))
        # For k = 1 this is the answer. For a larger k, e lies between its value and k times that.
        high = np.log1p(rest * np.expm1(e))
        if k == 1:
            return np.log(high)
        return np.log(_root(self._rising(k, log_s), e, np.log1p(rest * np.expm1(e / k)), high))
