"""The Nataf model: the correlation of the normals that gives the variables theirs."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from surrel._checks import check_number, suggestion
from surrel._types import Array, Indices
from surrel.errors import InputError
from surrel.problem.marginals import Marginal

_NODES, _TERMS = 120, 80


@cache
def _projector() -> tuple[Array, Array]:
    nodes, weights = special.roots_hermitenorm(_NODES)
    norms = np.sqrt(special.factorial(np.arange(_TERMS)))
    return nodes, (hermite_e.hermevander(nodes, _TERMS - 1) / norms).T[1:] * weights


def _spectrum(name: str, marginal: Marginal) -> Array:
    """The marginal's Hermite coefficients from order 1, scaled to length 1."""
    if not math.isfinite(marginal.std):
        raise InputError(f"'{name}' has no finite variance, so it has no Pearson correlation.")
    nodes, projector = _projector()
    x = marginal.from_normal(nodes)
    coefficients = projector @ (x - x[_NODES // 2])
    return coefficients / np.linalg.norm(coefficients)


def normal_correlations(
    pairs: Mapping[tuple[str, str], float], marginals: Mapping[str, Marginal]
) -> Array:
    """By Mehler's formula each Pearson correlation is a power series in the normals' own."""
    from scipy.optimize.elementwise import find_root

    names = {marginals[name]: name for pair in pairs for name in pair}
    column = {marginal: i for i, marginal in enumerate(names)}
    spectra = np.column_stack([_spectrum(name, marginal) for marginal, name in names.items()])
    first, second = np.array([[column[marginals[name]] for name in pair] for pair in pairs]).T
    wanted = np.array(list(pairs.values()))

    def excess(r: Any, i: Indices, j: Indices, target: Any) -> Array:
        total = np.zeros(i.shape)
        for coefficients in spectra[::-1]:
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
    """The Pearson correlations other than 0, from pairs or from a matrix in `names`' order."""
    read = _read_pairs if isinstance(correlation, Mapping) else _read_matrix
    pairs = read(correlation, names)
    for (i, j), value in pairs.items():
        if abs(value) >= 1:
            raise InputError(
                f"The correlation of '{names[i]}' and '{names[j]}' must be above -1 and under 1, "
                f"not {value:g}. For quantities that move as one, use one variable."
            )
    return {(names[i], names[j]): float(value) for (i, j), value in pairs.items() if value}


def normal_factor(
    pairs: Mapping[tuple[str, str], float], marginals: Mapping[str, Marginal]
) -> Array:
    """The Cholesky factor of the normals' correlation matrix, in the order of `marginals`."""
    position = {name: i for i, name in enumerate(marginals)}
    normal = {name for name, marginal in marginals.items() if marginal.family == "normal"}
    mapped = dict(pairs)
    if others := {pair: value for pair, value in pairs.items() if not normal.issuperset(pair)}:
        mapped.update(zip(others, normal_correlations(others, marginals), strict=True))
    matrix = np.eye(len(marginals))
    for (a, b), value in mapped.items():
        matrix[position[a], position[b]] = matrix[position[b], position[a]] = value
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            "The correlations are not positive definite after the mapping to normal variables "
            f"(least eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}). Weaken some of them."
        ) from None
