"""Problems with parameters, and their pf at any value, by references that use no method of surrel.

Six are integrated by quadrature. For the CalculiX frame, a polynomial is fitted to the solver's
outputs and integrated over the wind; the fit's error on further runs is saved with it.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

import surrel as sr
from cases.problems import spoiled
from cases.shared import common
from surrel._types import Array

_Z = np.linspace(-9, 9, 3601)
_WEIGHTS = stats.norm.pdf(_Z) / stats.norm.pdf(_Z).sum()


@dataclass(frozen=True)
class Family:
    """`threshold` and `parameter` are each a name and a range over which pf moves widely.

    `pf` takes changed values by name. `bounds` are those of `parameter` in a design.
    """

    problem: sr.Problem
    pf: Callable[[dict[str, float]], float]
    threshold: tuple[str, float, float]
    parameter: tuple[str, float, float]
    bounds: tuple[float, float]


def gumbel_law(mean: float, std: float) -> Any:
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _lognormal(mean: float, cov: float) -> tuple[float, float]:
    spread = math.sqrt(math.log1p(cov**2))
    return math.log(mean) - spread**2 / 2, spread


def _below(x: Array, centre: float, spread: float) -> Array:
    return special.ndtr((np.log(np.maximum(x, 1e-300)) - centre) / spread)


def curved(*, collapses: bool = False) -> Family:
    """A curved limit state in 8 variables. One that collapses gives no value past it."""
    a, b = np.linalg.qr(np.random.default_rng(8).standard_normal((8, 2)))[0].T

    def model(x: Array, reserve: Array) -> dict[str, Array]:
        margin = reserve + 0.06 * (x @ b) ** 2 - x @ a
        return {"y": np.where(collapses & (margin <= 0), np.nan, 25 * np.exp(-0.15 * margin))}

    def pf(given: dict[str, float]) -> float:
        shift = math.log(given.get("limit", 25) / 25) / 0.15
        beta = given.get("reserve", 4.5) + (min(shift, 0) if collapses else shift)
        return float(_WEIGHTS @ special.ndtr(-beta - 0.06 * _Z**2))

    variables = {"x": sr.normal(mean=0, std=1, size=8), "reserve": 4.5, "limit": 25.0}
    policy = "failure" if collapses else "stop"
    problem = sr.Problem(variables, "y >= limit", model=model, vectorized=True, on_error=policy)
    return Family(problem, pf, ("limit", 17, 25), ("reserve", 2.2, 4.8), (2, 6))


def noisy() -> Family:
    """The curved limit state, with a solver's noise of 0.05 standard deviations."""
    smooth, size = curved(), 0.05

    def model(x: Array, reserve: Array) -> dict[str, Array]:
        noise = size * special.ndtri(spoiled.hashed(np.column_stack([x, 0 * x[:, 0] + reserve]), 1))
        return smooth.problem.model(x, reserve + noise)

    def pf(given: dict[str, float]) -> float:
        beta = given.get("reserve", 4.5) + math.log(given.get("limit", 25) / 25) / 0.15
        return float(_WEIGHTS @ special.ndtr(-(beta + 0.06 * _Z**2) / math.hypot(1, size)))

    return dataclasses.replace(smooth, problem=smooth.problem.replace(model=model), pf=pf)


def kinked() -> Family:
    """The rod, if its solver gives only the greater of the two utilisations."""
    apart = rod()

    def model(F: Array, E: Array, R: Array, area: Array) -> dict[str, Array]:
        y = apart.problem.model(F, E, area)
        return {"use": np.maximum(y["stress"] / R, y["stretch"] / 2.4)}

    def pf(given: dict[str, float]) -> float:
        return apart.pf({"area": given.get("area", 500) * given.get("limit", 1), "limit": 2.4})

    variables = apart.problem.variables | {"limit": 1.0}
    problem = sr.Problem(variables, "use >= limit", model=model, vectorized=True)
    return Family(problem, pf, ("limit", 0.58, 1.05), ("area", 290, 540), (200, 800))


def rod() -> Family:
    """A rod that yields or stretches too far. The two modes change places along the limit."""

    def model(F: Array, E: Array, area: Array) -> dict[str, Array]:
        return {"stress": 1e3 * F / area, "stretch": 2e3 * F / (E * area)}

    def pf(given: dict[str, float]) -> float:
        load = gumbel_law(50, 8).isf(special.ndtr(-_Z)) / given.get("area", 500)
        yields = _below(1e3 * load, *_lognormal(360, 0.07))
        stretches = _below(2e3 * load / given.get("limit", 3.2), *_lognormal(200, 0.08))
        return float(_WEIGHTS @ (yields + stretches - yields * stretches))

    variables = {
        "F": sr.gumbel(mean=50, std=8),
        "E": sr.lognormal(mean=200, cov=0.08),
        "R": sr.lognormal(mean=360, cov=0.07),
        **{"area": 500.0, "limit": 3.2},
    }
    condition = "stress >= R or stretch >= limit"
    problem = sr.Problem(variables, condition, model=model, vectorized=True)
    return Family(problem, pf, ("limit", 1.65, 3.8), ("area", 260, 510), (200, 800))


def column() -> Family:
    """A column's sway, which its weight amplifies. The parameter is the mean of the load."""

    def model(F: Array, E: Array, N: Array) -> dict[str, Array]:
        return {"sway": 100 * F / np.maximum(E - N, 1)}

    def pf(given: dict[str, float]) -> float:
        z, weights = _Z[::30], _WEIGHTS[::30] / _WEIGHTS[::30].sum()
        centre, spread = _lognormal(200, 0.08)
        stiffness = np.exp(centre + spread * z)[:, None] - (60 + 8 * z)
        load = given.get("limit", 50) * np.maximum(stiffness, 1) / 100
        mean = given.get("F.mean", 20)
        return float(weights @ gumbel_law(mean, 0.15 * mean).sf(load) @ weights)

    variables = {
        "F": sr.gumbel(mean=20, cov=0.15),
        "E": sr.lognormal(mean=200, cov=0.08),
        "N": sr.normal(mean=60, std=8),
        "limit": 50.0,
    }
    problem = sr.Problem(variables, "sway >= limit", model=model, vectorized=True)
    return Family(problem, pf, ("limit", 23, 50), ("F.mean", 20, 43), (10, 50))


_STUDY = common.CASES / "examples/steel-frame/study.toml"
_OUTPUTS = ("sway", "beam_stress", "column_stress")
# E, width, depth, weight and wind: the box in which the frame's polynomial is fitted.
_BOX = np.array([(150e3, 260e3), (72, 88), (80, 135), (80e3, 360e3), (8e3, 50e3)])
_POWERS = np.array([p for p in itertools.product(range(5), repeat=5) if sum(p) <= 4])


def _terms(x: Array) -> Array:
    ends = np.log(_BOX)
    s = (np.log(x) - ends.mean(axis=1)) / np.ptp(ends, axis=1) * 2
    powers = s[:, :, None] ** np.arange(5)
    return np.prod([powers[:, i, _POWERS[:, i]] for i in range(5)], axis=0)


def fit_frame() -> None:
    """Fit each output's logarithm by a quartic in the inputs' logarithms."""
    solver = sr.load_study(_STUDY).problem.model
    cells = qmc.Sobol(5, rng=0).random(512)
    x = np.exp(qmc.scale(cells, *np.log(_BOX).T))
    # Past these, the frame has failed by far, and may have buckled.
    stiffness = x[:, 0] * x[:, 1] * x[:, 2] ** 3 / (210e3 * 80 * 120**3)
    x = x[(x[:, 3] / stiffness < 750e3) & (x[:, 4] / stiffness < 80e3)]
    names = ("E", "width", "depth", "weight", "wind")
    runs = [solver.run(dict(zip(names, point, strict=True))) for point in x.tolist()]  # type: ignore[union-attr]
    y = np.log([[float(run[name]) for name in _OUTPUTS] for run in runs])
    coefficients = np.linalg.lstsq(_terms(x[60:]), y[60:])[0]
    errors = np.std(_terms(x[:60]) @ coefficients - y[:60], axis=0)
    fitted = np.linalg.lstsq(_terms(x), y)[0]
    common.save("frame_polynomial", {"runs": len(x), "errors": errors, "coefficients": fitted})


@cache
def _frame_pf(limit: float, depth: float) -> float:
    coefficients = np.array(common.load("frame_polynomial")["coefficients"])
    shift = np.array([-0.7, -0.3, -0.8, 0.5, -0.8])
    z = shift + 1.25 * special.ndtri(qmc.Sobol(5, rng=1).random(2**14))
    weights = np.prod(stats.norm.pdf(z) / stats.norm.pdf(z, shift, 1.25), axis=1)
    (e, e_spread), (r, r_spread) = _lognormal(210e3, 0.06), _lognormal(290, 0.1)
    others = [np.exp(e + e_spread * z[:, 0]), 80 * (1 + 0.02 * z[:, 1])]
    others += [depth * (1 + 0.025 * z[:, 2]), np.maximum(200e3 * (1 + 0.15 * z[:, 3]), 60e3)]
    limits = np.column_stack([np.full(len(z), math.log(limit)), *[r + r_spread * z[:, 4]] * 2])
    # The wind at which each output reaches its limit, between nodes that are even in its logarithm.
    winds = np.linspace(math.log(6e3), math.log(60e3), 5)
    at = (_terms(np.column_stack([*others, np.full(len(z), math.exp(w))])) for w in winds)
    nodes = np.array([terms @ coefficients - limits for terms in at])
    fine = np.linspace(winds[0], winds[-1], 60)
    lagrange = np.vander(fine - 10, 5) @ np.linalg.inv(np.vander(winds - 10, 5))
    excess = np.tensordot(lagrange, nodes, 1).max(axis=2)
    upper = np.clip(np.sum(excess < 0, axis=0), 1, len(fine) - 1)
    low, high = (excess[rows, np.arange(len(z))] for rows in (upper - 1, upper))
    critical = fine[upper - 1] + (fine[1] - fine[0]) * np.clip(low / (low - high), 0, 1)
    return float(np.mean(weights * gumbel_law(12e3, 2400).sf(np.exp(critical))))


def frame() -> Family:
    def pf(given: dict[str, float]) -> float:
        return _frame_pf(given.get("sway_limit", 52), given.get("depth.mean", 120))

    problem = sr.load_study(_STUDY).problem
    return Family(problem, pf, ("sway_limit", 24, 52), ("depth.mean", 98, 120), (95, 130))


FAMILIES: dict[str, Callable[[], Family]] = {
    "curved": curved,
    "rod": rod,
    "column": column,
    "collapses": lambda: curved(collapses=True),
    "kinked": kinked,
    "noisy": noisy,
    "frame": frame,
}
