"""Which of many members come near enough to failing to need a surrogate of their own.

A plane is fitted to every member's margin at once, which costs one linear solve. The entries of one
output are alike, so the warp that straightens one of them is tried on all. Among the stresses of a
mesh, hundreds may come near the limit, but nearly all of them only when a neighbour has already
passed it. So members are chosen one by one, until together they cover nearly all of the
probability that the planes fail.
"""

import numpy as np
from scipy import special

from surrel._types import Array, Mask
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.probes import NEGLIGIBLE_SHARE

# Up to this many members, each one gets a surface. Choosing among them would save little time.
_FEW = 12
# The nearest planes that are looked at, and the points that are drawn beyond them. Few points lie
# beyond one plane alone, so a small sample would overlook members that each add a little.
_PLANES, _POINTS = 2000, 20_000
# The most pairs of a plane and a point, which limits time and memory.
_PAIRS = 4_000_000
# Each plane is moved towards the origin by this many of its own errors.
_CAUTION = 3.0


def _planes(u: Array, margins: Array) -> tuple[Array, Array]:
    """Each member's unit normal towards failure, and a cautious distance from the origin.

    They are from that one of the `(scales, n, members)` margins which a plane fits best.
    """
    terms = np.column_stack([np.ones(len(u)), u])
    gram = terms.T @ terms + 1e-6 * np.eye(terms.shape[1])
    freedom = max(len(u) - terms.shape[1], 1)
    with np.errstate(all="ignore"):
        fits = np.linalg.solve(gram, terms.T) @ margins
        misfits = np.sqrt(np.sum((margins - terms @ fits) ** 2, axis=1) / freedom)
        best = np.argmin(np.nan_to_num(misfits / np.ptp(margins, axis=1), nan=np.inf), axis=0)
    members = np.arange(len(best))
    coefficients, errors = fits[best, :, members].T, misfits[best, members]
    slopes = np.linalg.norm(coefficients[1:], axis=0) + 1e-300
    with np.errstate(over="ignore"):
        distances = (coefficients[0] - _CAUTION * errors) / np.hypot(slopes, errors)
    return -coefficients[1:] / slopes, np.clip(distances, -3, 1e3)


def _covering(normals: Array, betas: Array, chosen: list[int], rng: np.random.Generator) -> None:
    """Add members to `chosen`, each time the one that covers the most of what is left."""
    near = np.union1d(np.argsort(betas)[:_PLANES], chosen).astype(int)
    normals, betas = normals[:, near], np.minimum(betas[near], betas.min() + 5)
    # Each point is drawn beyond one plane. Its weight is 1 over the number of planes it passes.
    logs, count = special.log_ndtr(-betas), min(_POINTS, _PAIRS // len(near))
    owners = rng.choice(len(near), count, p=special.softmax(logs))
    along = -special.ndtri_exp(logs[owners] + np.log(rng.random(count)))
    z, normal = rng.standard_normal((count, len(normals))), normals.T[owners]
    inside = (z + normal * (along - np.sum(z * normal, axis=1))[:, None]) @ normals >= betas
    inside[np.arange(count), owners] = True
    weights = 1 / inside.sum(axis=1)
    weights *= ~inside[:, np.isin(near, chosen)].any(axis=1) / weights.sum()
    while weights.sum() > NEGLIGIBLE_SHARE and len(chosen) < settings.MOST_MEMBERS:
        open_ = weights > 0
        best = int(np.argmax(weights[open_] @ inside[open_]))
        chosen.append(int(near[best]))
        weights *= ~inside[:, best]


def leading_members(
    u: Array, margins: Array, failing: Mask, chosen: list[int], rng: np.random.Generator
) -> list[int]:
    """Extend `chosen` among members in series, from `(scales, n, members)` margins at `u`."""
    if failing.shape[1] <= _FEW:
        return list(range(failing.shape[1]))
    chosen, valued = list(chosen), np.isfinite(margins[0]).all(axis=1)
    u, margins, failing = u[valued], margins[:, valued], failing[valued]
    if len(u) < 3:
        return chosen or [0]
    _covering(*_planes(u, margins), chosen, rng)
    # Whatever the planes say, a member that has failed on its own matters.
    while len(chosen) < settings.MOST_MEMBERS:
        missed = failing[~failing[:, chosen].any(axis=1)]
        if not missed.any():
            break
        chosen.append(int(np.argmax(missed.sum(axis=0))))
    return chosen
