"""Sparse Hermite regression: least-angle selection, judged by the leave-one-out error."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from surrel._checks import check_keys
from surrel._types import Array, Indices
from surrel.errors import InputError
from surrel.problem.space import Space, names_of
from surrel.problem.variable import FARTHEST
from surrel.surrogates.chaos.expansion import Expansion
from surrel.surrogates.chaos.hermite import MAX_ENTRIES, Basis, count_terms, total_degree
from surrel.surrogates.chaos.inputs import Signature

# Selection takes three steps fewer than there are points, so this allows two steps.
LEAST_SAMPLES = 5
# The time of the selection grows as the cube of the terms that it keeps.
_MOST_KEPT = 1000
# A relative squared error that is rounding alone; no further term is worth adding.
_EXACT = 1e-24


def check_design(samples: int, terms: int) -> None:
    if samples * terms > MAX_ENTRIES:
        raise InputError(
            f"{samples:,} samples of {terms:,} terms pass the limit of {MAX_ENTRIES:,} for their "
            "product. Lower the order, or the samples."
        )


def _ranked(design: Array, values: Array) -> Indices:
    """The constant's column, then the others in the order in which they enter the LARS path."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    centred = design[:, 1:] - design[:, 1:].mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    steps = min(len(values) - 3, _MOST_KEPT)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn stops at a fixed absolute correlation. Scaling the values up delays that stop
        # until only rounding errors are left.
        target = 1e6 * len(values) * (values - values.mean())
        _, active, _ = lars_path(centred, target, max_iter=steps, return_path=False)
    ranked = [0, *(column + 1 for column in active)]
    if design.shape[1] <= steps + 1:
        # With few more points than terms, the path can end early. Add the other terms, since a fit
        # with all of them may be exact.
        ranked += np.setdiff1d(np.arange(design.shape[1]), ranked).tolist()
    return np.array(ranked)


def _best_prefix(design: Array, values: Array) -> tuple[float, float, Array]:
    """Least squares on the first k columns, for the k that predicts best.

    It returns the score, the leave-one-out error and the coefficients. One QR factorisation gives
    the leave-one-out residuals for every k. The score is that error times a penalty on k, because a
    fit with nearly as many terms as points looks better than it is.
    """
    count = len(values)
    q, r = np.linalg.qr(design)
    independent = np.abs(np.diag(r)) > 1e-10 * np.linalg.norm(design, axis=0)
    q = q[:, : int(np.cumprod(independent).sum())]
    along = q.T @ values
    residuals = values[:, None] - np.cumsum(q * along, axis=1)
    slack = np.maximum(1 - np.cumsum(q * q, axis=1), 1e-12)
    errors = np.mean(np.square(residuals / slack), axis=0)
    scores = np.maximum(errors, _EXACT) * (count / (count - np.arange(1, len(errors) + 1))) ** 2
    size = int(np.argmin(scores)) + 1
    fitted = linalg.solve_triangular(r[:size, :size], along[:size])
    return float(scores[size - 1]), float(errors[size - 1]), fitted


def fit_sparse(space: Space, u: Array, margins: Array, order: int) -> Expansion:
    """Fit each column of `(n, outputs)` margins, at whichever order up to `order` does best."""
    check_design(len(u), count_terms(space.dimension, order))
    indices = total_degree(space.dimension, order)
    design = Basis(indices)(u).T
    sizes = np.searchsorted(indices.sum(axis=1), np.arange(1, order + 1), side="right")
    table, worst = np.zeros((len(indices), margins.shape[1])), 0.0
    for coefficients, values in zip(table.T, margins.T, strict=True):
        if np.ptp(values) > 0:
            scale = np.ptp(values) * np.std(values / np.ptp(values))
            scaled = (values - values.mean()) / scale
            paths = [_ranked(design[:, :size], scaled) for size in sizes]
            fits = [_best_prefix(design[:, path], scaled) for path in paths]
            best = int(np.argmin([score for score, _, _ in fits]))
            _, error, fitted = fits[best]
            coefficients[paths[best][: len(fitted)]] = scale * fitted
            worst = max(worst, error)
        coefficients[0] += values.mean()
    kept = table.any(axis=1) | ~indices.any(axis=1)
    return Expansion(Signature.of(space), indices[kept], table[kept], calls=len(u), loo_error=worst)


def read_numbers(name: str, values: Any) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"'{name}' must hold numbers, not {values!r:.60}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"'{name}' holds a value that is not finite.")
    return array


def to_normal(space: Space, points: Mapping[str, Any], count: int) -> Array:
    """The standard normal points behind `count` values of each random variable."""
    check_keys(points.keys(), space.shapes, "The problem", "variable")
    x = {}
    for name in (name for key in space.random for name in names_of(key)):
        if name not in points:
            raise InputError(f"The points have no values of '{name}'.")
        x[name], shape = read_numbers(name, points[name]), (count, *space.shapes[name])
        if x[name].shape != shape:
            raise InputError(f"'{name}' has shape {x[name].shape}; expected {shape}.")
    u = space.to_normal(x)
    if not (possible := (np.abs(u) < FARTHEST).all(axis=0)).all():
        name = space.labels[int(np.argmin(possible))]
        raise InputError(f"'{name}' holds a value on or past the end of its distribution.")
    return u
