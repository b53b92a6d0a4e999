"""The limit state's gradient in standard normal space: the user's, or finite differences."""

import numpy as np

from surrel._types import Array
from surrel.errors import InputError
from surrel.evaluation.dispatch import run_points
from surrel.evaluation.evaluator import Evaluator

# In standard deviations: wide enough for a solver that prints six digits.
STEP = 0.01


def gradient(model: Evaluator, u: Array, g: Array, *, step: float = STEP) -> Array:
    """dg/du at `(n, d)` points whose `g` is known. Finite differences cost n d calls."""
    problem = model.problem
    if problem.gradient_function is None:
        shifts = step * np.eye(model.dimension)
        return np.array([(model(row + shifts) - at) / step for row, at in zip(u, g, strict=True)])
    x = problem.space.to_physical(u)
    slopes = run_points(
        problem.gradient_function,
        problem.space.constants,
        x,
        executor=None,
        finished=lambda *_: None,
    )
    model.gradient_calls += len(u)
    for name in x:
        if name not in slopes:
            raise InputError(f"The gradient returned nothing for '{name}'.")
    return problem.space.pull_back(u, slopes)
