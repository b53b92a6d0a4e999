"""The families of biasing densities by name, each with its guard.

The guard is all that surrel adds to the papers' fits to keep the importance weights bounded. Its
main rule is a floor on the variances. A "part" is one density of a mixture.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surrel._types import Array, Indices
from surrel.sampling.densities.clusters import DBSCAN_DIMENSIONS, by_density, by_splitting
from surrel.sampling.densities.gaussian import EMPTY_SHARE, Gaussian, fit_gaussian, weighted_em
from surrel.sampling.densities.spectrum import (
    SpikedGaussian,
    denoised,
    principal_axes,
    shrunk,
    signal_axes,
    truncated,
)
from surrel.sampling.densities.subspace import InSubspace
from surrel.sampling.densities.vmf import VonMisesFisherNakagami, fit_vmf
from surrel.sampling.density import Density, Mixture, effective_size, log_sum, normalised

FAMILIES = ("gaussian", "gm", "vmfm", "vmfnm")

# The least variance of the narrow copy of a part. It only keeps the copy from collapsing.
_NARROW_FLOOR = 0.02

# This share of a mixture is divided equally among its parts. A part of little weight then still
# gets points at the next level, and its failure region is not lost.
_EVEN_SHARE = 0.2
# The share of the wide part that covers the gaps between many narrow ones.
_WIDE_SHARE = 0.3

# Design points can lie all round a circle. The mixture then gets one part for every few effective
# points, which are enough for a mean direction. The limit on the parts bounds the time of a fit.
_RING_PARTS, _POINTS_PER_PART = 40, 6
# In many variables, weights are cut at this many times the typical weight: see `truncated`.
_MOST_WEIGHT = 3
# EM need not converge: the weights correct for any density, and the next level fits again.
_EM_STEPS = 30


@dataclass(frozen=True)
class NamedFamily:
    """One of `FAMILIES`.

    Attributes
    ----------
    variance_floor
        The least variance of a part. 0 turns off the whole guard, and leaves the papers' fits.
    components
        A mixture's parts; None finds their number at each fit.
    narrow_share
        Each part gets a narrow copy, without the floor, which takes this share of its weight.
        The copy makes the estimate precise. The part that keeps the floor bounds the weights.
    """

    name: str
    variance_floor: float = 1.0
    components: int | None = None
    narrow_share: float = 0.0

    def _part(self, u: Array, weights: Array, floor: float, signal: Array | None = None) -> Density:
        if self.name in ("vmfm", "vmfnm"):
            return fit_vmf(u, weights, floor if self.name == "vmfnm" else None, signal)
        if not 0 < floor <= 1:
            return fit_gaussian(u, weights, floor)
        weights = weights / weights.sum()
        mean, variances, axes = principal_axes(u, weights)
        if signal is not None:
            mean = shrunk(mean, signal, float(weights @ weights))
        variances = denoised(variances, weights, u.shape[1])
        return SpikedGaussian(mean, np.maximum(variances, floor), axes)

    def _masses(self, u: Array, weights: Array, rng: np.random.Generator) -> Array:
        """Each part's share of each point's weight, as `(parts, n)`."""
        if self.name == "gaussian":
            return weights[None]
        if self.name == "gm" and self.components is None and u.shape[1] < DBSCAN_DIMENSIONS:
            labels = by_density(u, weights, rng)
        else:
            labels = by_splitting(u, weights, self.components)
        return _by_em(u, weights, labels, lambda u, mass: self._part(u, mass, self.variance_floor))

    def _masses_in_subspace(self, y: Array, weights: Array) -> Array:
        """Like `_masses`, from only the coordinates `y` in which the points differ from noise."""
        labels = by_splitting(y, weights, self.components)
        if self.components is None and self.name != "gm" and labels.any() and y.shape[1] > 1:
            # A von Mises-Fisher part cannot be stretched along a circle of design points, as in a
            # first-passage problem. It takes many parts to cover one.
            count = min(int(effective_size(weights) / _POINTS_PER_PART), _RING_PARTS)
            labels = by_splitting(y, weights, max(count, labels.max() + 1))
        no_axes = np.empty(0), np.empty((y.shape[1], 0))
        return _by_em(
            y, weights, labels, lambda y, mass: SpikedGaussian(mass @ y / mass.sum(), *no_axes)
        )

    def fit(self, u: Array, log_weights: Array, rng: np.random.Generator) -> Density:
        weights, floor, signal = normalised(log_weights), self.variance_floor, None
        if floor and self.name != "gaussian" and u.shape[1] >= DBSCAN_DIMENSIONS:
            # The first cut lowers the typical weight, so a second one is needed.
            weights = truncated(truncated(weights, _MOST_WEIGHT), _MOST_WEIGHT)
            signal = signal_axes(u, weights)
            masses = self._masses_in_subspace(u @ signal, weights)
        else:
            masses = self._masses(u, weights, rng)
        parts = [self._part(u, mass, floor, signal) for mass in masses]
        shares = masses.sum(axis=1)
        if floor:
            shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(parts)
        if self.narrow_share and floor > _NARROW_FLOOR:
            parts += [self._part(u, mass, _NARROW_FLOOR, signal) for mass in masses]
            shares = np.outer([1 - self.narrow_share, self.narrow_share], shares).ravel()
        if signal is not None and self.name != "vmfm" and len(masses) > 2:
            # Parts along a circle leave gaps between them. One wide part covers the gaps.
            parts.append(InSubspace(signal, fit_gaussian(u @ signal, weights, max(floor, 1))))
            shares = np.append((1 - _WIDE_SHARE) * shares, _WIDE_SHARE)
        return parts[0] if len(parts) == 1 else Mixture(parts, shares)


def _by_em(
    u: Array, weights: Array, labels: Indices, fit_part: Callable[[Array, Array], Density]
) -> Array:
    members = (labels == np.unique(labels)[:, None]).astype(float)
    if len(members) == 1:
        return weights[None]
    terms = weighted_em(u, weights, members, fit_part, max_steps=_EM_STEPS).log_terms(u)
    masses = weights * np.exp(terms - log_sum(terms))
    return masses[masses.sum(axis=1) > EMPTY_SHARE]


def variance_range(density: Density) -> tuple[float, float]:
    """The least and the largest variance of any part, where the standard normal has 1."""
    if isinstance(density, InSubspace):
        return variance_range(density.inner)
    variances = [1.0]
    if isinstance(density, Mixture):
        variances += [end for part in density.parts for end in variance_range(part)]
    elif isinstance(density, Gaussian | SpikedGaussian):
        variances += density.variances.tolist()
    elif isinstance(density, VonMisesFisherNakagami):
        variances.append(density.spread / density.shape / 2)
    return min(variances), max(variances)
