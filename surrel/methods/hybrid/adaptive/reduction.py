"""A few directions that carry a limit state of many variables, for the surrogate to learn on."""

from dataclasses import dataclass

import numpy as np

from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator, Runs
from surrel.evaluation.gradients import gradient
from surrel.sampling.informed import informed_subspace

# The most directions. Kriging learns that many without screening them.
_MAX_RANK = 12
# The gradients in one round: two for each direction that may be found.
_PARTICLES = 24
# The rounds in which the points move to the limit state, and the most that only add gradients.
_MOVING_ROUNDS, _FURTHER_ROUNDS = 3, 8
# Half of the points start this many times farther out.
_FAR = 3.0
# Shares of the squared gradient outside the subspace: one that no audit would notice, and one
# past which the subspace tells too little.
_NEGLIGIBLE, _TOO_MUCH = 2e-4, 0.1
# More directions are not taken if the subspace misses under this multiple of the least share.
_NEARLY_BEST = 1.2
# The points lie about this far off their planes, so that their runs show the surrogate a slope.
_OFF_PLANE = 0.3


@dataclass(frozen=True)
class Reduced:
    """A subspace, if one was found, and the runs that the search leaves to learn from."""

    basis: Array | None
    runs: list[tuple[Array, Runs]]


def _unit(slopes: Array) -> Array:
    slopes = slopes / np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-300)
    return slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)


def _leading(directions: Array, rank: int) -> Array:
    weights = np.full(len(directions), 1 / len(directions))
    return informed_subspace(directions, weights, 1e-12, rank).basis


def _subspace(directions: Array) -> tuple[Array, float]:
    """The subspace of some unit gradients, and the share of a new gradient that it would miss."""
    missed = np.zeros(_MAX_RANK)
    folds = np.arange(len(directions)) % 5
    for fold in range(5):
        held = directions[folds == fold]
        caught = np.sum((held @ _leading(directions[folds != fold], _MAX_RANK)) ** 2, axis=0)
        missed += len(held) - np.cumsum(np.pad(caught, (0, _MAX_RANK - len(caught))))
    missed /= len(directions)
    rank = int(np.argmax(missed <= max(_NEGLIGIBLE, _NEARLY_BEST * missed[-1]))) + 1
    return _leading(directions, rank), float(missed[rank - 1])


def _on_planes(normals: Array, betas: Array, rng: np.random.Generator) -> Array:
    """A typical point of each plane `normal . u = beta`."""
    z = rng.standard_normal(normals.shape)
    return z + normals * (betas - np.sum(z * normals, axis=1))[:, None]


def by_gradients(model: Evaluator, rng: np.random.Generator) -> Reduced:
    """The failure-informed subspace (Uribe et al.), from gradients at typical points near failure.

    Each point jumps to a fresh point of its own tangent plane. Half of them start far out, so
    that a branch which is active only there is found as well.
    """
    count = int(min(_PARTICLES, model.remaining / 6))
    if count < 6:
        return Reduced(None, [])
    u: Array = rng.standard_normal((count, model.dimension))
    u[count // 2 :] *= _FAR
    kept, directions = [], np.empty((0, model.dimension))
    for step in range(_MOVING_ROUNDS):
        runs = model.run(u) if step else model.attempt(u)
        g = model.system.margin(runs.components)
        if step:
            kept.append((u, runs))
        u, g = u[np.isfinite(g)], g[np.isfinite(g)]
        slopes = gradient(model, u, g)
        moving = slopes.any(axis=1)
        if moving.sum() < 3:
            return Reduced(None, kept)
        u, g, slopes = u[moving], g[moving], slopes[moving]
        normals = -_unit(slopes)
        betas = np.sum(u * normals, axis=1) - g / np.sum(slopes * normals, axis=1)
        if step:
            directions = np.vstack([directions, normals])
        chosen = np.resize(np.arange(len(u)), count)
        normals, betas = normals[chosen], np.clip(betas[chosen], -4, 8)
        u = _on_planes(normals, betas + _OFF_PLANE * rng.standard_normal(count), rng)
    basis, missed = _subspace(directions)
    for _ in range(_FURTHER_ROUNDS):
        if not _NEGLIGIBLE < missed < 3 * _TOO_MUCH:
            break
        slopes = gradient(model, _on_planes(normals, betas, rng), np.zeros(count))
        directions = np.vstack([directions, _unit(slopes[slopes.any(axis=1)])])
        basis, missed = _subspace(directions)
    return Reduced(basis if missed < _TOO_MUCH else None, kept)
