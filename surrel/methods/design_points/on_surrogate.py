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
# The optimiser may move each variable by this many standard deviations, and its point may miss the
# limit state by this many.
_POLISHED_WITHIN, _ON_LIMIT = 4.0, 0.02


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


def polished(margin: Margin, start: Array, held: Mask) -> Array:
    """Unlike Hasofer-Lind steps, an optimiser also ends at a corner, where two components meet."""
    from scipy.optimize import minimize

    unit = float(np.linalg.norm(slopes(margin, start[None])[1][0, ~held]))
    if not 0 < unit < np.inf:
        return start
    shifts = 1e-3 * np.eye(len(start))

    def slope(u: Array) -> Array:
        ahead, behind = margin(np.vstack([u + shifts, u - shifts])).reshape(2, -1)
        return (behind - ahead) * ~held / 2e-3 / unit

    failing = {"type": "ineq", "fun": lambda u: -margin(u[None])[0] / unit, "jac": slope}
    reaches = _POLISHED_WITHIN * ~held
    found = minimize(
        lambda u: (u @ u / 2, u),
        start,
        jac=True,
        method="SLSQP",
        bounds=list(zip(start - reaches, start + reaches, strict=True)),
        constraints=[failing],
        options={"maxiter": 15, "ftol": 1e-3},
    ).x
    better = found @ found <= start @ start and margin(found[None])[0] <= _ON_LIMIT * unit
    return found if better else start


def to_steps(margin: Margin, u: Array, held: Mask) -> Array:
    """Move each held variable of each point towards 0, for as long as the margin doesn't rise."""
    shares = np.linspace(0, 1, 101)
    for column in np.flatnonzero(held):
        trials = np.repeat(u[:, None], len(shares), axis=1)
        trials[:, :, column] *= shares
        g = margin(trials.reshape(-1, u.shape[1])).reshape(len(u), -1)
        u = trials[np.arange(len(u)), np.argmax(g <= np.maximum(g[:, -1:], 0) + 0.01, axis=1)]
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
