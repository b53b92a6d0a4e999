"""Ways to build an expansion from runs of the true model."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from surrel._checks import check_count, check_keys, check_positive
from surrel._types import Array
from surrel.evaluation.evaluator import Evaluator
from surrel.problem.problem import Problem, check_plain, check_problem
from surrel.surrogates.chaos.expansion import Expansion
from surrel.surrogates.chaos.grids import Grid, check_grid, choose_grid
from surrel.surrogates.chaos.hermite import check_order, count_terms, total_degree
from surrel.surrogates.chaos.inputs import Signature
from surrel.surrogates.chaos.regression import LEAST_SAMPLES, check_design, fit_sparse

# A regression's default samples. Two per term is the usual rule for least squares. A sparse fit
# keeps few of many terms, so its samples need only grow with variables x order.
_SAMPLES_PER_TERM, _SAMPLES_PER_DEGREE, _LEAST_DEFAULT = 2, 10, 10


@dataclass(frozen=True)
class Cost:
    """What it will take to build an expansion. `cost` of a `Projection` or a `Regression` gives it.

    Attributes
    ----------
    calls
        The runs of the model.
    terms
        The size of the basis.
    design
        The name of the grid, or of the design of experiments.
    reach
        How far out any one variable is taken, in standard deviations. The model must run, and be
        smooth, that far.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> sr.pce.Projection(order=2).cost(problem)
    Cost(calls=9, terms=6, design='tensor gauss grid', reach=1.73...)
    """

    calls: int
    terms: int
    design: str
    reach: float


@dataclass(frozen=True)
class Recipe(ABC):
    """An expansion yet to be built, of each component of the limit state."""

    order: int = 3

    def __new__(cls, *args: Any, **options: Any) -> Self:
        check_keys(options, [item.name for item in dataclasses.fields(cls)], cls.__name__, "option")
        return super().__new__(cls)

    @abstractmethod
    def cost(self, problem: Problem) -> Cost:
        """What it will take to build the expansion. The model is not run.

        Parameters
        ----------
        problem
            It gives the number of variables.

        Returns
        -------
        Cost
            The calls, the terms, and how far out the points lie.

        Raises
        ------
        InputError
            If the basis or its points would pass the limits of size.
        """

    @abstractmethod
    def build(self, model: Evaluator, rng: np.random.Generator) -> Expansion:
        """Run the model, and give the expansion. `Hybrid`, `project` and `regress` call this."""


def _finite_margins(model: Evaluator, u: Array) -> Array:
    """Each component at `u`, with finite values in place of skipped runs and infinities."""
    margins = np.array(model.run(u).components)
    for column in margins.T:
        skipped, known = np.isnan(column), np.isfinite(column)
        if skipped.any():
            plane = np.column_stack([np.ones(len(u)), u])
            column[skipped] = plane[skipped] @ np.linalg.lstsq(plane[known], column[known])[0]
            model.warn(
                f"{skipped.sum()} of the runs that built the expansion were skipped. A plane "
                "through the other runs gave their values."
            )
        infinite = np.isinf(column)
        if infinite.any():
            column[infinite] = np.sign(column[infinite]) * (
                np.abs(column[~infinite]).max(initial=0) or 1
            )
            model.warn(
                f"The limit state is infinite at {infinite.sum()} of the points that built the "
                "expansion. The largest finite value replaced it, so the fit may be poor."
            )
    return margins


@dataclass(frozen=True)
class Projection(Recipe):
    """A recipe for an expansion whose coefficients come from quadrature.

    Parameters
    ----------
    order
        The total degree of the basis.
    level
        The total degree that the grid resolves; by default the order. More costs more calls,
        reaches farther into the tails, and aliases less.
    grid, rule
        "sparse" or "tensor", and "gauss" or "genz-keister". "auto" takes whichever needs the
        fewest calls.

    Raises
    ------
    InputError
        If an option is unknown or out of its range.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> sr.pce.Projection(order=5, grid="tensor").cost(problem).calls
    36
    """

    _: KW_ONLY
    level: int | None = None
    grid: str = "auto"
    rule: str = "auto"

    def __post_init__(self) -> None:
        check_grid(check_order(self.order), self.level, self.grid, self.rule)

    def _grid(self, dimension: int) -> Grid:
        count_terms(dimension, self.order)
        return choose_grid(dimension, self.level or self.order, self.grid, self.rule)

    def cost(self, problem: Problem) -> Cost:
        grid = self._grid(check_plain(check_problem(problem), "An expansion").dimension)
        terms = count_terms(grid.dimension, self.order)
        return Cost(grid.size, terms, f"{grid.kind} {grid.rule} grid", grid.reach)

    def build(self, model: Evaluator, rng: np.random.Generator) -> Expansion:
        grid = self._grid(model.dimension)
        indices = total_degree(model.dimension, self.order)
        coefficients = grid.project(_finite_margins(model, grid.nodes), indices)
        return Expansion(Signature.of(model.problem.space), indices, coefficients, calls=grid.size)


@dataclass(frozen=True)
class Regression(Recipe):
    """A recipe for an expansion whose terms are selected and fitted on a Latin hypercube.

    Parameters
    ----------
    order
        The highest total degree to try.
    samples
        The calls to spend. By default twice the terms, but at most 10 x variables x order.
    spread
        The design's standard deviation. Above 1 it reaches towards rare failures, at some cost
        to the mean and the variance.

    Raises
    ------
    InputError
        If an option is unknown or out of its range.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=20, std=3), "S": sr.normal(mean=5, std=4)}
    >>> problem = sr.Problem(variables, "R - S")
    >>> sr.pce.Regression(order=3).cost(problem).calls
    20
    """

    _: KW_ONLY
    samples: int | None = None
    spread: float = 1.5

    def __post_init__(self) -> None:
        check_order(self.order)
        if self.samples is not None:
            check_count("samples", self.samples, least=LEAST_SAMPLES)
        check_positive("spread", self.spread)

    def cost(self, problem: Problem) -> Cost:
        dimension = check_plain(check_problem(problem), "An expansion").dimension
        terms = count_terms(dimension, self.order)
        default = min(_SAMPLES_PER_TERM * terms, _SAMPLES_PER_DEGREE * dimension * self.order)
        samples = self.samples or max(default, _LEAST_DEFAULT)
        check_design(samples, terms)
        reach = -self.spread * float(special.ndtri(0.5 / samples))
        return Cost(samples, terms, "Latin hypercube", reach)

    def build(self, model: Evaluator, rng: np.random.Generator) -> Expansion:
        from scipy.stats import qmc

        cells = qmc.LatinHypercube(model.dimension, scramble=False, rng=rng)
        u = self.spread * special.ndtri(cells.random(self.cost(model.problem).calls))
        return fit_sparse(model.problem.space, u, _finite_margins(model, u), self.order)


RECIPES: dict[str, type[Recipe]] = {"projection": Projection, "regression": Regression}
