"""The limit state's gradient in standard normal space: the user's, or finite differences."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from surrel._checks import check_count, check_positive
from surrel._types import Array
from surrel.errors import InputError
from surrel.evaluation.differences import forward_differences
from surrel.evaluation.evaluator import Evaluator, StoreOption
from surrel.problem.problem import Problem
from surrel.problem.space import Space

# The step of a finite difference, in standard deviations. It is wide enough for a solver that
# prints six digits.
STEP = 0.01
# If finite differences take this many calls at once, the user is advised to give a gradient.
_COSTLY = 100
# A random field may have 1e5 slopes a point, so a large batch is taken in slices.
_NUMBERS_AT_ONCE = 2**22
# The error of a slope under this share of the gradient's length is measured against that share. Its
# own relative error would be mostly rounding, and has no effect on a method.
_SMALL_SLOPE = 1e-3


def gradient(model: Evaluator, u: Array, g: Array, *, step: float = STEP) -> Array:
    """dg/du at `(n, d)` points whose `g` is known. It is finite, and 0 where `g` is infinite.

    Without the user's gradient it takes forward differences of width `step`. They cost n d
    calls, and raise `BudgetExhausted` before the first one if that is more than remains.
    """
    result = np.zeros(np.shape(u))
    finite = np.isfinite(g)
    if not finite.any():
        return result
    u, g = np.asarray(u, dtype=float)[finite], np.asarray(g, dtype=float)[finite]
    if model.problem.gradient is not None:
        result[finite] = _pulled_back(model, u)
        return result
    if model.scales is None:
        # The given `g` has unscaled components, so those of the shifted points must stay so too.
        model.balance(None)
    stage, model.stage = model.stage, "finite differences"
    try:
        result[finite] = forward_differences(model, u, g, step)
    finally:
        model.stage = stage
    if u.size >= _COSTLY:
        model.warn(
            f"The problem has no gradient, so each one took {model.dimension} calls of finite "
            "differences. Give Problem a 'gradient' to save them."
        )
    return result


def _pulled_back(model: Evaluator, u: Array) -> Array:
    space = model.problem.space
    size = max(_NUMBERS_AT_ONCE // space.width, 1)
    parts = []
    for part in np.split(u, range(size, len(u), size)):
        slopes = model.run_gradient(part)
        with np.errstate(over="ignore", invalid="ignore"):
            parts.append(space.pull_back(part, slopes))
    # Far out in a tail the map to physical units may overflow. Its slope is then set to 0.
    return np.nan_to_num(np.vstack(parts), posinf=0.0, neginf=0.0)


@dataclass(frozen=True)
class GradientCheck:
    """How a problem's gradient compares with central differences.

    Attributes
    ----------
    errors
        For each variable, the largest relative error found. It is NaN where the differences
        were too rough to judge by.
    tolerance, calls
        The largest error that passes, and the model calls that the check took.

    Examples
    --------
    >>> problem = sr.Problem({"x": sr.normal(mean=1, std=1)}, "4 - x", gradient=lambda: {"x": -2})
    >>> print(sr.check_gradient(problem))
    The slope for 'x' is off by 50.0%.
    """

    errors: Mapping[str, float]
    tolerance: float
    calls: int

    @property
    def ok(self) -> bool:
        """Whether every variable's slope was confirmed."""
        return all(error <= self.tolerance for error in self.errors.values())

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.ok:
            worst = max(self.errors.values())
            return f"The gradient agrees with central differences to {worst:.1e}."
        return "\n".join(
            f"The slope for '{name}' is off by {error:.1%}."
            if error > self.tolerance
            else f"The slope for '{name}' can't be judged: g is rough or infinite. Change 'step'."
            for name, error in self.errors.items()
            if not error <= self.tolerance
        )


def check_gradient(
    problem: Problem,
    *,
    points: int = 3,
    step: float = STEP,
    tolerance: float = 0.01,
    rng: int = 0,
    executor: Executor | None = None,
    store: StoreOption = False,
) -> GradientCheck:
    """Compare the problem's gradient with fourth-order central differences at random points.

    At each point a scalar variable takes 4 calls. A vector or a field takes 8 whatever its size:
    it is checked along the gradient given, and along a random direction.

    Parameters
    ----------
    problem
        A problem with a `gradient`.
    points, rng
        The number of random points, and their seed.
    step
        The width of the differences, in standard deviations. Widen it for noisy output.
    tolerance
        The largest relative error that passes. A slope under a thousandth of the whole
        gradient's length is measured against that thousandth.
    executor, store
        As for `estimate`. With a store, checking a corrected gradient repeats few model runs.

    Returns
    -------
    GradientCheck
        Each variable's error, and `ok`, which says whether all are within the tolerance.

    Raises
    ------
    InputError
        If the problem has no gradient, or an argument is not valid.
    ModelError
        If a run of the model or of its gradient fails.

    Examples
    --------
    >>> variables = {"x": sr.normal(mean=1, std=0.1)}
    >>> problem = sr.Problem(variables, "4 - x^2", gradient=lambda x: {"x": -2 * x})
    >>> sr.check_gradient(problem).ok
    True
    """
    if isinstance(problem, Problem) and problem.gradient is None:
        raise InputError("The problem has no 'gradient' to check.")
    check_count("points", points)
    check_positive("step", step)
    check_positive("tolerance", tolerance)
    generator = np.random.default_rng(check_count("rng", rng, least=0))
    with Evaluator(problem, executor=executor, store=store) as model:
        space = problem.space
        u = generator.standard_normal((points, space.dimension))
        g = model(u)
        finite = np.isfinite(g)
        errors = dict.fromkeys(space.columns, math.nan)
        for point, slope in zip(u[finite], gradient(model, u, g)[finite], strict=True):
            for key, columns in space.columns.items():
                directions = _directions(space, columns, slope, generator)
                found = _errors(model, point, slope, directions, step, tolerance)
                errors[key] = float(np.fmax.reduce(found, initial=errors[key]))
    named = {key if isinstance(key, str) else ", ".join(key): errors[key] for key in errors}
    return GradientCheck(named, tolerance, model.calls)


def _directions(space: Space, columns: slice, slope: Array, rng: np.random.Generator) -> Array:
    """Moves in standard normal space that change one variable alone, correlated or not."""
    size = columns.stop - columns.start
    moves = np.zeros((min(size, 2), space.dimension))
    moves[:, columns] = rng.standard_normal((2, size)) if size > 1 else 1.0
    if size > 1 and slope[columns].any():
        along = slope[columns] / np.abs(slope[columns]).max()
        moves[0, columns] = along / np.linalg.norm(along)
    if moves[:, space.correlated].any():
        moves[:, space.correlated] = np.linalg.solve(space.factor, moves[:, space.correlated].T).T
    return moves


def _errors(
    model: Evaluator, point: Array, slope: Array, directions: Array, step: float, tolerance: float
) -> Array:
    """The relative error of `slope` along each direction; NaN where differences can't tell."""
    shifts = step * np.array([1, -1, 2, -2])[:, None, None] * directions
    g = model((point + shifts).reshape(-1, len(point))).reshape(4, -1)
    given = directions @ slope
    with np.errstate(invalid="ignore", divide="ignore"):
        near, far = (g[0] - g[1]) / (2 * step), (g[2] - g[3]) / (4 * step)
        measured = (4 * near - far) / 3
        scale = max(
            np.abs(given).max(), np.abs(measured).max(), _SMALL_SLOPE * np.linalg.norm(slope)
        )
        miss = np.abs(measured - given)
        errors = np.where(miss == 0, 0.0, miss / scale)
        # At a kink or in noise, the differences of the two widths disagree with each other about as
        # much as with the given slope. They then say nothing about the gradient.
        rough = (errors > tolerance) & (miss <= 5 * np.abs(near - far))
    return np.where(rough, np.nan, errors)
