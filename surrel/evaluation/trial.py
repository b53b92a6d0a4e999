"""A few runs of the model, to see that it works and that it responds to its variables."""

import copy
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.evaluation.command import logs
from surrel.evaluation.command.model import Command
from surrel.evaluation.command.readers import Finding
from surrel.evaluation.evaluator import Evaluator
from surrel.evaluation.store.rounding import NOTICEABLE
from surrel.problem.entries import value_at
from surrel.problem.problem import Problem

# The moves that are tried, in standard deviations, until the variable's value changes. Only a
# discrete variable needs more than the first.
_STEPS = (1, -1, 2, -2, 3, -3, 4.5, -4.5, 6, -6, 8, -8)
# The number of points at which the rounding of a format is measured.
_SAMPLE = 24
# Each entry of a vector up to this size is worth a run of its own.
_MOST_ENTRIES = 32


@dataclass(frozen=True)
class Trial:
    """One run. For a command also what each reader found, and the log's alarming lines."""

    point: dict[str, Any]
    outputs: dict[str, Any]
    components: list[float]
    g: float
    seconds: float
    findings: dict[str, Finding] = field(default_factory=dict)
    alarms: list[str] = field(default_factory=list)


def values_at(problem: Problem, u: Array | None = None) -> dict[str, Any]:
    """The variables and constants as a command gets them, by default at the medians."""
    space = problem.space
    x = space.to_physical(np.zeros((1, problem.dimension)) if u is None else u[None])
    whole = space.whole
    values = {name: each[0].astype(int) if name in whole else each[0] for name, each in x.items()}
    return {**space.constants, **values}


def coarse_fields(problem: Problem) -> list[str]:
    """Warnings on the placeholders whose formats round away much of their values' spread."""
    if not isinstance(problem.solver, Command):
        return []
    files, sample = problem.solver._files, np.random.default_rng(0)
    templates = [
        *(argument for step in files.steps for argument in step),
        *files.templates.values(),
    ]
    points = [values_at(problem, u) for u in sample.standard_normal((_SAMPLE, problem.dimension))]
    found = [item for each in templates for item in each.roundings(points).items()]
    return [
        f"{label} is rounded by up to {size:.2g} standard deviations, which may change pf. Give it "
        "a wider field or more digits, or use other units."
        for label, size in found
        if size > NOTICEABLE
    ][:5]


def trial_run(problem: Problem, u: Array | None = None) -> Trial:
    """Run the model at `u`, or the medians, with no store. A failure raises under any policy."""
    strict = copy.copy(problem)
    strict.on_error = "stop"
    findings: dict[str, Finding] = {}
    alarms: list[str] = []

    def inspect(folder: Path, found: dict[str, Finding]) -> None:
        findings.update(found)
        alarms.extend(logs.alarming_lines(folder))

    if isinstance(problem.solver, Command):
        strict.solver = command = copy.copy(problem.solver)
        command.inspector = inspect
    u = np.zeros(problem.dimension) if u is None else u
    with Evaluator(strict, store=False) as model:
        start = time.perf_counter()
        runs = model.run(u[None])
        seconds = time.perf_counter() - start
    outputs = {name: values[0].tolist() for name, values in runs.outputs.items()}
    g = float(model.combine(runs.components)[0])
    components = runs.components[0].tolist()
    return Trial(problem.space.point(u), outputs, components, g, seconds, findings, alarms)


def moves(problem: Problem) -> dict[str, Array]:
    """For each random variable, a point at which it has moved from its median.

    Variables that are correlated with it stay. Each entry of a vector moves by itself, under a name
    such as `d[0]`. Those of a field or a very long vector move together, by unequal amounts, so
    that their effects don't cancel.
    """
    space, medians = problem.space, values_at(problem)
    found: dict[str, Array] = {}
    for key, columns in space.columns.items():
        apart = key in space.by_entry and columns.stop - columns.start <= _MOST_ENTRIES
        apart |= isinstance(key, tuple)
        names = space.labels[columns] if apart else [str(key)]
        for at, name in enumerate(names):
            move = np.zeros(space.dimension)
            if apart:
                move[columns.start + at] = 1
            else:
                move[columns] = np.linspace(1, 0.5, columns.stop - columns.start)
            points = (space.decorrelate(step * move[None])[0] for step in _STEPS)
            before = value_at(medians, name)
            moved = (u for u in points if np.any(value_at(values_at(problem, u), name) != before))
            found[name] = next(moved, move)
    return found
