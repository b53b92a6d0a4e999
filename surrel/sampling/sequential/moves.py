"""Markov chains on the standard normal density times an indicator of g, run side by side."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from surrel._types import Array, Indices
from surrel.sampling.density import Density

# The best rate for a random walk in one dimension, and the usual aim of conditional sampling.
_BEST_ACCEPTANCE = 0.44
# The first value of s, as in the published programs of adaptive conditional sampling.
_FIRST_SPREAD = 0.6


class Move(Protocol):
    def propose(self, u: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Candidates, and ln of the Metropolis-Hastings ratio without the indicator."""

    def adapt(self, acceptance: float, step: int) -> None:
        """Adjust to the share of the chains that moved. `step` counts from 1 at each level."""


class ConditionalMove:
    """Adaptive conditional sampling: sqrt(1 - s^2) u + s z, with s steered to accept 44%.

    The proposal leaves the standard normal density as it is, so it works in any dimension.
    """

    def __init__(self) -> None:
        self.spread = _FIRST_SPREAD

    def propose(self, u: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        candidates = rng.standard_normal(u.shape)
        candidates *= self.spread
        candidates += math.sqrt(1 - self.spread**2) * u
        return candidates, np.zeros(len(u))

    def adapt(self, acceptance: float, step: int) -> None:
        change = (acceptance - _BEST_ACCEPTANCE) / math.sqrt(step)
        self.spread = min(self.spread * math.exp(change), 1.0)


class IndependentMove:
    """Candidates from one density, wherever the chain stands (Cheng et al., eq. 29)."""

    def __init__(self, density: Density) -> None:
        self.density = density

    def propose(self, u: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        candidates = self.density.sample(len(u), rng)
        return candidates, self.density.log_weights(candidates) - self.density.log_weights(u)

    def adapt(self, acceptance: float, step: int) -> None:
        """There is nothing to adjust: the density was fitted before the chains began."""


def below(threshold: float) -> Callable[[Array], Array]:
    """ln of the sharp indicator of g <= threshold."""
    return lambda g: np.where(g <= threshold, 0.0, -np.inf)


def run_chains(
    values: Callable[[Array], Array],
    log_indicator: Callable[[Array], Array],
    move: Move,
    seeds: tuple[Array, Array],
    size: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Indices, float]:
    """Grow a chain from each seed `(u, g)`, until there are `size` states with the seeds.

    Each step of all the chains is one batch. Returns the states step by step, their g, the
    chain of each, and the share of candidates that were accepted.
    """
    count = len(seeds[1])
    u, g = np.empty((size, seeds[0].shape[1])), np.empty(size)
    u[:count], g[:count] = seeds
    accepted = 0
    for step, start in enumerate(range(count, size, count), start=1):
        now = slice(start, min(start + count, size))
        before = slice(start - count, now.stop - count)
        u[now], g[now] = u[before], g[before]
        candidates, log_ratio = move.propose(u[now], rng)
        needed = log_indicator(g[now]) - log_ratio - rng.standard_exponential(len(candidates))
        # No indicator exceeds 1, so some candidates are rejected whatever g is. They are not run.
        tried = np.flatnonzero(needed < 0)
        new_g = values(candidates[tried])
        better = log_indicator(new_g) > needed[tried]
        moved = tried[better]
        u[start + moved], g[start + moved] = candidates[moved], new_g[better]
        accepted += len(moved)
        move.adapt(len(moved) / len(candidates), step)
    return u, g, np.arange(size) % count, accepted / max(size - count, 1)
