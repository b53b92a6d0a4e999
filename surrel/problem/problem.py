"""A reliability problem: random variables and what counts as failure."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from surrel._checks import check_choice, check_flag, check_keys
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.copulas.copula import Copula
from surrel.problem.formula import CONSTANTS, Formula
from surrel.problem.gradient import GradientFunction
from surrel.problem.model import Function, Model, Outputs, check_known, point_at
from surrel.problem.observations import Observation
from surrel.problem.service import (
    checked_observations,
    settled_observations,
    timings_of,
    with_clock,
)
from surrel.problem.space import Space
from surrel.problem.system import System
from surrel.problem.timing import Time

# The output name of a limit state that is a function. No variable of a formula can have it.
MARGIN = "limit state"

# The margin that each policy gives a run that fails.
ON_ERROR = {"stop": np.nan, "failure": -np.inf, "safe": np.inf, "skip": np.nan}

NO_LIMIT_STATE = (
    'The study needs a [failure] table with one of when = "load >= strength" and python = '
    '"file.py:function" (a limit_state in Python). Only a quantile works without one.'
)

_ARGUMENTS = (
    *("variables", "limit_state", "model", "correlation", "correlation_kind", "copulas"),
    *("gradient", "vectorized", "on_error", "time", "observations"),
)


class FormulaModel(Model):
    """A formula in a solver's place, for an executor or a store. It returns the components."""

    vectorized = True

    def __init__(self, formula: Formula, constants: Mapping[str, Any]) -> None:
        self._formula, self._constants, self.inputs = formula, constants, formula.names

    def run(self, values: Mapping[str, Any], count: int | None = None) -> Outputs:
        varying = {name: x for name, x in values.items() if name not in self._constants}
        return {MARGIN: self._formula.components(varying, self._constants, count or 1)}

    def identity(self) -> Any:
        return self._formula.text.encode()

    def __str__(self) -> str:
        return self._formula.text


class Problem:
    """Random variables, and a limit state g that fails at g <= 0.

    Parameters
    ----------
    variables
        Names mapped to distributions, constants, or formulas of other variables. A chaospy joint
        distribution stands under a tuple of names, or under one name as a vector.
    limit_state
        A function of the variables by name, a formula, or a condition that holds at failure. Only
        `quantile` works without one.
    model
        A function or a `Command` that returns named outputs, which the limit state may use.
    correlation
        Correlations, as `{("R", "F"): 0.3}` or as a matrix over the random variables.
    correlation_kind
        What they are: "pearson", the rank correlations "spearman" or "kendall", or "normal" for
        the Gaussian copula's own.
    copulas
        A list of `copula(...)`, each on a group of variables that nothing else correlates.
    gradient
        Takes what `limit_state` takes, and returns `{name: dg/dname}` in physical units. A derived
        variable has a slope of its own, which is left out of the slopes of those that it reads.
    vectorized
        Whether the functions take arrays of many points, rather than one point at a time.
    on_error
        What a run that raises, times out or gives NaN means: "stop" with a `ModelError`, count
        it as "failure", count it as "safe", or "skip" it as a crash that tells nothing.
    time
        A service life. pf is then that of a failure at any time in it, and `t` is a variable.
    observations
        A list of `observation(...)`. pf is then given all of them.

    Raises
    ------
    InputError
        If a variable, the dependence or the limit state is not valid. No model is run.

    Examples
    --------
    >>> variables = {"R": sr.lognormal(mean=300, cov=0.1), "F": sr.gumbel(mean=100, std=20)}
    >>> sr.Problem(variables | {"S": "1.5 * F"}, "S >= R").dimension
    2
    """

    def __init__(
        self,
        variables: Mapping[Any, Any],
        limit_state: str | Callable[..., Any] | None = None,
        *,
        model: Model | Callable[..., Any] | None = None,
        correlation: Any = None,
        correlation_kind: str = "pearson",
        copulas: Sequence[Copula] | None = None,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = False,
        on_error: str = "stop",
        time: Time | None = None,
        observations: Sequence[Observation] = (),
    ) -> None:
        check_flag("vectorized", vectorized)
        check_choice("on_error", on_error, ON_ERROR)
        self.on_error = on_error
        self.space = Space(with_clock(variables, time), correlation, correlation_kind, copulas)
        self.time, self.timings = time, timings_of(self.space, time)
        self.observations = checked_observations(observations)
        self.known = settled_observations(self.observations, self.space.constants, time)
        self.variables = dict(variables)
        self.limit_state, self.model, self.gradient = limit_state, model, gradient
        self.correlation, self.vectorized = correlation, vectorized
        self.correlation_kind, self.copulas = correlation_kind, self.space.copulas

        def wrap(function: Any, role: str, single: str | None = None) -> Function:
            names, whole = self.space.shapes, self.space.whole
            return Function(
                function, names, role=role, vectorized=vectorized, single=single, whole=whole
            )

        self.formula = Formula(limit_state) if isinstance(limit_state, str) else None
        absent = self.formula or limit_state is None
        function = None if absent else wrap(limit_state, "limit state", MARGIN)
        # `solver` is the part that is costly to run; a formula with no model has none.
        # `after_solver` is a limit state function that reads a model's outputs.
        self.solver: Model | None = function
        self.after_solver: Function | None = None
        if model is not None:
            self.solver = model if isinstance(model, Model) else wrap(model, "model")
            self.after_solver = function
        self.gradient_function = None
        if gradient is not None:
            self.gradient_function = GradientFunction(gradient, self.space, vectorized=vectorized)
        self._check_names()

    @property
    def dimension(self) -> int:
        """The number of independent standard normal variables."""
        return self.space.dimension

    @property
    def assessed(self) -> bool:
        """Whether it has a service life, or observations."""
        return self.time is not None or bool(self.observations)

    @property
    def system(self) -> System:
        """How the components combine: in series, in parallel, or in a mixture of both."""
        return self.formula.system if self.formula else System()

    @property
    def component_count(self) -> int:
        """The number of comparisons in the formula. A limit state that is a function has one."""
        return self.formula.size if self.formula else 1

    @property
    def gradient_reads_outputs(self) -> bool:
        """Whether the gradient function takes outputs of the model, and so needs its runs."""
        if self.model is None or self.gradient_function is None:
            return False
        names = self.gradient_function.inputs
        return names is None or any(name not in self.space.shapes for name in names)

    def _check_names(self) -> None:
        if self.solver is not None:
            self.solver.check(self.space.shapes)
        outputs = () if self.solver is None else self.solver.outputs
        if outputs is None:
            return
        self.check_outputs(outputs)
        if self.formula and not getattr(self.solver, "vector_outputs", False):
            # A dry run on no real values finds mistakes of shape before any call is paid for.
            x = self.space.to_physical(np.zeros((2, self.dimension)))
            self.components(x, dict.fromkeys(outputs, np.ones(2)))

    def check_outputs(self, outputs: Any) -> None:
        """Check that the limit state can be computed from a model with these outputs.

        Parameters
        ----------
        outputs
            The names of the model's outputs.

        Raises
        ------
        InputError
            If the limit state or the gradient reads a name that is missing, or if an output has
            the name of a variable.

        Examples
        --------
        >>> problem = sr.Problem({"R": sr.normal(mean=10, std=1), "S": 5}, "S >= R")
        >>> problem.check_outputs(["R"])
        Traceback (most recent call last):
        surrel.errors.InputError: 'R' is both a variable and a model output. Rename one.
        """
        known = [*self.space.shapes, *outputs]
        if self.formula:
            check_known(self.formula.names, [*known, *CONSTANTS], "The formula uses")
        elif self.after_solver:
            check_known(self.after_solver.required, known, "The limit state takes")
        for each in self.known:
            check_known(each.names, [*known, *CONSTANTS], "An observation uses")
        if self.gradient_function:
            check_known(self.gradient_function.required, known, "The gradient takes")
        for name in outputs:
            if name in self.space.shapes:
                raise InputError(f"'{name}' is both a variable and a model output. Rename one.")

    def unused(self) -> list[str]:
        """The variables that neither the model nor the limit state reads.

        Returns
        -------
        list of str
            It is empty if a function takes `**keywords`, since that may read any variable.

        Examples
        --------
        >>> sr.Problem({"R": sr.normal(mean=10, std=1), "S": 5}, "R <= 7").unused()
        ['S']
        """
        readers = [part.inputs for part in (self.solver, self.after_solver) if part is not None]
        if any(names is None for names in readers):
            return []
        read = {name for names in readers for name in names or ()}
        read.update(self.formula.names if self.formula else ())
        read.update(name for each in self.observations for name in each.names)
        read.update(["t"] * (self.time is not None))
        for _ in range(2):
            for name, parents in reversed(self.space.reads.items()):
                read.update(parents if name in read else ())
            # A sweep builds its problem from variables whose formulas are worked out already.
            settled = [getattr(self.variables.get(name), "constants", ()) for name in read]
            read.update(name for names in settled for name in names if name in self.space.constants)
        return [name for name in self.space.shapes if name not in read]

    def components(self, x: Mapping[str, Array], outputs: Outputs) -> Array:
        """The margin of each component, at points whose outputs are known. No model is run.

        Parameters
        ----------
        x
            The values of all variables but the constants, each with one row for each point.
        outputs
            The solver's outputs at those points. It is empty for a formula with no model.

        Returns
        -------
        ndarray
            Of shape `(n, component_count)`. A component fails where its margin is 0 or less.

        Raises
        ------
        InputError
            If the formula does not give one number for each point.
        ModelError
            If a limit state that is a function raises an exception.

        Examples
        --------
        >>> problem = sr.Problem({"R": sr.normal(mean=10, std=1), "S": 5}, "S >= R")
        >>> problem.components({"R": np.array([8.0, 4.0])}, {}).tolist()
        [[3.0], [-1.0]]
        """
        values = {**x, **outputs}
        count = len(next(iter(x.values())))
        if self.formula:
            return self.formula.components(values, self.space.constants, count)
        function, constants = self.after_solver, self.space.constants
        if function is None:
            return outputs[MARGIN][:, None]
        if function.vectorized:
            return function.run(constants | values, count)[MARGIN][:, None]
        points = (constants | point_at(values, row) for row in range(count))
        return np.array([function.run(point)[MARGIN] for point in points])[:, None]

    def replace(self, **changes: Any) -> "Problem":
        """This problem with some of its arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `Problem`.

        Returns
        -------
        Problem

        Raises
        ------
        InputError
            If the changed problem is not valid.

        Examples
        --------
        >>> problem = sr.Problem({"R": sr.normal(mean=10, std=1), "S": 5}, "S >= R")
        >>> problem.replace(variables=problem.variables | {"S": 6}).variables["S"]
        6
        """
        check_keys(changes, _ARGUMENTS, "Problem", "argument")
        arguments = {name: getattr(self, name) for name in _ARGUMENTS}
        if "variables" in changes and self.correlation is not None:
            # A matrix goes by position, which other variables may change.
            arguments["correlation"] = self.space.correlation
        return Problem(**arguments | changes)

    def with_limit_state(self, limit_state: str | Callable[..., Any]) -> "Problem":
        """The same variables under another limit state, with no model and no gradient.

        Parameters
        ----------
        limit_state
            As for `Problem`.

        Returns
        -------
        Problem

        Raises
        ------
        InputError
            If the limit state is not valid for these variables.

        Examples
        --------
        >>> problem = sr.Problem({"R": sr.normal(mean=10, std=1), "S": 5}, "S >= R")
        >>> problem.with_limit_state("R - 2 * S").limit_state
        'R - 2 * S'
        """
        return self.replace(limit_state=limit_state, model=None, gradient=None)

    def __repr__(self) -> str:
        return f"Problem({self.variables!r}, {self.limit_state!r})"


def check_problem(problem: Any, *, limit_state: bool = True) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a surrel Problem, not {problem!r:.60}.")
    if limit_state and problem.limit_state is None:
        raise InputError(NO_LIMIT_STATE)
    return problem


def check_plain(problem: Any, what: str, remedy: str = "") -> Problem:
    """For what reads the variables as they are stated, at no particular time."""
    if check_problem(problem, limit_state=False).assessed:
        raise InputError(f"{what} takes no service life and no observations. {remedy}".strip())
    return problem


def never_failing(problem: Problem) -> Problem:
    """For what needs only the model: the problem, with a limit state if it has none."""
    check_problem(problem, limit_state=False)
    return problem.replace(limit_state="1") if problem.limit_state is None else problem
