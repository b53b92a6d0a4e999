"""The standard normal probability of a union of polyhedra, to a relative precision."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from surrel._types import Array

# Points for each polyhedron. They cost no model calls, and give an error of a few parts in 1,000.
_POINTS = 10_000


@dataclass(frozen=True)
class Polyhedron:
    """Where `normals @ u >= offsets`. The first `active` faces meet at its nearest point."""

    normals: Array
    offsets: Array
    active: int

    def gap(self, u: Array) -> Array:
        """How far each point lies outside the face that excludes it most; <= 0 inside."""
        return (self.offsets[:, None] - self.normals @ u.T).max(axis=0)

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points beyond the active faces, and weights whose mean is the polyhedron's probability.

        Each coordinate is drawn from a truncated normal, given the coordinates before it. This is
        the simulator of Geweke, Hajivassiliou and Keane.
        """
        axes, factor = np.linalg.qr(self.normals[: self.active].T)
        signs = np.where(np.diag(factor) < 0, -1.0, 1.0)
        axes, factor = axes * signs, factor * signs[:, None]
        along, log_weights = np.zeros((count, len(factor))), np.zeros(count)
        for face in range(len(factor)):
            least = (self.offsets[face] - along @ factor[:, face]) / max(factor[face, face], 1e-9)
            log_tail = special.log_ndtr(-least)
            strata = (rng.permutation(count) + 0.5) / count
            along[:, face] = -special.ndtri_exp(log_tail + np.log(strata))
            log_weights += log_tail
        u = rng.standard_normal((count, len(axes)))
        u += (along - u @ axes) @ axes.T
        return u, np.exp(log_weights) * (self.gap(u) <= 1e-9)


def union_parts(polyhedra: Sequence[Polyhedron], rng: np.random.Generator) -> Array:
    """Each polyhedron's part of the union's probability; an overlap is split equally.

    It is exact for half-spaces that don't overlap, and otherwise good to a few parts in 1,000.
    """
    if len(polyhedra) == 1 and len(polyhedra[0].offsets) == 1:
        return special.ndtr(-polyhedra[0].offsets)
    span = np.linalg.qr(np.vstack([each.normals for each in polyhedra]).T)[0]
    reduced = [Polyhedron(each.normals @ span, each.offsets, each.active) for each in polyhedra]
    parts = []
    for each in reduced:
        u, weights = each.sample(_POINTS, rng)
        holders = 1 + sum(other.gap(u) <= 0 for other in reduced if other is not each)
        parts.append(np.mean(weights / holders))
    return np.array(parts)
