"""Problems of service life and of updating, with their references.

In each, the response comes from a model and not from the condition, so every instant costs a call.
The references are by quadrature, or by sampling with a CoV under 1%.
"""

import math
from dataclasses import dataclass, field

import numpy as np

import surrel as sr
from surrel._types import Array


@dataclass(frozen=True)
class Case:
    """`annual` has reference values by the end of their periods."""

    problem: sr.Problem
    pf: float
    prior: float | None = None
    annual: dict[float, float] = field(default_factory=dict)


def beam(*observations: object) -> sr.Problem:
    """A beam that ages, under a load that is renewed every year."""

    def model(R: Array, a: Array, G: Array, Q: Array, t: Array) -> dict[str, Array]:
        return {"use": (G + Q) / np.maximum(R * (1 - a * t), 1), "loss": a * t}

    variables = {
        "R": sr.lognormal(mean=110, std=11),
        "a": sr.lognormal(mean=0.003, std=0.0012),
        "G": sr.normal(mean=30, std=3),
        "Q": sr.gumbel(mean=20, std=4, renewed_every=1),
    }
    time = sr.Time(end=50, target_beta=3.8)
    return sr.Problem(
        variables, "use >= 1", model=model, vectorized=True, time=time, observations=observations
    )


def sudret() -> sr.Problem:
    """Sudret (2008), as in the examples of UQLab and OpenTURNS."""
    load = sr.normal(mean=3, std=0.5, correlation_time=10 / math.sqrt(2))
    variables = {"R": sr.normal(mean=5, std=0.3), "S": load}
    return _modelled(variables, "g <= 0", lambda R, S, t: {"g": R - 0.01 * t - S}, time=sr.Time(50))


def _modelled(variables: dict, condition: str, model: object, **more: object) -> sr.Problem:
    return sr.Problem(variables, condition, model=model, vectorized=True, **more)


def corroding() -> sr.Problem:
    """A steel beam that corrodes, after Andrieu-Renaud, Sudret and Lemaire (2004)."""

    def model(b: Array, h: Array, fy: Array, F: Array, t: Array) -> dict[str, Array]:
        capacity = (b - 1e-4 * t) * (h - 1e-4 * t) ** 2 * fy / 4
        return {"g": capacity - 1.25 * F - 245312.5 * b * h}

    variables = {
        "b": sr.lognormal(mean=0.2, std=0.01),
        "h": sr.lognormal(mean=0.04, std=0.004),
        "fy": sr.lognormal(mean=240e6, std=24e6),
        "F": sr.normal(mean=3500, std=700, correlation_time=1 / math.sqrt(2)),
    }
    return _modelled(variables, "g <= 0", model, time=sr.Time(20))


def wave() -> sr.Problem:
    """A response that peaks within the life, after Hu and Du (2015)."""

    def model(X: Array, t: Array) -> dict[str, Array]:
        return {"y": np.sin(2.5 * X) * np.cos((t + 1.4) ** 2) / (X**2 + 4)}

    return _modelled({"X": sr.normal(mean=10, std=0.5)}, "y > 0.014", model, time=sr.Time(1.5))


def proof_load() -> sr.Problem:
    variables = {
        "R": sr.lognormal(mean=100, std=15),
        "G": sr.normal(mean=30, std=3),
        "Q": sr.gumbel(mean=25, std=5),
        "proof": 55.0,
    }
    carried = [sr.observation(when="capacity >= proof")]
    return _modelled(
        variables, "Q >= capacity", lambda R, G: {"capacity": R - G}, observations=carried
    )


def measured_strength() -> sr.Problem:
    """After Straub (2011)."""
    test = [sr.observation(of="strength", value=6, std=1)]
    variables = {"R": sr.weibull(shape=3, scale=10)}
    return _modelled(variables, "strength <= 2", lambda R: {"strength": R}, observations=test)


def dike() -> sr.Problem:
    """Piping under a dike that has withstood a head of 2, after an example of Deltares."""
    variables = {
        "m": sr.lognormal(mean=1.76, std=1.69),
        "L": sr.normal(mean=50, std=2.5),
        "H": sr.gumbel(loc=0.53, scale=0.406),
    }
    stood = [sr.observation(when="head > 2")]
    return _modelled(variables, "H >= head", lambda m, L: {"head": m * L / 18}, observations=stood)


def crack_depth(a0: Array, S: Array, lnC: Array, m: Array, cycles: float) -> Array:
    """By the law of Paris. A crack that has grown without bound counts as 1,000."""
    e = 1 - m / 2
    with np.errstate(all="ignore"):
        depth = (e * np.exp(lnC) * (S * math.sqrt(math.pi)) ** m * cycles + a0**e) ** (1 / e)
    return np.fmin(depth, 1000.0)


def crack() -> sr.Problem:
    """A fatigue crack that was measured twice, after Straub (2011)."""

    def model(a0: Array, S: Array, lnC: Array, m: Array) -> dict[str, Array]:
        cycles = {"first": 3e5, "second": 2e6, "last": 5e6}
        return {name: crack_depth(a0, S, lnC, m, n) for name, n in cycles.items()}

    variables = {
        "a0": sr.exponential(mean=1),
        "S": sr.normal(mean=60, std=10),
        "lnC": sr.normal(mean=-33, std=0.47),
        "m": sr.normal(mean=3.5, std=0.3),
    }
    seen = [sr.observation(of=name, value=x, std=1) for name, x in (("first", 0.5), ("second", 3))]
    joined = {("lnC", "m"): -0.9}
    return _modelled(variables, "last >= 50", model, observations=seen, correlation=joined)


def cases() -> dict[str, Case]:
    stood = sr.observation(survived=30)
    loss = sr.observation(of="loss", value=0.19, std=0.02, at=30)
    return {
        "ageing beam": Case(beam(), 1.854e-3, None, {1: 4.685e-7, 50: 2.324e-4}),
        "survived 30 years": Case(beam(stood), 1.758e-3, 1.854e-3, {31: 1.501e-5, 50: 2.324e-4}),
        "and was measured": Case(
            beam(stood, loss), 1.038e-2, 1.854e-3, {31: 7.15e-5, 50: 1.597e-3}
        ),
        "Sudret": Case(sudret(), 1.582e-2, None, {50: 7.85e-4}),
        "corroding beam": Case(corroding(), 2.605e-4),
        "Hu and Du": Case(wave(), 1.035e-4),
        "proof load": Case(proof_load(), 2.621e-5, 8.897e-4),
        "measured strength": Case(measured_strength(), 3.538e-6, 7.968e-3),
        "dike": Case(dike(), 2.588e-3, 4.844e-2),
        "crack growth": Case(crack(), 0.1580, 0.1081),
    }
