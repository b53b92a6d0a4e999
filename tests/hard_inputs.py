"""Small problems of the kinds that break reliability libraries, each with its right answer."""

from dataclasses import dataclass

import numpy as np
from scipy import special

import surrel as sr


@dataclass(frozen=True)
class HardInput:
    problem: sr.Problem
    pf: float


def standard(limit_state, dimension=2, **options):
    """A problem in independent standard normals u1, u2, ..."""
    variables = {f"u{i + 1}": sr.normal(mean=0, std=1) for i in range(dimension)}
    return sr.Problem(variables, limit_state, **options)


def resistance_and_load(limit_state, **options):
    variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=5, std=1), "c": 1}
    return sr.Problem(variables, limit_state, **options)


def _six_digits(R, S, c):
    g = c * R - S
    unit = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(g), 1e-300))) - 5)
    return np.round(g / unit) * unit


def _noisy(R, S, c):
    # A function of the point, as a solver's round-off is, and rough on any useful scale.
    return c * R - S + 1e-4 * np.sqrt(2) * np.sin(1e7 * R + 1.7e7 * S)


def tail(beta):
    return float(special.ndtr(-beta))


_R_S = tail(5 / np.sqrt(2))
_MISLEADING = tail(4) + tail(5) - tail(4) * tail(5)

HARD_INPUTS = {
    "lognormal": HardInput(
        sr.Problem({"X": sr.lognormal(mean=500, std=270)}, "3000 - X"), 7.3817e-5
    ),
    "gumbel-native": HardInput(sr.Problem({"X": sr.gumbel(loc=10, scale=2)}, "30 - X"), 4.5399e-5),
    "gumbel-moments": HardInput(sr.Problem({"X": sr.gumbel(mean=10, std=2)}, "30 - X"), 1.5110e-6),
    "far-tail": HardInput(sr.Problem({"X": sr.exponential(mean=1)}, "40 - X"), 4.2484e-18),
    "mean-failed": HardInput(standard("u1 - 1", 1), tail(-1)),
    "always-failed": HardInput(standard("u1 - 5000", 1), 1.0),
    "plateau": HardInput(standard("min(1, 3 - u1)", 1), tail(3)),
    "pass-fail": HardInput(standard("where(u1 >= 3, -1, 1)", 1), tail(3)),
    "misleading-branch": HardInput(
        standard(lambda u1, u2: np.minimum(10 * (4 - u1), 5 - u2), vectorized=True), _MISLEADING
    ),
    "misleading-condition": HardInput(standard("10*(4 - u1) <= 0 or 5 - u2 <= 0"), _MISLEADING),
    "zero-gradient": HardInput(standard("9 - u1*u2"), 1.5433e-5),
    "constant": HardInput(resistance_and_load("c*R - S"), _R_S),
    "tiny-scale": HardInput(resistance_and_load("1e-12 * (c*R - S)"), _R_S),
    "huge-scale": HardInput(resistance_and_load("1e12 * (c*R - S)"), _R_S),
    "infinite-failure": HardInput(
        standard(lambda u1: np.where(u1 > 3, -np.inf, 3.2 - u1), 1, vectorized=True), tail(3)
    ),
    "infinite-safety": HardInput(
        standard(lambda u1: np.where(u1 < 0.5, np.inf, 3 - u1), 1, vectorized=True), tail(3)
    ),
    "band": HardInput(standard("1 < u1 < 2", 1), tail(1) - tail(2)),
    "six-digits": HardInput(resistance_and_load(_six_digits, vectorized=True), _R_S),
    "noisy": HardInput(resistance_and_load(_noisy, vectorized=True), _R_S),
}

# Never `ok`, and soon over.
NO_FAILURE = standard("1 + u1^2", 1)
# A `ModelError` that names a point with u1 > 3.
FAILED_RUNS = standard(lambda u1: np.where(u1 > 3, np.nan, 3.2 - u1), 1, vectorized=True)
# For 20 points a level: right on average, or refused.
SMALL_SAMPLES = HardInput(standard("4 - u1 - u2"), 2.3389e-3)
# Vectorized functions that must be refused, and one that must be accepted.
WRONG_SHAPES = {
    "one number": standard(lambda u1, u2: 3.0, vectorized=True),
    "two columns": standard(lambda u1, u2: np.column_stack([3 - u1, 3 - u2]), vectorized=True),
}
ONE_COLUMN = HardInput(standard(lambda u1: (2 - u1)[:, None], 1, vectorized=True), tail(2))
