"""Densities of a radius and a direction: von Mises-Fisher, with a chi or a Nakagami radius."""

import math

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.sampling.densities.spectrum import shrunk
from surrel.sampling.density import LOG_2PI, Density

# The cap on the mean resultant length (xi in Song's notes). At 1 the concentration is infinite.
_MOST_RESULTANT = 0.95


def log_bessel(order: float, x: float) -> float:
    """ln I_order(x). Where that underflows the order is large, and Debye's expansion holds."""
    scaled = float(special.ive(order, x))
    if scaled > 1e-290:
        return math.log(scaled) + x
    root = math.hypot(order, x)
    p = order / root
    first = (3 * p - 5 * p**3) / 24
    second = (81 * p**2 - 462 * p**4 + 385 * p**6) / 1152
    leading = root + order * math.log(x / (order + root)) - (LOG_2PI + math.log(root)) / 2
    return leading + math.log1p(first / order + second / order**2)


def _squared_radii(u: Array) -> Array:
    return np.maximum(np.einsum("ij,ij->i", u, u), 1e-300)


class VonMisesFisherNakagami(Density):
    """u = r a, with a von Mises-Fisher direction a, and r^2 from Gamma(shape, spread / shape).

    `direction` and `concentration` are mu and kappa; `shape` and `spread` are m and Omega. With
    m = d / 2 and Omega = d the radius is chi, as it is for the standard normal.
    """

    def __init__(self, direction: Array, concentration: float, shape: float, spread: float) -> None:
        self.direction, self.concentration = direction, max(concentration, 1e-8)
        self.shape, self.spread = shape, spread

    def _cosines(self, count: int, rng: np.random.Generator) -> Array:
        """Cosines of the angle to the mean direction, by Wood's rejection method."""
        kappa, across = self.concentration, len(self.direction) - 1
        if not across:
            return np.where(rng.random(count) < special.expit(2 * kappa), 1.0, -1.0)
        b = across / (2 * kappa + math.hypot(2 * kappa, across))
        mode = (1 - b) / (1 + b)
        cosines, missing = np.empty(count), np.arange(count)
        while len(missing):
            z = rng.beta(across / 2, across / 2, len(missing))
            w = (1 - (1 + b) * z) / (1 - (1 - b) * z)
            log_chance = kappa * (w - mode) + across * np.log((1 - mode * w) / (1 - mode**2))
            cosines[missing] = w
            missing = missing[-rng.standard_exponential(len(missing)) > log_chance]
        return cosines

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        u = rng.standard_normal((count, len(self.direction)))
        radii = np.sqrt(rng.gamma(self.shape, self.spread / self.shape, count))
        cosines = self._cosines(count, rng)
        # Scale each normal vector's part across the mean direction, and replace its part along.
        along = u @ self.direction
        across = np.maximum(_squared_radii(u) - along**2, 1e-300)
        scales = radii * np.sqrt(np.maximum(1 - cosines**2, 0) / across)
        u *= scales[:, None]
        u += np.outer(radii * cosines - scales * along, self.direction)
        return u

    def logpdf(self, u: Array) -> Array:
        half, kappa, rate = u.shape[1] / 2, self.concentration, self.shape / self.spread
        squares = _squared_radii(u)
        constant = (half - 1) * math.log(kappa) - half * LOG_2PI - log_bessel(half - 1, kappa)
        constant += math.log(2) + self.shape * math.log(rate) - math.lgamma(self.shape)
        radial = (self.shape - half) * np.log(squares) - rate * squares
        return constant + radial + kappa * (u @ self.direction) / np.sqrt(squares)


def fit_vmf(
    u: Array, weights: Array, variance_floor: float | None, signal: Array | None = None
) -> VonMisesFisherNakagami:
    """The updating rules of Wang and Song 2016, with a Nakagami radius by its moments.

    The radius has at least `variance_floor` times the variance of a chi radius, which is 1/2.
    With None it is not fitted, and stays chi. The part of the mean direction that is orthogonal to
    the `signal` axes is mostly noise, and is shrunk towards 0.
    """
    dimension, weights, squares = u.shape[1], weights / weights.sum(), _squared_radii(u)
    resultant: Array = (weights / np.sqrt(squares)) @ u
    if signal is not None:
        resultant = shrunk(resultant, signal, float(weights @ weights) / dimension)
    length = float(np.linalg.norm(resultant))
    direction = resultant / length if length else np.eye(1, dimension)[0]
    x = min(length, _MOST_RESULTANT)
    kappa = (x * dimension - x**3) / (1 - x**2) if dimension > 1 else math.atanh(x)
    if variance_floor is None:
        return VonMisesFisherNakagami(direction, kappa, dimension / 2, dimension)
    spread = float(weights @ squares)
    variance = max(float(weights @ (squares - spread) ** 2), 2 * spread * max(variance_floor, 1e-6))
    return VonMisesFisherNakagami(direction, kappa, max(spread**2 / variance, 0.5), spread)


class OnSphere(Density):
    """The directions of a density with a chi radius, at the one radius sqrt(d) (Song's vMFM-1).

    Its likelihood ratios depend on the direction alone, so they are those of `inner`.
    """

    def __init__(self, inner: Density) -> None:
        self.inner = inner

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        u = self.inner.sample(count, rng)
        u *= np.sqrt(u.shape[1] / _squared_radii(u))[:, None]
        return u

    def logpdf(self, u: Array) -> Array:
        return self.inner.logpdf(u)
