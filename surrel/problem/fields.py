"""Gaussian and lognormal random fields, as variables."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._checks import check_choice, check_count, check_fraction, check_keys, check_number
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.families import lognormal, normal
from surrel.problem.karhunen_loeve import KarhunenLoeve, expand
from surrel.problem.marginals import Marginal
from surrel.problem.variable import Variable

# Each kernel is a Matern kernel of this smoothness.
_KERNELS = {"exponential": 0.5, "squared-exponential": math.inf, "matern": 1.5}
_KEYS = ("points", "length", "kernel", "smoothness", "terms", "share", "domain", "nodes")
# By the number of axes: the nodes of the smallest automatic grid, and of the largest grid.
_FEWEST_NODES, _MOST_NODES = {1: 400, 2: 1024}, {1: 7200, 2: 14_400}
# An automatic grid has the first number of nodes for each term, if the limit allows. It never has
# fewer than the second.
_NODES_A_TERM, _LEAST_NODES_A_TERM = 10, 4
# The most entries of the matrix of modes: 400 MB.
_MOST_NUMBERS = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Field(Variable):
    """A random field's values at some points, from `terms` Karhunen-Loeve coefficients.

    Attributes
    ----------
    marginal
        The distribution at any one point, before truncation takes away some of its variance.
    points
        Where the model gets its values: shape `(size,)` on a line, `(size, 2)` on a plane.
    modes
        The `(size, terms)` eigenfunctions of the correlation, times their eigenvalues' roots.
    shares
        Each term's share of the underlying Gaussian field's variance, averaged over the domain.
    """

    marginal: Marginal
    points: Array
    modes: Array
    shares: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "dimension", len(self.shares))
        object.__setattr__(self, "shape", (len(self.points),))

    @property
    def terms(self) -> int:
        return self.dimension

    @property
    def share(self) -> float:
        """The share of the variance that the terms carry together."""
        return float(self.shares.sum())

    @property
    def mean(self) -> float:
        return self.marginal.mean

    @property
    def std(self) -> float:
        return self.marginal.std

    def from_normal(self, z: Array) -> Array:
        return self.marginal.from_normal(z @ self.modes.T)

    def to_normal(self, x: Array) -> Array:
        scores = self.marginal.to_normal(x)
        z = scores @ np.linalg.pinv(self.modes).T
        # Values that are not a sum of the modes can't occur. The tolerance allows for rounding.
        return np.where(np.abs(z @ self.modes.T - scores).max(axis=1)[:, None] < 1e-2, z, np.nan)

    def pull_back(self, z: Array, gradient: Array) -> Array:
        return self.marginal.pull_back(z @ self.modes.T, gradient) @ self.modes

    def __repr__(self) -> str:
        kind = "gaussian" if self.marginal.family == "normal" else self.marginal.family
        return (
            f"{kind}_field(mean={self.mean:.6g}, std={self.std:.6g}, {len(self.points)} points, "
            f"{self.terms} terms with {self.share:.1%} of the variance)"
        )


def gaussian_field(**parameters: Any) -> Field:
    """A stationary Gaussian field on a line or a plane. The model gets its values at `points`.

    Parameters
    ----------
    **parameters
        Those below, and the distribution at any one point: `mean` with `std` or `cov`, or else
        `loc` and `scale`.
    points
        Positions along a line, or `(size, 2)` positions on a plane.
    length
        The correlation length l, or one for each axis.
    kernel
        The correlation at distance r: "exponential" (the default) is exp(-r / l),
        "squared-exponential" is exp(-r^2 / (2 l^2)), and "matern" lies between them.
    smoothness
        The Matern kernel's nu, from 0.5 to 10. The default is 1.5.
    terms, share
        Give one: the number of terms, or the share of the variance that they must carry.
    domain
        `(low, high)`, or such a pair for each axis. The default is the box around the points.
    nodes
        The even number of Gauss-Legendre nodes along each axis. The default suits the terms.

    Returns
    -------
    Field
        With its number of `terms`, and the `share` of the variance that they carry.

    Raises
    ------
    InputError
        If a parameter is unknown, missing or not valid, or the field is too large.

    References
    ----------
    Uribe, Papaioannou, Marzouk and Straub, "Cross-entropy-based importance sampling with
    failure-informed dimension reduction for rare event simulation", equation 39.

    Examples
    --------
    >>> field = sr.gaussian_field(mean=0, std=1, points=np.linspace(0, 1, 20), length=1, terms=5)
    >>> field.shape, field.terms
    ((20,), 5)
    """
    return _field("gaussian_field", normal, ("loc", "scale"), parameters)


def lognormal_field(**parameters: Any) -> Field:
    """The exponential of a Gaussian field, with the other parameters of `gaussian_field`.

    Parameters
    ----------
    **parameters
        `mean` with `std` or `cov` describes the field itself, and `mu_log` with `sigma_log` its
        logarithm. The kernel and the share of the variance are always those of the logarithm.

    Returns
    -------
    Field

    Raises
    ------
    InputError
        If a parameter is unknown, missing or not valid, or the field is too large.

    Examples
    --------
    >>> sr.lognormal_field(mean=200, cov=0.1, points=[0, 0.5, 1], length=1, terms=3).std
    20.0
    """
    return _field("lognormal_field", lognormal, ("mu_log", "sigma_log"), parameters)


FIELDS: dict[str, Callable[..., Field]] = {
    make.__name__: make for make in (gaussian_field, lognormal_field)
}


def _field(
    name: str, family: Callable[..., Marginal], native: tuple[str, str], parameters: dict[str, Any]
) -> Field:
    check_keys(parameters, ("mean", "std", "cov", *native, *_KEYS), name, "parameter")
    given = {key: value for key, value in parameters.items() if value is not None}
    marginal = family(**{key: value for key, value in given.items() if key not in _KEYS})
    if not isinstance(marginal, Marginal):
        raise InputError(f"The parameters of {name} must be numbers, and not formulas.")
    for key in ("points", "length"):
        if key not in given:
            raise InputError(f"{name} needs '{key}'.")
    if ("terms" in given) == ("share" in given):
        raise InputError(f"{name} needs one of 'terms' and 'share', the share of the variance.")
    points = _points(given["points"])
    box = _box(points, given.get("domain"))
    lengths = _per_axis("length", given["length"], len(box))
    smoothness = _smoothness(given.get("kernel", "exponential"), given.get("smoothness"))
    sides = (box[:, 1] - box[:, 0]) / lengths
    nodes = None if "nodes" not in given else _given_nodes(given["nodes"], sides)
    if "terms" in given:
        terms = check_count("terms", given["terms"])
        _check_size(len(points), terms)
        expansion = _by_terms(smoothness, sides, nodes, terms)
    else:
        share = check_fraction("share", given["share"])
        expansion, terms = _by_share(smoothness, sides, nodes, share)
        _check_size(len(points), terms)
    modes = expansion.modes_at((points - box.mean(axis=1)) / lengths, terms)
    return Field(
        marginal, points if len(box) > 1 else points[:, 0], modes, expansion.shares[:terms]
    )


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu" or not array.size or not np.isfinite(array).all():
        raise InputError(f"'{name}' must hold finite numbers, in rows of one length: {value!r:.60}")
    return array.astype(float)


def _points(value: Any) -> Array:
    points = _numbers("points", value)
    if points.ndim not in (1, 2) or points[0].size > 2:
        raise InputError(
            f"'points' has shape {points.shape}; expected (size,) on a line, "
            "or (size, 2) on a plane."
        )
    return points.reshape(len(points), -1)


def _box(points: Array, domain: Any) -> Array:
    """The low and the high end of each axis, as rows."""
    around = np.column_stack([points.min(axis=0), points.max(axis=0)])
    if domain is None:
        if np.any(np.diff(around)[:, 0] <= 1e-12 * np.abs(around).max(axis=1)):
            raise InputError("The points have no extent along an axis. Give the 'domain'.")
        return around
    box = np.atleast_2d(_numbers("domain", domain))
    if box.shape != around.shape or np.any(box[:, 0] >= box[:, 1]):
        raise InputError(
            f"'domain' must be (low, high) for each of the points' {len(around)} axes, "
            f"not {domain!r:.60}."
        )
    outside = np.abs(points - box.mean(axis=1)) > (0.5 + 1e-6) * np.diff(box)[:, 0]
    if outside.any():
        point = points[outside.any(axis=1)][0]
        raise InputError(f"The point {point.tolist()} lies outside the 'domain'.")
    return box


def _per_axis(name: str, value: Any, axes: int) -> Array:
    numbers = _numbers(name, value)
    if numbers.shape not in ((), (axes,)) or np.any(numbers <= 0):
        raise InputError(f"'{name}' must be above 0: one number, or one an axis, not {value!r}.")
    return np.broadcast_to(numbers, axes)


def _smoothness(kernel: Any, smoothness: Any) -> float:
    if isinstance(kernel, str):
        kernel = re.sub(r"[ _]", "-", kernel.casefold()).replace("é", "e")
    check_choice("kernel", kernel, _KERNELS)
    if smoothness is None:
        return _KERNELS[kernel]
    if kernel != "matern":
        raise InputError(f"'smoothness' belongs to the matern kernel, not to the {kernel} one.")
    if not 0.5 <= check_number("smoothness", smoothness) <= 10:
        raise InputError(f"'smoothness' must lie between 0.5 and 10, not {smoothness!r}.")
    return float(smoothness)


def _check_size(points: int, terms: int) -> None:
    if points * terms > _MOST_NUMBERS:
        raise InputError(
            f"{points:,} points times {terms:,} terms is over the limit of {_MOST_NUMBERS:,} "
            "numbers. Use fewer of either."
        )


def _given_nodes(value: Any, sides: Array) -> tuple[int, ...]:
    nodes, most = _per_axis("nodes", value, len(sides)), _MOST_NODES[len(sides)]
    if np.any(nodes % 2) or np.any(nodes < 4) or nodes.prod() > most:
        raise InputError(
            f"'nodes' must be even and at least 4, with at most {most:,} in all, not {value!r}."
        )
    # The widest gap of a Gauss-Legendre rule is pi / 2 times the mean one.
    if np.any(nodes < math.pi / 2 * sides):
        needed = np.ceil(math.pi / 2 * sides).astype(int).tolist()
        raise InputError(f"'nodes' are over a correlation length apart. Give at least {needed}.")
    return tuple(int(count) for count in nodes)


def _grid(sides: Array, terms: int) -> tuple[int, ...]:
    """Nodes in proportion to the sides, enough for the terms and for the correlation length."""
    axes, most = len(sides), _MOST_NODES[len(sides)]
    resolving = float(np.prod(4 * np.minimum(sides, most)))
    total = min(max(_NODES_A_TERM * terms, _FEWEST_NODES[axes], resolving), most)
    if axes == 1:
        nodes = np.array([total])
    else:
        # Along a side far shorter than the correlation length, a few nodes are exact enough.
        fewer = max(math.sqrt(total * sides.min() / sides.max()), 4)
        nodes = np.where(sides == sides.min(), fewer, total / fewer)
    nodes = 2 * np.round(nodes / 2)
    if np.any(nodes < math.pi / 2 * sides):
        spans = " by ".join(f"{side:.4g}" for side in sides)
        raise InputError(
            f"The domain spans {spans} correlation lengths, more than a grid of {most:,} nodes "
            "resolves. Check the unit of 'length', or use a smaller domain."
        )
    return tuple(int(count) for count in nodes)


def _by_terms(
    smoothness: float, sides: Array, nodes: tuple[int, ...] | None, terms: int
) -> KarhunenLoeve:
    most = math.prod(nodes) if nodes else _MOST_NODES[len(sides)] // _LEAST_NODES_A_TERM
    check_count("terms", terms, most=most)
    expansion = expand(smoothness, sides, nodes or _grid(sides, terms), terms)
    if len(expansion.shares) < terms:
        raise InputError(
            f"This field has only {len(expansion.shares)} terms above rounding error, and they "
            "carry all of its variance. Ask for no more 'terms' than that, or give a 'share'."
        )
    return expansion


def _by_share(
    smoothness: float, sides: Array, nodes: tuple[int, ...] | None, share: float
) -> tuple[KarhunenLoeve, int]:
    """A coarse grid overstates the share, so the grid grows until it suits the terms found."""
    most = math.prod(nodes) if nodes else _MOST_NODES[len(sides)] // _LEAST_NODES_A_TERM
    tried = most if nodes else 50
    while True:
        expansion = expand(smoothness, sides, nodes or _grid(sides, tried), tried)
        carried = np.cumsum(expansion.shares)
        if carried[-1] >= share:
            return expansion, int(np.argmax(carried >= share)) + 1
        if tried == most or len(carried) < tried:
            raise InputError(
                f"The {len(carried):,} terms that can be computed carry {carried[-1]:.4%} of the "
                "variance. Ask for a smaller 'share'."
            )
        # The rest falls at least as fast as terms ** (-1 / axes), as for the exponential kernel.
        growth = 1.2 * ((1 - carried[-1]) / (1 - share)) ** len(sides)
        tried = min(math.ceil(tried * min(max(growth, 1.5), 4)), most)
