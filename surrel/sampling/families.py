"""The families of biasing densities by name, each with its guards."""

from dataclasses import dataclass

import numpy as np

from surrel._types import Array, Indices
from surrel.sampling.clusters import DBSCAN_DIMENSIONS, by_density, by_splitting
from surrel.sampling.density import Density, Mixture, log_sum, normalised
from surrel.sampling.gaussian import Gaussian, fit_gaussian, weighted_em
from surrel.sampling.spectrum import SpikedGaussian, denoised, principal_axes
from surrel.sampling.subspace import InSubspace
from surrel.sampling.vmf import VonMisesFisherNakagami, fit_vmf

FAMILIES = ("gaussian", "gm", "vmfm", "vmfnm")

# The floor of a part's narrow twin.
_NARROW_FLOOR = 0.02

# The share that a mixture's parts split equally, so that a light one survives to the next level.
_EVEN_SHARE = 0.2


@dataclass(frozen=True)
class NamedFamily:
    """One of `FAMILIES`.

    Attributes
    ----------
    variance_floor
        The least variance of a part. 0 turns off every guard, and leaves the papers' fits.
    components
        A mixture's parts; None finds their number at each fit.
    narrow_share
        The share of each part that is as narrow as the fit says. It makes the estimate precise,
        while the rest, which keeps the floor, bounds the weights.
    """

    name: str
    variance_floor: float = 1.0
    components: int | None = None
    narrow_share: float = 0.0

    def _part(self, u: Array, weights: Array, floor: float) -> Density:
        if self.name in ("vmfm", "vmfnm"):
            return fit_vmf(u, weights, floor if self.name == "vmfnm" else None)
        if not 0 < floor <= 1:
            return fit_gaussian(u, weights, floor)
        weights = weights / weights.sum()
        mean, variances, axes = principal_axes(u, weights)
        variances = denoised(variances, weights, u.shape[1])
        return SpikedGaussian(mean, np.maximum(variances, floor), axes)

    def _labels(self, u: Array, weights: Array, rng: np.random.Generator) -> Indices:
        if self.name == "gaussian":
            return np.zeros(len(u), dtype=int)
        if self.name == "gm" and self.components is None and u.shape[1] < DBSCAN_DIMENSIONS:
            return by_density(u, weights, rng)
        return by_splitting(u, weights, self.components)

    def fit(self, u: Array, log_weights: Array, rng: np.random.Generator) -> Density:
        weights, floor = normalised(log_weights), self.variance_floor
        labels = self._labels(u, weights, rng)
        members = (labels == np.unique(labels)[:, None]).astype(float)
        if len(members) == 1:
            mixture = Mixture([self._part(u, weights, floor)], [1.0])
        else:
            mixture = weighted_em(
                u, weights, members, lambda u, mass: self._part(u, mass, floor), max_steps=30
            )
        parts, shares = list(mixture.parts), mixture.shares
        if floor:
            shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(parts)
        if self.narrow_share and floor > _NARROW_FLOOR:
            terms = mixture.log_terms(u)
            masses = weights * np.exp(terms - log_sum(terms)) + 1e-300
            parts += [self._part(u, mass, _NARROW_FLOOR) for mass in masses]
            shares = np.outer([1 - self.narrow_share, self.narrow_share], shares).ravel()
        return parts[0] if len(parts) == 1 else Mixture(parts, shares)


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
