"""A smooth model, spoiled as real solvers spoil one, with references that owe nothing to surrel.

The margin is m = offset + curvature (b.s)^2 - a.s, where s holds the standardised variables, and a
and b are orthonormal directions drawn at random. The response r falls with m, and is 25 at m = 0.
A kind turns r into the output y, and the condition is `y >= 25`.

`standard` gives each kind in 8 standard normal variables. `drawn` also draws the number of
variables, their distributions, the reliability index, the curvature and the response's shape.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

import surrel as sr
from surrel._types import Array
from surrel.catalog import Entry

LIMIT = 25.0


def hashed(x: Array, salt: int) -> Array:
    """A uniform number that is fixed by each row, as a solver's own errors are."""
    state = np.full(len(x), salt, dtype=np.uint64)
    for column in np.ascontiguousarray(x, dtype=float).view(np.uint64).T:
        for factor in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
            state = (state ^ column) * np.uint64(factor)
            state ^= state >> np.uint64(31)
    return ((state >> np.uint64(11)) + 0.5) / 2**53


@dataclass(frozen=True)
class Smooth:
    """The unspoiled model at some points: the standardised variables, m, and r's formula."""

    s: Array
    m: Array
    response: Callable[[Array], Array]

    @property
    def r(self) -> Array:
        return self.response(self.m)

    def noisy(self, size: float) -> Array:
        return self.response(self.m + size * special.ndtri(hashed(self.s, 1)))


def _three_digits(y: Array) -> Array:
    unit = 10.0 ** (np.floor(np.log10(np.abs(y) + 1e-300)) - 2)
    return np.round(np.round(y / unit) * unit, 12)


@dataclass(frozen=True)
class Kind:
    """How the output is spoiled, and the median of calls that the default aims to stay within."""

    output: Callable[[Smooth], Array]
    target: int
    on_error: str = "stop"
    condition: str = "y >= 25"


KINDS = {
    "smooth": Kind(lambda p: p.r, 64),
    "printed": Kind(lambda p: _three_digits(p.r), 90),
    "slight noise": Kind(lambda p: p.noisy(0.02), 130),
    "noise": Kind(lambda p: p.noisy(0.1), 550),
    "diverges": Kind(lambda p: np.where(p.m < -0.1, np.nan, p.r), 100, "failure"),
    "collapses": Kind(lambda p: np.where(p.m <= 0, np.nan, 0.6 * p.r), 150, "failure"),
    "snaps": Kind(lambda p: np.where(p.m <= 0, 300 + p.r, 0.6 * p.r), 150),
    "pole": Kind(lambda p: 7.5 / np.maximum(p.m + 0.3, 1e-6), 130),
    "dead zone": Kind(lambda p: np.maximum(0, 25 - 25 * p.m), 150),
    "latch": Kind(
        lambda p: 25 - 25 * np.tanh(p.m / 0.15) + 0.02 * p.s[:, 0] * (np.abs(p.m) > 0.3), 200
    ),
    "clipped": Kind(lambda p: np.maximum(p.r - 25, 0), 300, condition="y > 0"),
    "pass or fail": Kind(lambda p: np.where(p.m <= 0, 50.0, 0.0), 700),
    "crashes": Kind(lambda p: np.where(hashed(p.s, 2) < 0.03, np.nan, p.r), 90, "skip"),
}
SHAPES: tuple[Callable[[Array], Array], ...] = (
    lambda m: LIMIT * np.exp(-0.15 * m),
    lambda m: LIMIT * (1 - 0.12 * m),
    lambda m: LIMIT * (1 - 0.1 * m + 0.04 * np.sin(m)),
    lambda m: LIMIT * np.log1p(np.exp(-0.4 * m)) / np.log(2),
)
_FAMILIES = (
    lambda rng: stats.norm(rng.uniform(5, 50), rng.uniform(0.5, 3)),
    lambda rng: stats.lognorm(rng.uniform(0.05, 0.25), scale=rng.uniform(1, 300)),
    lambda rng: stats.gumbel_r(rng.uniform(20, 60), rng.uniform(1, 5)),
    lambda rng: stats.weibull_min(rng.uniform(4, 12), scale=rng.uniform(1, 50)),
)


def _fails(kind: Kind, at: Smooth) -> Array:
    y = kind.output(at)
    if kind.on_error == "skip":
        y = at.r
    return ~(y <= 0 if kind.condition == "y > 0" else y < LIMIT)


def _entry(
    name: str, kind: Kind, variables: dict, smooth: Callable[[Array], Smooth], pf: float
) -> Entry:
    def model(**x: Array) -> dict[str, Array]:
        return {"y": kind.output(smooth(np.column_stack([x[key] for key in variables])))}

    problem = sr.Problem(
        variables, kind.condition, model=model, vectorized=True, on_error=kind.on_error
    )
    return Entry(name, lambda: problem, pf, "drawn at random")


def _frame(sizes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    a, b = np.linalg.qr(sizes[:, None] * rng.standard_normal((len(sizes), 2)))[0].T
    return a, b


def standard_pf(name: str) -> float:
    """E[Phi(-(4.5 + 0.06 v^2 + shift) / spread)], by Gauss-Hermite quadrature."""
    spread = np.hypot(1, {"slight noise": 0.02, "noise": 0.1}.get(name, 0.0))
    shift = np.log(24.95 / LIMIT) / 0.15 * (name == "printed")
    v, weights = special.roots_hermitenorm(60)
    return float(np.average(special.ndtr(-(4.5 + 0.06 * v**2 + shift) / spread), weights=weights))


def standard(name: str, seed: int, dimension: int = 8, *, falling: bool = False) -> Entry:
    """With `falling`, the entries of a and b fall off as 1 / i, as in most large models."""
    sizes = 1 / np.arange(1, dimension + 1) if falling else np.ones(dimension)
    a, b = _frame(sizes, np.random.default_rng([dimension, seed]))
    variables = {f"x{i + 1}": sr.normal(mean=0, std=1) for i in range(dimension)}

    def smooth(s: Array) -> Smooth:
        return Smooth(s, 4.5 + 0.06 * (s @ b) ** 2 - s @ a, SHAPES[0])

    return _entry(f"{name}-{seed}", KINDS[name], variables, smooth, standard_pf(name))


def drawn(name: str, seed: int) -> Entry:
    """A new member of the kind. Its reference is by importance sampling, with a CoV near 0.5%."""
    rng = np.random.default_rng([list(KINDS).index(name), seed])
    dimension, beta, curvature = (
        int(rng.integers(4, 11)),
        rng.uniform(3.7, 5.2),
        rng.uniform(-0.03, 0.1),
    )
    marginals = [_FAMILIES[i](rng) for i in rng.integers(len(_FAMILIES), size=dimension)]
    means, stds = np.array([(each.mean(), each.std()) for each in marginals]).T
    (a, b), response = _frame(np.ones(dimension), rng), SHAPES[rng.integers(len(SHAPES))]

    def physical(u: Array) -> Array:
        tails = special.ndtr(-np.abs(u))
        columns = zip(marginals, u.T, tails.T, strict=True)
        return np.column_stack(
            [np.where(z < 0, each.ppf(p), each.isf(p)) for each, z, p in columns]
        )

    def smooth(x: Array, offset: float) -> Smooth:
        s = (x - means) / stds
        return Smooth(s, offset + curvature * (s @ b) ** 2 - s @ a, response)

    def lowest(v: Array) -> float:
        return smooth(physical(beta * v[None] / np.linalg.norm(v)), 0).m[0]

    best = optimize.minimize(lowest, a, method="L-BFGS-B", options={"ftol": 1e-5})
    centre, offset = beta * best.x / np.linalg.norm(best.x), -best.fun
    # A third of the points are spread wide, which bounds the weights where the surface curves.
    u = (
        centre
        + rng.standard_normal((450_000, dimension)) * np.resize([1, 1, 1.8], 450_000)[:, None]
    )
    squares = np.sum((u - centre) ** 2, axis=1)
    density = 2 / 3 * np.exp(-squares / 2) + np.exp(-squares / 2 / 1.8**2) / 3 / 1.8**dimension
    failing = _fails(KINDS[name], smooth(physical(u), offset))
    pf = float(np.mean(failing * np.exp(-np.sum(u**2, axis=1) / 2) / density))
    variables = {f"x{i + 1}": each for i, each in enumerate(marginals)}
    return _entry(f"{name}-{seed}", KINDS[name], variables, lambda x: smooth(x, offset), pf)
