"""The design points of a surrogate: the most likely point of each of its failure regions."""

from collections.abc import Callable

import numpy as np
from scipy import special

from surrel._types import Array, Indices, Mask
from surrel.methods.hybrid.probes import directions
from surrel.sampling.densities.spectrum import SpikedGaussian
from surrel.sampling.density import Density, Mixture

Margin = Callable[[Array], Array]

# The step of the finite differences, in standard deviations.
_DIFFERENCE = 0.02
# The share of a Hasofer-Lind step that is taken each time. Whole steps swing to and fro on a curved
# limit state. On a plane, these four leave 2% of the way.
STRIDES = (0.5, 0.5, 0.7, 0.7)
# A point belongs to a design point's region if it lies this share of the way along it, or farther.
_WITHIN = 0.85


def slopes(margin: Margin, u: Array) -> tuple[Array, Array]:
    """The margin at each point, and its gradient there."""
    shifts = np.vstack([np.zeros(u.shape[1]), _DIFFERENCE * np.eye(u.shape[1])])
    g = margin((u[:, None] + shifts).reshape(-1, u.shape[1])).reshape(len(u), -1)
    with np.errstate(all="ignore"):
        return g[:, 0], (g[:, 1:] - g[:, :1]) / _DIFFERENCE


def approach(margin: Margin, u: Array, strides: tuple[float, ...], held: Mask) -> Array:
    """Hasofer-Lind steps from all starts at once. The `held` variables are not moved.

    A step that would lead away from the origin is not taken.
    """
    for stride in strides:
        g, gradients = slopes(margin, u)
        gradients[:, held] = 0
        with np.errstate(all="ignore"):
            reach = (np.sum(gradients * u, axis=1) - g) / np.sum(gradients**2, axis=1)
            moved = u + stride * (reach[:, None] * gradients - u)
            moved[:, held] = u[:, held]
            nearer = np.sum(moved**2, axis=1) < np.sum(u**2, axis=1)
        u = np.where(nearer[:, None], moved, u)
    return u


def within(design_points: Array, u: Array) -> Mask:
    """Whether each row of `u` belongs to the region of one of the design points."""
    return np.any(u @ design_points.T >= _WITHIN * np.sum(design_points**2, axis=1), axis=1)


def distinct(points: Array) -> Array:
    """One of the points for each region, the nearest to the origin first."""
    kept = points[:0]
    for point in points[np.argsort(np.linalg.norm(points, axis=1))]:
        if not within(kept, point[None])[0]:
            kept = np.vstack([kept, point])
    return kept


def region_of(design_points: Array, u: Array) -> Indices:
    """For each row of `u`, the design point whose tangent plane it lies farthest beyond."""
    betas = np.linalg.norm(design_points, axis=1)
    return np.argmax(u @ directions(design_points).T - betas, axis=1)


def density_at(design_points: Array) -> Density:
    """Unit Gaussians at the points. Half of the mass goes by their probability, half evenly."""
    logs = special.log_ndtr(-np.linalg.norm(design_points, axis=1))
    parts = [SpikedGaussian(u, np.empty(0), np.empty((len(u), 0))) for u in design_points]
    return Mixture(parts, special.softmax(logs) + 1 / len(design_points))
