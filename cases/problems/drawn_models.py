"""New models of kinds that are hard for a surrogate, with references that use nothing of surrel.

A model is a black box with one output, in 2 to 30 standard normal variables. Its margin is the
least of one or more branches. A branch fails where v >= height(w), and v and w are coordinates in a
random frame of its own. The output is a smooth, falling function of the margin.

The reference draws w from a wide normal density, and v from its exact tail. A point that lies in
several branches is shared among them. Its CoV is about 0.5%.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

import surrel as sr
from cases.problems.spoiled import LIMIT, SHAPES
from surrel._types import Array
from surrel.catalog import Entry

Height = Callable[[Array], Array]
_POINTS = 2**17


@dataclass(frozen=True)
class Branch:
    """The first column of `frame` gives v, and the others w. `spread` is that of w at failure."""

    frame: Array
    height: Height
    slope: float = 1.0
    spread: float = 1.5

    def margin(self, u: Array) -> Array:
        x = u @ self.frame
        return self.slope * (self.height(x[:, 1:]) - x[:, 0])

    def _across(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        rank = self.frame.shape[1] - 1
        z = special.ndtri(stats.qmc.Sobol(rank, rng=rng).random(count).clip(1e-12))
        ratios = self.spread**rank * np.exp(np.sum(z**2, axis=1) * (1 - self.spread**2) / 2)
        return self.spread * z, ratios / count

    def at(self, beta: float, rng: np.random.Generator) -> "Branch":
        """The branch, moved along v until it has about this reliability index."""
        w, weights = self._across(2**13, rng)
        heights = self.height(w)
        shift = optimize.brentq(
            lambda x: weights @ special.ndtr(-heights - x) - special.ndtr(-beta), -30, 100
        )
        return Branch(self.frame, lambda w: self.height(w) + shift, self.slope, self.spread)

    def sample(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points of its failure domain, with weights that sum to its probability."""
        w, weights = self._across(_POINTS, rng)
        logs = special.log_ndtr(-self.height(w))
        v = -special.ndtri_exp(logs + np.log1p(-rng.random(_POINTS))) + 1e-9
        z = rng.standard_normal((_POINTS, len(self.frame)))
        return z + (np.column_stack([v, w]) - z @ self.frame) @ self.frame.T, weights * np.exp(logs)


def _frame(d: int, rank: int, rng: np.random.Generator, towards: Array | float = 0.0) -> Array:
    """Its columns involve all variables, or one to three of them more than the rest."""
    sizes = np.ones(d) if rng.random() < 0.5 else 1 / rng.permutation(np.arange(1, d + 1)) ** 1.5
    axes = sizes[:, None] * rng.standard_normal((d, min(rank + 1, d)))
    axes[:, 0] = axes[:, 0] / np.linalg.norm(axes[:, 0]) + towards
    frame, signs = np.linalg.qr(axes)
    return frame * np.sign(signs.diagonal())


def _curved(d: int, rng: np.random.Generator, slope: float = 1.0, towards: Array | float = 0.0):
    frame, curvature = _frame(d, 1, rng, towards), rng.uniform(-0.03, 0.08)
    return Branch(frame, lambda w: curvature * w[:, 0] ** 2, slope)


def maxima(d: int, beta: float, rng: np.random.Generator) -> list[Branch]:
    """The greatest of two to six curved responses, which may share a load."""
    load = rng.uniform(0, 1.2) * _frame(d, 0, rng)[:, 0]
    return [
        _curved(d, rng, 2 ** rng.uniform(-0.7, 0.7), load).at(beta + rng.uniform(0, 0.6), rng)
        for _ in range(rng.integers(2, 7))
    ]


def minima(d: int, beta: float, rng: np.random.Generator) -> list[Branch]:
    """The least of two to four responses, as in a redundant structure."""
    frame = _frame(d, 2, rng)
    tilts = rng.normal(0, 0.5, (frame.shape[1] - 1, rng.integers(2, 5)))
    tilts -= tilts.mean(axis=1, keepdims=True)
    return [Branch(frame, lambda w: np.max(w @ tilts, axis=1)).at(beta, rng)]


def rings(d: int, beta: float, rng: np.random.Generator) -> list[Branch]:
    """A load and a distance in one to three directions, so failure surrounds the origin."""
    frame = _frame(d, int(rng.integers(2, 4)), rng)
    sizes = rng.uniform(1, 3) * rng.uniform(0.85, 1, frame.shape[1] - 1)
    slope = 1 / np.hypot(1, sizes.max())
    return [Branch(frame, lambda w: -np.linalg.norm(sizes * w, axis=1), slope, 3).at(beta, rng)]


def cusps(d: int, beta: float, rng: np.random.Generator) -> list[Branch]:
    """A strength that falls with a root of an imperfection of either sign."""
    frame = _frame(d, int(rng.integers(1, 3)), rng)
    size, power = rng.uniform(0.7, 2), rng.uniform(0.4, 0.7)
    height = lambda w: -size * np.linalg.norm(w, axis=1) ** power  # noqa: E731
    return [Branch(frame, height, spread=2).at(beta, rng)]


def bands(d: int, beta: float, rng: np.random.Generator) -> list[Branch]:
    """A load that a resonance amplifies."""
    place, width, depth = rng.uniform((1, 0.3, 1.5), (0.7 * beta, 1, 4))
    height = lambda w: depth * np.log(np.hypot((w[:, 0] - place) / width, 1))  # noqa: E731
    return [Branch(_frame(d, 1, rng), height, spread=2.5).at(beta, rng)]


def hidden(d: int, beta: float, rng: np.random.Generator) -> list[Branch]:
    """A second branch that is 3 to 100 times as steep, and has 10 to 70% of pf."""
    steep = _curved(d, rng, 3 * 33 ** rng.random()).at(beta + rng.uniform(-0.2, 0.45), rng)
    return [_curved(d, rng).at(beta, rng), steep]


def one_load(d: int, beta: float, rng: np.random.Generator) -> list[Branch]:
    """Three to six responses that share a load and are about equally likely to fail.

    One easily hides between the others. The kind is a trap, and takes no turn among the `KINDS`.
    """
    load = rng.uniform(0.3, 1.3) * _frame(d, 0, rng)[:, 0]
    return [
        _curved(d, rng, 2 ** rng.uniform(-0.9, 0.9), load).at(beta + rng.uniform(0, 0.45), rng)
        for _ in range(rng.integers(3, 7))
    ]


Kind = Callable[[int, float, np.random.Generator], list[Branch]]
KINDS = {kind.__name__: kind for kind in (maxima, minima, rings, cusps, bands, hidden)}


def entry(seed: int, most_variables: int = 30, kind: Kind | None = None) -> Entry:
    """With no `kind`, they take turns. The logarithm of the number of variables is uniform."""
    rng, kind = np.random.default_rng([19, seed]), kind or [*KINDS.values()][seed % len(KINDS)]
    d = round(2 * (most_variables / 2) ** rng.random())
    branches, shape = kind(d, rng.uniform(3.1, 5.5), rng), SHAPES[rng.integers(len(SHAPES))]

    def margins(u: Array) -> Array:
        return np.array([branch.margin(u) for branch in branches])

    def model(u: Array) -> dict[str, Array]:
        return {"y": shape(np.maximum(margins(u).min(axis=0), -1000))}

    samples = (branch.sample(rng) for branch in branches)
    pf = sum(weights @ (1 / np.sum(margins(u) <= 0, axis=0).clip(1)) for u, weights in samples)
    variables = {"u": sr.normal(mean=0, std=1, size=d)}
    problem = sr.Problem(variables, f"y >= {LIMIT}", model=model, vectorized=True)
    return Entry(f"{kind.__name__}-{d}-{seed}", lambda: problem, float(pf), "drawn at random")
