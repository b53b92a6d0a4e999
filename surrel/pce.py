"""Hermite chaos expansions of a problem's limit state, as surrogates for `Hybrid`.

`project` and `regress` run the model now. `Projection` and `Regression` are the same as recipes,
which tell their cost beforehand, and which `Hybrid` builds within its own run. `fit`, `galerkin`
and `lognormal` run no model.
"""

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator, Progress, StoreOption
from surrel.methods.running.estimate import Seed, resolve_seed
from surrel.problem.problem import Problem, check_plain, check_problem
from surrel.problem.variable import FARTHEST
from surrel.surrogates.chaos.expansion import Expansion, load
from surrel.surrogates.chaos.galerkin import galerkin, lognormal
from surrel.surrogates.chaos.recipes import Cost, Projection, Recipe, Regression
from surrel.surrogates.chaos.regression import LEAST_SAMPLES, fit_sparse, read_numbers, to_normal

__all__ = [
    "Cost",
    "Expansion",
    "Projection",
    "Regression",
    "fit",
    "galerkin",
    "load",
    "lognormal",
    "project",
    "regress",
]


def _build(recipe: Recipe, problem: Problem, rng: Seed, **running: Any) -> Expansion:
    cost, seed = recipe.cost(problem), resolve_seed(rng)
    with Evaluator(problem, **running) as model:
        if cost.calls > model.remaining:
            raise InputError(
                f"Order {recipe.order} needs {cost.calls:,} calls on its {cost.design}, and "
                f"'max_calls' is {model.max_calls:,}. Nothing was run."
            )
        # With the store's seed, a build that was broken off finds its runs again.
        if rng is None:
            seed = seed if (remembered := model.last_seed()) is None else remembered
            model.remember_seed(seed)
        model.stage = "surrogate"
        expansion = recipe.build(model, np.random.default_rng(seed))
    for sentence in model.warnings:
        warnings.warn(sentence, stacklevel=3)
    return expansion


def project(
    problem: Problem,
    order: int = Projection.order,
    *,
    level: int | None = Projection.level,
    grid: str = Projection.grid,
    rule: str = Projection.rule,
    max_calls: int | None = None,
    executor: Executor | None = None,
    store: StoreOption = None,
    progress: Callable[[Progress], None] | bool | None = None,
) -> Expansion:
    """Expand the limit state in Hermite polynomials, by quadrature.

    `Projection(...).cost(problem)` tells the number of model calls beforehand.

    Parameters
    ----------
    problem
        The variables and the limit state.
    order, level, grid, rule
        The degree of the basis and the choice of grid, as for `Projection`.
    max_calls, executor, store, progress
        As for `estimate`.

    Returns
    -------
    Expansion
        One output for each component of the limit state.

    Raises
    ------
    InputError
        If an option is out of its range, or the grid is too large or needs more than `max_calls`.
        Nothing has been run then.
    ModelError
        If a run of the model fails.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> expansion = sr.pce.project(problem, order=2)
    >>> print(f"{expansion.mean:.1f} {expansion.std:.1f}", expansion.calls)
    15.0 5.0 9
    """
    recipe = Projection(order, level=level, grid=grid, rule=rule)
    return _build(
        recipe, problem, 0, max_calls=max_calls, executor=executor, store=store, progress=progress
    )


def regress(
    problem: Problem,
    order: int = Regression.order,
    *,
    samples: int | None = Regression.samples,
    spread: float = Regression.spread,
    rng: Seed = None,
    max_calls: int | None = None,
    executor: Executor | None = None,
    store: StoreOption = None,
    progress: Callable[[Progress], None] | bool | None = None,
) -> Expansion:
    """Expand the limit state by sparse regression on new runs of the model.

    Parameters
    ----------
    problem
        The variables and the limit state.
    order, samples, spread
        The highest degree, and the size and width of the Latin hypercube, as for `Regression`.
    rng
        A seed or a numpy generator.
    max_calls, executor, store, progress
        As for `estimate`.

    Returns
    -------
    Expansion
        One output for each component of the limit state.

    Raises
    ------
    InputError
        If an option is out of its range, or the design is too large or needs more than `max_calls`.
        Nothing has been run then.
    ModelError
        If a run of the model fails.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> sr.pce.regress(problem, order=3, samples=20, rng=1)
    Expansion(order=1, terms=3, calls=20)
    """
    return _build(
        Regression(order, samples=samples, spread=spread),
        problem,
        rng,
        max_calls=max_calls,
        executor=executor,
        store=store,
        progress=progress,
    )


def fit(
    problem: Problem,
    points: Mapping[str, ArrayLike] | ArrayLike,
    values: ArrayLike,
    *,
    order: int = Regression.order,
) -> Expansion:
    """Expand the limit state by sparse regression on runs that were made before.

    Parameters
    ----------
    problem
        It gives the variables. Its model is not run.
    points
        Each variable's values by name, in physical units; or an `(n, dimension)` array in
        standard normal space. They count as the expansion's calls.
    values
        g at each point; or `(n, components)`, for a condition.
    order
        The highest total degree to try.

    Returns
    -------
    Expansion
        One output for each column of `values`.

    Raises
    ------
    InputError
        If there are fewer than 5 points, the shapes do not match, a value is not finite, or a point
        lies outside its variable's range.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> R, S = np.array([18, 25, 20, 22, 15, 19]), np.array([1, 4, 9, 7, 5, 2])
    >>> expansion = sr.pce.fit(problem, {"R": R, "S": S}, R - S, order=1)
    >>> print(f"{expansion.mean:.1f} {expansion.std:.1f}")
    15.0 5.0
    """
    space = check_plain(check_problem(problem), "An expansion").space
    margins = read_numbers("values", values)
    if margins.ndim not in (1, 2) or len(margins) < LEAST_SAMPLES or not margins.size:
        raise InputError(
            f"'values' must hold one row for each of at least {LEAST_SAMPLES} points, "
            f"but has shape {margins.shape}."
        )
    count = len(margins)
    if hasattr(points, "items"):
        u = to_normal(space, dict(points.items()), count)
    else:
        u = read_numbers("points", points)
        if u.shape != (count, space.dimension):
            raise InputError(f"'points' has shape {u.shape}; expected {(count, space.dimension)}.")
        if np.abs(u).max() > FARTHEST:
            raise InputError(
                "An array of 'points' must be in standard normal space. "
                "Give physical values as a dict by name."
            )
    return fit_sparse(space, u, margins.reshape(count, -1), order)
