"""What a problem's variables ask of a method, and what they add to its result."""

import dataclasses

import numpy as np

from surrel.errors import InputError
from surrel.evaluation.trial import coarse_fields
from surrel.methods.base import Method
from surrel.problem.marginals import Discrete
from surrel.problem.problem import Problem
from surrel.result import Result
from surrel.sampling.density import effective_size

# These follow a gradient, or look for the root of g along a line. A step has neither.
_NEED_SLOPES = ("form", "sorm", "importance", "radial", "line", "directional", "sdis", "icered")
# The default visits each rare state. Monte Carlo's interval holds whether it meets one or not.
_SAFE_WITH_RARE_STATES = ("adaptive", "mc")
# A value is a rare state if it is this much less likely than a neighbour. The values of a count
# thin out more slowly, and g then leads a method from each to the next.
_RARE = 0.01
# A rare state matters if it could add this share to pf, and is covered by this many sampled points.
_MATTERS, _COVERED = 0.1, 100
# A pf above one half is seldom meant. It most often comes from one of two slips.
LIKELY_CAUSES = (
    "Check the units of the variables and the outputs, and that the condition describes failure, "
    "not safety."
)
MOSTLY_FAILS = f"Failure is more likely than not. {LIKELY_CAUSES}"


def check_inputs(problem: Problem, method: Method) -> None:
    """Refuse a method that can't handle the problem's variables."""
    discrete = problem.space.discrete if isinstance(problem, Problem) else ()
    if discrete and method.name in _NEED_SLOPES:
        raise InputError(
            f"Method '{method.name}' needs g to change smoothly, so it can't work with the "
            f"discrete variable '{discrete[0]}'. Use adaptive, mc, subset, sis, ce or ice."
        )


def _unvisited(problem: Problem, result: Result) -> tuple[str, float, float] | None:
    """The most likely rare state that could matter, and that the result's sample hardly holds."""
    space, sample, found = problem.space, result.sample, []
    z = None if sample is None else space.correlate(sample.points)
    for column in space.steps:
        variable = space.marginals[space.labels[column]]
        assert isinstance(variable, Discrete)
        chances = variable.probabilities
        neighbours = np.maximum(np.append(chances[1:], 0), np.append(0, chances[:-1]))
        rare = (chances < _RARE * neighbours) & (chances > _MATTERS * result.pf)
        for state in np.flatnonzero(rare):
            if sample is not None and z is not None:
                within = np.searchsorted(variable.edges, z[:, column]) == state
                weights = sample.weights[within & (sample.weights > 0)]
                if len(weights) and effective_size(weights) >= _COVERED:
                    continue
            found.append((space.labels[column], variable.values[state], chances[state]))
    return max(found, key=lambda state: state[2], default=None)


def with_input_notes(problem: Problem, result: Result) -> Result:
    """The result, with warnings on rare states, a very large pf, narrow fields and fitted data."""
    doubtful = problem.space.steps and result.method not in _SAFE_WITH_RARE_STATES
    if doubtful and result.status == "ok" and (state := _unvisited(problem, result)):
        sentence = (
            f"{state[0]} = {state[1]:g} has a probability of {state[2]:.1e}, and this method "
            "leaves it to luck whether that is tried. Use the default method, which visits it."
        )
        interval = result.interval and (result.interval[0], min(result.interval[1] + state[2], 1.0))
        result = dataclasses.replace(
            result, status="not_converged", interval=interval, warnings=(*result.warnings, sentence)
        )
    if result.pf > 0.5:
        result = dataclasses.replace(result, warnings=(*result.warnings, MOSTLY_FAILS))
    if coarse := coarse_fields(problem):
        result = dataclasses.replace(result, warnings=(*result.warnings, *coarse))
    fitted = any(getattr(variable, "fit", None) for variable in problem.space.random.values())
    if fitted and problem.assessed:
        sentence = "The interval leaves out the uncertainty of the fitted distributions."
        result = dataclasses.replace(result, warnings=(*result.warnings, sentence))
    elif fitted:
        from surrel.methods.running.fitted import with_data_notes

        result = with_data_notes(problem, result)
    return result
