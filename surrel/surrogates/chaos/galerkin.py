"""Expansions that need no run of the model: stochastic Galerkin, and the series of a lognormal."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import check_choice, check_flag, check_number, check_positive
from surrel._types import Array
from surrel.errors import InputError, ModelError
from surrel.problem.marginals import Marginal
from surrel.problem.model import Function, check_known, failure_at, point_at
from surrel.problem.problem import Problem, check_plain, check_problem
from surrel.problem.space import Space
from surrel.surrogates.chaos.expansion import Expansion
from surrel.surrogates.chaos.grids import check_grid
from surrel.surrogates.chaos.hermite import (
    MAX_ENTRIES,
    check_order,
    count_terms,
    total_degree,
)
from surrel.surrogates.chaos.inputs import Signature
from surrel.surrogates.chaos.quadrature import basis_at, galerkin_grid, quadrature

_SOLVERS = ("DOP853", "RK45", "RK23", "Radau", "BDF", "LSODA")
# A solver that needs more evaluations than this has probably met a stiff system, and is stopped.
_MOST_EVALUATIONS = 200_000


class _AtNodes:
    """Calls a user's function at every node of the quadrature.

    The function takes `leading` arguments by position (t and y), and then the variables by name.
    """

    def __init__(
        self, function: Any, role: str, leading: int, space: Space, u: Array, vectorized: bool
    ) -> None:
        if not callable(function):
            raise InputError(f"The {role} must be a function, not {function!r:.60}.")
        self.function, self.role, self.count, self.vectorized = function, role, len(u), vectorized
        try:
            inspect.signature(function).bind_partial(*[None] * leading)
        except TypeError:
            raise InputError(
                f"The {role} must take its first {leading} argument(s) by position: "
                f"({', '.join(('t', 'y')[-leading:])}, ...)."
            ) from None
        rest = Function(
            partial(function, *[None] * leading), space.shapes, role=role, vectorized=vectorized
        )
        check_known(rest.required, space.shapes, f"The {role} takes")
        self._x = space.to_physical(u)
        points = [self._x] if vectorized else [point_at(self._x, row) for row in range(len(u))]
        wanted = space.shapes if rest.inputs is None else rest.inputs
        self._arguments = [
            {name: point.get(name, space.constants.get(name)) for name in wanted}
            for point in points
        ]

    def __call__(self, *time: float, states: Array | None = None) -> Array:
        """`(outputs, nodes)` values, given `(states, nodes)` states."""
        returned = []
        for row, arguments in enumerate(self._arguments):
            given = () if states is None else (states if self.vectorized else states[:, row],)
            try:
                returned.append(self.function(*time, *given, **arguments))
            except Exception as error:
                cause = f"The {self.role} raised {type(error).__name__}: {error}"
                raise failure_at(cause, point_at(self._x, row)) from error
        values = self._table(returned)
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values).all(axis=0)))
            when = f" at t = {time[0]:g}" if time else ""
            raise failure_at(f"The {self.role} is not finite{when}.", point_at(self._x, row))
        return values

    def _table(self, returned: list[Any]) -> Array:
        try:
            if not self.vectorized:
                return np.array(returned, dtype=float).reshape(self.count, -1).T
            [rows] = returned
            if not isinstance(rows, list | tuple):
                rows = np.atleast_2d(rows)
            return np.array([np.broadcast_to(row, self.count) for row in rows], dtype=float)
        except (TypeError, ValueError):
            each = f"an array of shape ({self.count},)" if self.vectorized else "a number"
            raise InputError(
                f"The {self.role} must return {each}, or a list of those, not {returned[0]!r:.60}."
            ) from None


def galerkin(
    problem: Problem,
    rhs: Callable[..., Any],
    initial: Any,
    time: float | tuple[float, float],
    *,
    order: int,
    output: Callable[..., Any] | None = None,
    level: int | None = None,
    vectorized: bool = False,
    solver: str = "DOP853",
    tolerance: float = 1e-11,
) -> Expansion:
    """Expand the solution of `dy/dt = rhs(t, y, **variables)` by the stochastic Galerkin method.

    With y = sum_k c_k(t) psi_k(u), it integrates the one coupled system dc_k/dt = E[psi_k rhs].
    The means are taken by quadrature, so `rhs` may be nonlinear.

    Parameters
    ----------
    problem
        It gives the variables. Its model is not run.
    rhs
        Takes the time, the vector of states, and the variables that it names.
    initial
        The states at the start: numbers, or a function of the variables by name.
    time
        The end, from a start at 0; or `(start, end)`.
    order
        The total degree of the basis.
    output
        A function of the final states and the variables, such as the limit state, to expand in
        place of the states.
    level
        The quadrature is exact to degree 2 `level` + 1. The default is enough for a right-hand
        side that is quadratic in the states; a cubic one needs twice the order.
    vectorized
        Whether the functions take all nodes at once: `y` as `(states, n)`, variables as `(n,)`.
    solver, tolerance
        The method of `scipy.integrate.solve_ivp` ("BDF" or "Radau" for a stiff system), and its
        relative tolerance.

    Returns
    -------
    Expansion
        The states at the end, one output each; or the values of `output`.

    Raises
    ------
    InputError
        If an option is out of its range, the basis or the grid is too large, or a function takes
        an unknown variable or returns the wrong number of values.
    ModelError
        If a function raises an error or is not finite, or the system cannot be integrated.

    Examples
    --------
    >>> problem = sr.Problem({"Z": sr.normal(mean=0, std=1)}, "100 - exp(-Z)")
    >>> y = sr.pce.galerkin(problem, lambda t, y, Z: -Z * y, 1.0, 1.0, order=5)
    >>> round(y.mean, 4)  # The exact mean is exp(1/2).
    1.6487
    """
    space = check_plain(check_problem(problem), "An expansion").space
    terms = count_terms(space.dimension, order)
    check_grid(order, level, "auto", "auto")
    check_flag("vectorized", vectorized)
    check_choice("solver", solver, _SOLVERS)
    check_number("tolerance", tolerance, least=1e-13)
    start, end = time if isinstance(time, tuple | list) and len(time) == 2 else (0.0, time)
    check_positive("time", check_number("time", end) - check_number("time", start))
    # A basis term times two states has degree 3 x order, which a level of 1.5 x order integrates.
    level = level or max(math.ceil(1.5 * order), order + 2)
    grid = galerkin_grid(space.dimension, level)
    if grid.size * terms > MAX_ENTRIES:
        raise InputError(
            f"{terms:,} terms on {grid.size:,} nodes pass the limit of {MAX_ENTRIES:,} for their "
            "product. Lower the order or the level."
        )
    nodes, weights = quadrature(grid)
    at_nodes = partial(_AtNodes, space=space, u=nodes, vectorized=vectorized)
    slopes = at_nodes(rhs, "right-hand side", 2)
    outputs = None if output is None else at_nodes(output, "output", 1)
    indices, basis = total_degree(space.dimension, order), basis_at(nodes, order)

    def project(values: Array) -> Array:
        return (values * weights) @ basis.T

    if callable(initial):
        first = project(at_nodes(initial, "initial state", 0)())
    else:
        numbers = [check_number("initial", x) for x in np.ravel(np.array(initial, dtype=object))]
        first = np.outer(numbers, np.eye(1, terms))

    def derivative(t: float, coefficients: Array) -> Array:
        values = slopes(t, states=coefficients @ basis)
        if len(values) != len(first):
            raise InputError(
                f"The right-hand side returned {len(values)} values for {len(first)} states."
            )
        return project(values)

    last = _integrate(derivative, first, (start, end), solver, tolerance)
    if outputs is not None:
        last = project(outputs(states=last @ basis))
    return Expansion(Signature.of(space), indices, last.T)


def _integrate(
    derivative: Callable[[float, Array], Array],
    first: Array,
    span: tuple[Any, Any],
    solver: str,
    tolerance: float,
) -> Array:
    """The `(states, terms)` coefficients at the end of the span."""
    from scipy.integrate import solve_ivp

    evaluations = 0

    def flat(t: float, y: Array) -> Array:
        nonlocal evaluations
        evaluations += 1
        if evaluations > _MOST_EVALUATIONS:
            raise ModelError(
                f"The Galerkin system took {_MOST_EVALUATIONS:,} evaluations to reach t = {t:g}. "
                "If it is stiff, use solver='BDF'."
            )
        return derivative(t, y.reshape(first.shape)).ravel()

    # Each state's own size sets its absolute tolerance, so that units don't matter.
    sizes = np.abs(first).max(axis=1, initial=0)
    drift = np.abs(derivative(span[0], first)).max(axis=1) * (span[1] - span[0])
    sizes = np.where(sizes > 0, sizes, drift)
    sizes[sizes == 0] = sizes[sizes > 0].min() if sizes.any() else 1.0
    floor = np.repeat(0.01 * tolerance * sizes, first.shape[1])
    solution = solve_ivp(
        flat, span, first.ravel(), method=solver, t_eval=span[1:], rtol=tolerance, atol=floor
    )
    if not solution.success:
        raise ModelError(
            f"The Galerkin system could not be integrated: {solution.message} The solution may "
            "blow up in the tails that the expansion reaches; try a lower order."
        )
    return solution.y[:, -1].reshape(first.shape)


def lognormal(problem: Problem, name: str, *, order: int) -> Expansion:
    """The exact Hermite series of one lognormal variable, cut at `order`.

    For X = exp(mu + sigma u), term k is E[X] sigma^k He_k(u) / k! (Li, Li and Xiu 2011, eq. 5.5,
    whose mu and sigma are those of ln X). A correlated variable's series spans the normals that
    it depends on.

    Parameters
    ----------
    problem
        It gives the variables. Its model is not run.
    name
        The lognormal variable, or an entry of a vector such as "x[2]".
    order
        The highest degree to keep.

    Returns
    -------
    Expansion
        The variable, in its physical units.

    Raises
    ------
    InputError
        If there is no such variable, it is not a plain lognormal, or the order is out of its range.

    Examples
    --------
    >>> problem = sr.Problem({"X": sr.lognormal(mean=120, std=12)}, "X - 80")
    >>> x = sr.pce.lognormal(problem, "X", order=3)
    >>> print(f"{x.mean:.2f} {x.std:.2f}")
    120.00 12.00
    """
    space = check_plain(check_problem(problem), "An expansion").space
    check_order(order)
    check_choice("random variable", name, space.labels)
    column = space.labels.index(name)
    variable = next(v for key, v in space.random.items() if column < space.columns[key].stop)
    if not isinstance(variable, Marginal) or "sigma_log" not in variable.parameters:
        raise InputError(f"'{name}' must be a surrel.lognormal variable, not {variable!r:.60}.")
    in_copula = any(column in group.columns for group in space.groups)
    if variable.parent is not None or "loc" in variable.parameters or in_copula:
        raise InputError(
            f"'{name}' must be a plain lognormal. The series does not hold for one that is "
            "shifted, truncated, the largest or smallest of several, or in a copula."
        )
    count_terms(space.dimension, 1)
    slopes = variable.parameters["sigma_log"] * space.correlate(np.eye(space.dimension))[:, column]
    involved = np.flatnonzero(slopes)
    indices = np.zeros((count_terms(len(involved), order), space.dimension), dtype=np.uint8)
    indices[:, involved] = degrees = total_degree(len(involved), order)
    factors = slopes[involved] ** degrees / np.sqrt(special.factorial(degrees.astype(float)))
    return Expansion(Signature.of(space), indices, variable.mean * factors.prod(axis=1))
