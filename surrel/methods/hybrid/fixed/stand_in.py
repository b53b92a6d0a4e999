"""Whatever a user gives as a surrogate, turned into a function on standard normal space."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from surrel._checks import check_choice, check_keys
from surrel._types import Array
from surrel.errors import InputError, ModelError
from surrel.evaluation.evaluator import BudgetExhausted, Evaluator
from surrel.problem.formula import Formula
from surrel.problem.problem import Problem
from surrel.problem.system import System
from surrel.surrogates.chaos.expansion import Expansion, load
from surrel.surrogates.chaos.inputs import Signature
from surrel.surrogates.chaos.recipes import RECIPES, Recipe

Surrogate: TypeAlias = Expansion | Recipe | Problem | str | Callable[..., Any]


def read_surrogate(given: Any) -> Surrogate:
    """Check a surrogate as far as can be done without the problem, and read a study's table."""
    if isinstance(given, Mapping):
        options = dict(given)
        kind = options.pop("kind", "file" if "path" in options else None)
        check_choice("surrogate kind", kind, [*RECIPES, "file"])
        if kind != "file":
            return RECIPES[kind](**options)
        check_keys(options, ["path"], "A surrogate of kind 'file'")
        if not isinstance(options.get("path"), str | PathLike):
            raise InputError("A surrogate of kind 'file' needs the 'path' of a saved expansion.")
        return load(options["path"])
    if isinstance(given, str):
        Formula(given)
    elif isinstance(given, type) or not (callable(given) or isinstance(given, Recipe | Problem)):
        raise InputError(
            "'surrogate' must be an expansion, a recipe such as pce.Projection(order=5), a "
            f"formula, a function or a Problem, not {given!r:.60}."
        )
    return given


def _check_inputs(inputs: Signature, model: Evaluator) -> None:
    ours = Signature.of(model.problem.space)
    inputs.check_same(ours)
    if changed := inputs.changed_constants(ours):
        model.warn(
            f"The surrogate was built with another value of {', '.join(changed[:20])}. "
            "If it depends on that, build it again to save calls."
        )


def _pay(model: Evaluator, calls: int) -> None:
    if calls > model.remaining:
        model.warn(f"The surrogate alone takes {calls:,} calls, which is more than max_calls.")
        raise BudgetExhausted


def _of_expansion(expansion: Expansion, model: Evaluator) -> Callable[[Array], Array]:
    count = model.problem.component_count
    if expansion.outputs not in (1, count):
        raise InputError(
            f"The expansion has {expansion.outputs} outputs, and the limit state has {count} "
            "component(s). Form the limit state from them, as in 0.5 - expansion[1]."
        )
    return lambda u: expansion(u).reshape(len(u), expansion.outputs)


def _of_problem(cheap: Problem, model: Evaluator) -> Callable[[Array], Array]:
    evaluator = Evaluator(cheap, store=False)

    def components(u: Array) -> Array:
        try:
            # Failing at the very first points is a mistake. Later it only has no opinion.
            if not evaluator.calls and np.isnan(evaluator.attempt(u[:10]).components).all():
                evaluator.run(u[:10])
            values = evaluator.attempt(u).components
        except ModelError as error:
            raise ModelError(f"The surrogate failed. {error}", error.point) from error.__cause__
        except InputError as error:
            raise InputError(f"The surrogate: {error}") from None
        if cheap.on_error == "failure":
            return np.where(np.isnan(values), -np.inf, values)
        if np.isnan(values).any():
            model.warn("The surrogate gave no value at some points, and was read as safe there.")
        return np.where(np.isnan(values), np.inf, values)

    return components


def prepare(
    surrogate: Surrogate, model: Evaluator, rng: np.random.Generator
) -> Callable[[Array], Array]:
    """The surrogate's g in the model's units. A recipe is built, and any build is paid for."""
    problem, model.stage = model.problem, "surrogate"
    if isinstance(surrogate, Recipe):
        _pay(model, surrogate.cost(problem).calls)
        components = _of_expansion(surrogate.build(model, rng), model)
        system = problem.system
    elif isinstance(surrogate, Expansion):
        _check_inputs(surrogate._inputs, model)
        components = _of_expansion(surrogate, model)
        system = problem.system if surrogate.outputs > 1 else System()
        if surrogate.calls:
            _pay(model, surrogate.calls)
            model.charge(surrogate.calls)
    else:
        if isinstance(surrogate, Problem):
            _check_inputs(Signature.of(surrogate.space), model)
        else:
            try:
                surrogate = problem.with_limit_state(surrogate)
            except InputError as error:
                raise InputError(f"The surrogate: {error}") from None
        components, system = _of_problem(surrogate, model), surrogate.system
    if system == problem.system:
        # The first sample then fixes the components' units, just as it does for plain CE.
        return lambda u: model.combine(components(u))
    model.balance(None)
    return lambda u: system.margin(components(u))
