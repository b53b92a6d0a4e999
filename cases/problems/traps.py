"""Small models that lead a surrogate to a confident wrong answer, each with its reference."""

import numpy as np
from scipy import integrate, special, stats

import surrel as sr
from cases.problems import spoiled
from surrel._types import Array
from surrel.catalog import Entry


def _box(name: str, function: object, dimension: int, pf: float) -> Entry:
    variables = {"u": sr.normal(mean=0, std=1, size=dimension)}
    problem = sr.Problem(variables, function, vectorized=True)
    return Entry(name, lambda: problem, float(pf), "closed form or quadrature")


def steep(dimension: int = 3) -> Entry:
    """A second branch that is 30 times as steep, and has half of pf."""

    def g(u: Array) -> Array:
        return np.minimum(4.2 - u[:, 2], 30 * (4.2 + 0.6 * u[:, 0] + 0.8 * u[:, 1]))

    return _box("steep", g, dimension, 1 - special.ndtr(4.2) ** 2)


def dip() -> Entry:
    """A hollow in one variable, which has 92% of pf."""

    def height(v: Array) -> Array:
        return 4 - 8 * np.exp(-(((v - 3.8) / 0.5) ** 2)) + 3 * np.maximum(v - 4.5, 0) ** 2

    v = np.linspace(-8, 8, 16_001)
    pf = np.average(special.ndtr(-height(v)), weights=stats.norm.pdf(v))
    return _box("dip", lambda u: height(u[:, 1]) - u[:, 0], 5, pf)


def resonance(limit: int) -> Entry:
    """A wave whose period is near the structure's own. The limit is 45 or 55."""
    variables = {
        "H": sr.weibull(shape=1.5, scale=2.8, loc=0.9),
        "T": sr.lognormal(mu_log="0.7 + 0.9 * H^0.25", sigma_log="0.04 + 0.17 * exp(-0.25 * H)"),
    }
    problem = sr.Problem(variables, f"H / hypot(1 - (6/T)^2, 0.6/T) >= {limit}")
    return Entry("resonance", lambda: problem, {45: 4.952e-4, 55: 6.560e-6}[limit], "quadrature")


def sphere() -> Entry:
    """A plane, and the outside of a sphere in 9 variables, which has 43% of pf."""
    radius = stats.chi.isf(1e-5, 9)

    def g(u: Array) -> Array:
        return np.minimum(4.2 - u[:, 0], 10 * (radius - np.linalg.norm(u, axis=1)))

    def outside(v: float) -> float:
        return stats.norm.pdf(v) * stats.chi2.sf(radius**2 - v**2, 8)

    return _box("sphere", g, 9, special.ndtr(-4.2) + integrate.quad(outside, -9, 4.2)[0])


def instants() -> Entry:
    """The problem of Sudret (2008) at 51 instants, each of which adds little to pf."""
    t = np.linspace(0, 50, 51)
    sizes, shapes = np.linalg.eigh(np.exp(-(((t[:, None] - t) / 10) ** 2)))
    modes = 0.5 * shapes[:, -12:] * np.sqrt(sizes[-12:])

    def model(u: Array) -> dict[str, Array]:
        return {"margin": 2 + 0.3 * u[:, :1] - 0.01 * t - u[:, 1:] @ modes.T}

    # Given the load's history, the resistance is one normal variable.
    z = special.ndtri(stats.qmc.Sobol(12, rng=0).random(2**18).clip(1e-12))
    pf = np.mean(special.ndtr(np.max(z @ modes.T + 0.01 * t - 2, axis=1) / 0.3))
    variables = {"u": sr.normal(mean=0, std=1, size=13)}
    problem = sr.Problem(variables, "min(margin) <= 0", model=model, vectorized=True)
    return Entry("instants", lambda: problem, float(pf), "quasi-Monte Carlo")


def varying_noise() -> Entry:
    """The output is drawn inside the model, with a mean and a spread that both ripple."""

    def moments(x: Array) -> tuple[Array, Array]:
        mean = 0.95 * x**2 * (1 + 0.5 * np.cos(5 * x) + 0.5 * np.cos(10 * x))
        return mean, 1 + 0.7 * np.abs(x) + 0.4 * np.cos(x) + 0.3 * np.cos(14 * x)

    def g(u: Array) -> Array:
        mean, std = moments(u[:, 0])
        return 9.13 - mean - std * special.ndtri(spoiled.hashed(u, 1))

    x = np.linspace(-9, 9, 90_001)
    chances = special.ndtr((moments(x)[0] - 9.13) / moments(x)[1])
    return _box("varying noise", g, 1, np.average(chances, weights=stats.norm.pdf(x)))


def many_lognormals(seed: int) -> Entry:
    """A curved plane in 70 lognormals, with a response that rises as a pole and then straight."""
    a, b = np.linalg.qr(np.random.default_rng(seed).standard_normal((70, 2)))[0].T

    def model(x: Array) -> dict[str, Array]:
        m = 4.5 + 0.06 * (np.log(x) @ b / 0.1) ** 2 - np.log(x) @ a / 0.1
        return {"y": np.where(m > -2, 1 / (1 + np.maximum(m, -2) / 4), -m)}

    variables = {"x": sr.lognormal(mu_log=0, sigma_log=0.1, size=70)}
    problem = sr.Problem(variables, "y >= 1", model=model, vectorized=True)
    return Entry("70 lognormals", lambda: problem, spoiled.standard_pf("smooth"), "quadrature")
