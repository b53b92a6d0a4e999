"""The Nataf model: finds the correlations of the normals that give the stated correlations."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from surrel._checks import check_number, suggestion
from surrel._types import Array, Indices
from surrel.errors import InputError
from surrel.problem.marginals import Discrete, Marginal

KINDS = ("pearson", "spearman", "kendall", "normal")
# The Gauss-Hermite nodes, and the terms of the Hermite series, for a smooth distribution.
_NODES, _TERMS = 120, 80
# The Hermite coefficients of a map with steps or kinks fall off slowly, so more of them are taken.
_ROUGH_TERMS = 2000


@cache
def _projector() -> tuple[Array, Array]:
    nodes, weights = special.roots_hermitenorm(_NODES)
    norms = np.sqrt(special.factorial(np.arange(_TERMS)))
    return nodes, (hermite_e.hermevander(nodes, _TERMS - 1) / norms).T[1:] * weights


def _of_rises(places: Array, rises: Array) -> Array:
    """The Hermite coefficients, from order 1, of a function that rises by so much at each place.

    By parts, the k-th is the sum of rise phi(place) He_(k-1)(place) / sqrt(k!).
    """
    near = np.abs(places) < 12
    places, rises = places[near], rises[near]
    before, current = np.zeros(len(places)), np.exp(-(places**2) / 2) / math.sqrt(2 * math.pi)
    coefficients = np.empty(_ROUGH_TERMS)
    for k in range(_ROUGH_TERMS):
        coefficients[k] = rises @ current / math.sqrt(k + 1)
        before, current = current, (places * current - math.sqrt(k) * before) / math.sqrt(k + 1)
    return coefficients


@lru_cache(maxsize=64)
def _spectrum(name: str, marginal: Marginal, ranks: bool) -> Array:
    """The Hermite coefficients of a variable, or of its ranks, as a function of its normal.

    They start at order 1, and are divided by the standard deviation.
    """
    if isinstance(marginal, Discrete):
        if len(marginal.values) < 2:
            raise InputError(f"'{name}' has one value only, so it has no correlation.")
        shares = marginal.probabilities
        # Tied values share the mean of their ranks.
        x = np.cumsum(shares) - shares / 2 if ranks else marginal.values
        std = math.sqrt(shares @ (x - shares @ x) ** 2)
        if ranks or math.isfinite(marginal.std):
            return _of_rises(marginal.edges, np.diff(x)) / std
    if not (ranks or math.isfinite(marginal.std)):
        raise InputError(
            f"'{name}' has no finite variance, so it has no Pearson correlation. "
            'Give rank correlations, with correlation_kind = "spearman".'
        )
    if marginal.family == "histogram" and not ranks:
        z = np.linspace(-6, 6, 4001)
        return _of_rises((z[1:] + z[:-1]) / 2, np.diff(marginal.from_normal(z))) / marginal.std
    nodes, projector = _projector()
    x = special.ndtr(nodes) if ranks else marginal.from_normal(nodes)
    coefficients = projector @ (x - x[_NODES // 2])
    return coefficients / np.linalg.norm(coefficients)


def normal_correlations(
    pairs: Mapping[tuple[str, str], float], marginals: Mapping[str, Marginal], ranks: bool = False
) -> Array:
    """The correlation of the normals for each pair.

    By Mehler's formula, the correlation of two variables, or of their ranks, is a power series in
    that of their normals. This solves the series for the stated value.
    """
    from scipy.optimize.elementwise import find_root

    names = {marginals[name]: name for pair in pairs for name in pair}
    column = {marginal: i for i, marginal in enumerate(names)}
    found = [_spectrum(name, marginal, ranks) for marginal, name in names.items()]
    terms = max(map(len, found))
    spectra = np.column_stack([np.pad(each, (0, terms - len(each))) for each in found])
    further = spectra[_TERMS - 1 :]
    first, second = np.array([[column[marginals[name]] for name in pair] for pair in pairs]).T
    wanted = np.array(list(pairs.values()))

    def excess(r: Any, i: Indices, j: Indices, target: Any) -> Array:
        # Horner's rule, which starts from the sum of the many further terms of a rough map.
        powers = np.cumprod(np.broadcast_to(r, (len(further), len(i))), axis=0)
        total = (further[:, i] * further[:, j] * powers).sum(axis=0)
        for coefficients in spectra[_TERMS - 2 :: -1]:
            total = (total + coefficients[i] * coefficients[j]) * r
        return total - target

    low, high = (excess(end, first, second, 0.0) for end in (-1.0, 1.0))
    for k, (a, b) in enumerate(pairs):
        if not low[k] < wanted[k] < high[k]:
            raise InputError(
                f"The correlation {wanted[k]:g} of '{a}' and '{b}' is unattainable: "
                f"with their distributions it must lie between {low[k]:.4f} and {high[k]:.4f}."
            )
    return find_root(excess, (-1.0, 1.0), args=(first, second, wanted)).x


def _read_pairs(correlation: Mapping[Any, Any], names: Sequence[str]) -> dict[Any, float]:
    position = {name: i for i, name in enumerate(names)}
    pairs: dict[tuple[int, int], float] = {}
    for key, value in correlation.items():
        if not (isinstance(key, tuple) and len(key) == 2 and key[0] != key[1]):
            raise InputError(f"A correlation needs a pair of two different names, not {key!r}.")
        for name in key:
            if name not in position:
                raise InputError(
                    f"The correlation names '{name}', which is not a random variable with a "
                    f"distribution of its own. {suggestion(name, names)}"
                )
        i, j = sorted(position[name] for name in key)
        number = check_number(f"correlation of {key[0]} and {key[1]}", value)
        if pairs.setdefault((i, j), number) != number:
            raise InputError(f"The correlation of '{key[0]}' and '{key[1]}' is given twice.")
    return pairs


def _read_matrix(correlation: Any, names: Sequence[str]) -> dict[Any, float]:
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        raise InputError("'correlation' must be {(name, name): value} or a matrix.") from None
    if matrix.shape != (len(names), len(names)):
        raise InputError(
            f"The correlation matrix has shape {matrix.shape}, but there are {len(names)} random "
            "variables. Constants have no row."
        )
    if not (np.allclose(matrix, matrix.T, atol=1e-10) and np.allclose(np.diag(matrix), 1)):
        raise InputError("The correlation matrix must be symmetric, with ones on its diagonal.")
    # A data frame names its rows, and their order need not be the variables'.
    labels = list(getattr(correlation, "columns", ()))
    if set(labels) == set(names):
        order = [labels.index(name) for name in names]
        matrix = matrix[np.ix_(order, order)]
    return {(i, j): matrix[i, j] for i, j in np.argwhere(np.triu(matrix, 1)).tolist()}


def read_correlation(correlation: Any, names: Sequence[str]) -> dict[tuple[str, str], float]:
    """The correlations other than 0, from pairs or from a matrix in `names`' order."""
    read = _read_pairs if isinstance(correlation, Mapping) else _read_matrix
    pairs = read(correlation, names)
    for (i, j), value in pairs.items():
        if abs(value) >= 1:
            raise InputError(
                f"The correlation of '{names[i]}' and '{names[j]}' must be above -1 and under 1, "
                f"not {value:g}. For quantities that move as one, use one variable."
            )
    return {(names[i], names[j]): float(value) for (i, j), value in pairs.items() if value}


def normal_pairs(
    pairs: Mapping[tuple[str, str], float], marginals: Mapping[str, Marginal], kind: str
) -> dict[tuple[str, str], float]:
    """The correlations of the normals, which give the variables these correlations of this kind."""
    if kind == "normal":
        return dict(pairs)
    if kind == "pearson":
        mapped = dict(pairs)
        others = [pair for pair in pairs if not all(marginals[name].is_normal for name in pair)]
    else:
        # Both formulas hold for any continuous distributions. Ties need the series.
        factor, angle = (2, math.pi / 6) if kind == "spearman" else (1, math.pi / 2)
        mapped = {pair: factor * math.sin(angle * value) for pair, value in pairs.items()}
        others = [pair for pair in pairs if any(marginals[name].discrete for name in pair)]
    if others and kind == "kendall":
        raise InputError(
            f"Kendall's correlation of '{others[0][0]}' and '{others[0][1]}' is not clear, "
            'since a discrete variable has ties. Use correlation_kind = "spearman" or "normal".'
        )
    if others:
        wanted = {pair: pairs[pair] for pair in others}
        found = normal_correlations(wanted, marginals, kind == "spearman")
        mapped.update(zip(others, found, strict=True))
    return mapped


def cholesky(pairs: Mapping[tuple[str, str], float], labels: Sequence[str]) -> Array:
    """The Cholesky factor of the normals' correlation matrix, in the order of `labels`."""
    position = {name: i for i, name in enumerate(labels)}
    matrix = np.eye(len(labels))
    for (a, b), value in pairs.items():
        matrix[position[a], position[b]] = matrix[position[b], position[a]] = value
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            "The correlations are not positive definite after the mapping to normal variables "
            f"(least eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}). Weaken some of them."
        ) from None
