"""One run of the model, to see that it works."""

import copy
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel.evaluation.evaluator import Evaluator
from surrel.problem.problem import Problem


@dataclass(frozen=True)
class Trial:
    point: dict[str, Any]
    outputs: dict[str, Any]
    components: list[float]
    g: float
    seconds: float


def trial_run(problem: Problem) -> Trial:
    """Run the model at the medians, with no store. A failure raises, whatever the policy."""
    strict = copy.copy(problem)
    strict.on_error = "stop"
    u = np.zeros((1, problem.dimension))
    with Evaluator(strict, store=False) as model:
        start = time.perf_counter()
        runs = model.run(u)
        seconds = time.perf_counter() - start
    outputs = {name: values[0].tolist() for name, values in runs.outputs.items()}
    g = float(model.combine(runs.components)[0])
    return Trial(problem.space.point(u[0]), outputs, runs.components[0].tolist(), g, seconds)
