"""One-dimensional distributions, with maps from standard normal space that keep both tails."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.variable import FARTHEST, Variable, measure_tail


@dataclass(frozen=True, eq=False, repr=False)
class Marginal(Variable):
    """A continuous distribution, or `size` independent copies of one.

    Attributes
    ----------
    family
        The distribution's name.
    parameters
        Its native parameters; empty for one that came from another library.
    quantile
        The value at each standard normal `z`, elementwise.
    moments
        Gives the mean and the standard deviation; some libraries are slow at that.
    """

    family: str
    parameters: Mapping[str, float]
    quantile: Callable[[Array], Array]
    moments: Callable[[], tuple[float, float]]
    size: int | None = None
    reach: tuple[float, float] = (-math.inf, math.inf)
    dimension: int = field(init=False)
    shape: tuple[int, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dimension", self.size or 1)
        object.__setattr__(self, "shape", () if self.size is None else (self.size,))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self.moments()

    @property
    def mean(self) -> float:
        return float(self._moments[0])

    @property
    def std(self) -> float:
        return float(self._moments[1])

    def from_normal(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.quantile(z)

    def slope(self, z: Array) -> Array:
        """dx/dz, elementwise. The fourth-order stencil is good to about ten digits."""
        if self.family == "normal" and self.parameters:
            return np.full(np.shape(z), self.std)
        h, f = 2e-3, self.from_normal
        return (8 * (f(z + h) - f(z - h)) - (f(z + 2 * h) - f(z - 2 * h))) / (12 * h)

    def pull_back(self, z: Array, gradient: Array) -> Array:
        return gradient * self.slope(z)

    def __repr__(self) -> str:
        terms = [f"{key}={value:.6g}" for key, value in self.parameters.items()]
        if self.size is not None:
            terms.append(f"size={self.size}")
        return f"{self.family}({', '.join(terms)})"


def by_tails(lower: Callable[[Array], Any], upper: Callable[[Array], Any], z: Array) -> Array:
    """Quantiles from each tail's own probability, so that neither is rounded against 1."""
    z = np.asarray(z, dtype=float)
    tail = special.ndtr(-np.minimum(np.abs(z), FARTHEST))
    x = np.full(z.shape, np.nan)
    for side, inverse in ((z <= 0, lower), (z > 0, upper)):
        if side.any():
            x[side] = inverse(tail[side])
    return x


def _wrap(
    family: str,
    inverses: tuple[Callable[[Array], Any], Callable[[Array], Any]],
    tails: tuple[Callable[[Array], Any], Callable[[Array], Any]],
    moments: Callable[[], tuple[float, float]],
) -> Marginal:
    def back(x: Array) -> Array:
        below, above = tails[0](x), tails[1](x)
        return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (low, whole_low), (high, whole_high) = (
            measure_tail(lambda z: by_tails(*inverses, z), back, side) for side in (-1.0, 1.0)
        )
    if min(-low, high) < 1:
        raise InputError(
            f"the {family} distribution has no usable quantile function. "
            "It must be continuous, with valid scalar parameters."
        )

    def quantile(z: Array) -> Array:
        with np.errstate(all="ignore"):
            return by_tails(*inverses, np.clip(z, low, high))

    reach = (-math.inf if whole_low else low, math.inf if whole_high else high)
    return Marginal(family, {}, quantile, moments, reach=reach)


def from_scipy(dist: Any) -> Marginal:
    """Adopt a frozen scipy.stats distribution, or one of the kind of `scipy.stats.Normal`."""
    from scipy import stats

    if isinstance(dist, stats.rv_continuous) and dist.numargs:
        raise InputError(f"scipy's {dist.name} needs its parameters: {dist.name}({dist.shapes}).")
    family = getattr(dist, "dist", dist)
    if isinstance(family, stats.rv_continuous):
        return _wrap(
            str(family.name),
            (dist.ppf, dist.isf),
            (dist.cdf, dist.sf),
            lambda: (dist.mean(), dist.std()),
        )
    if not hasattr(dist, "iccdf") or any("Discrete" in k.__name__ for k in type(dist).__mro__):
        raise InputError("only continuous one-dimensional scipy.stats distributions can be used.")
    return _wrap(
        type(dist).__name__,
        (dist.icdf, dist.iccdf),
        (dist.cdf, dist.ccdf),
        lambda: (dist.mean(), dist.standard_deviation()),
    )


def _uncut(dist: Any, family: str) -> Marginal:
    """chaospy's normal or lognormal, which it cuts short, rebuilt whole from three quantiles."""
    below, median, above = (float(x) for x in dist.inv(special.ndtr(np.array([-1.0, 0.0, 1.0]))))
    if family == "Normal":
        scale = (above - below) / 2
        return Marginal(family, {}, lambda z: median + scale * z, lambda: (median, scale))
    sigma = math.log((above - median) / (median - below))
    scale = (above - median) / math.expm1(sigma)
    shift = 0.0 if math.isclose(median, scale, rel_tol=1e-9) else median - scale
    excess = scale * math.exp(sigma**2 / 2)
    moments = (shift + excess, excess * math.sqrt(math.expm1(sigma**2)))
    return Marginal(family, {}, lambda z: shift + scale * np.exp(sigma * z), lambda: moments)


def from_chaospy(dist: Any) -> Marginal:
    """Adopt a one-dimensional chaospy distribution, whose upper tail goes through 1 - p."""
    import chaospy

    if dist.interpret_as_integer:
        raise InputError("only continuous chaospy distributions can be used.")
    if dist.stochastic_dependent:
        raise InputError(
            "it depends on another chaospy distribution. "
            'Give them together, as {("a", "b"): chaospy.J(a, b)}.'
        )
    marginal = _wrap(
        type(dist).__name__,
        (dist.inv, lambda p: dist.inv(1 - p)),
        (dist.fwd, lambda x: 1 - dist.fwd(x)),
        lambda: (chaospy.E(dist).item(), chaospy.Std(dist).item()),
    )
    cut = type(dist) in (chaospy.Normal, chaospy.LogNormal)
    return _uncut(dist, marginal.family) if cut else marginal
