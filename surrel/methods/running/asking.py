"""The points that an analysis of a manual model needs next.

The analysis is replayed from the store, up to the first batch that the store can't serve whole.
"""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from surrel._files import check_writable, write_csv
from surrel.errors import InputError, ModelError
from surrel.evaluation.evaluator import StoreOption
from surrel.evaluation.manual import Manual, RunsNeeded
from surrel.evaluation.store.importing import read_requested, take_table
from surrel.evaluation.store.records import cell_names
from surrel.evaluation.store.run_table import model_inputs
from surrel.methods.base import Method
from surrel.methods.running.estimate import Seed, estimate, resolve_seed
from surrel.problem.problem import Problem, never_failing
from surrel.tables import read_table


def _outputs(problem: Problem) -> list[str]:
    return list((problem.solver and problem.solver.outputs) or ())


def _is_blank(problem: Problem, file: Path) -> bool:
    """Whether it is a request that nobody has filled in, be it for other variables or outputs."""
    table = read_table(file, _outputs(problem))
    names = [table.headings[-1], *filter(table.has, _outputs(problem))] if table.rows else []
    return not any(any(table.texts(name)) for name in names)


def _check_nothing_lost(problem: Problem, store: Any, file: Path) -> None:
    """The table is filled in where it stands, and may hold the only copy of some results."""
    if not file.is_file() or not file.stat().st_size:
        return
    try:
        if _is_blank(problem, file):
            return
        read, table = read_requested(problem, store, file, None, None)
        lacking = take_table(read, store, table, replace=True, write=False).new
        if not lacking and not table.begun:
            return
        cause = (
            "it holds results that the store lacks. Import it first (corrections need --replace)"
        )
    except InputError as error:
        cause = f"it can't be told whether the store has its results ({str(error).rstrip('.')})"
        cause += ". Import or delete it"
    raise InputError(f"{file} is not overwritten, since {cause}, or give another name.")


def _write(problem: Problem, file: Path, needed: RunsNeeded | None) -> None:
    space, outputs = problem.space, _outputs(problem)
    read = model_inputs(problem)
    names = [name for name in space.shapes if name in read and name not in space.constants]
    constants = [name for name in space.constants if name in read]
    headings = [cell for name in names + constants for cell in cell_names(name, space.shapes[name])]
    rows: list[list[Any]] = [headings + outputs]
    blank = [""] * len(outputs)
    inputs, count = (needed.inputs, needed.count) if needed else ({}, 0)
    for row in range(count):
        cells = [
            int(x) if name in space.whole else x
            for name in names
            for x in np.ravel(inputs[name][row]).tolist()
        ]
        # A sweep or a design has its own values of some constants.
        fixed = (
            inputs[name][row] if name in inputs else space.constants[name] for name in constants
        )
        rows.append(cells + [x for each in fixed for x in np.ravel(each).tolist()] + blank)
    write_csv(file, rows)


def _needed(run: Callable[[], object]) -> RunsNeeded | None:
    try:
        run()
    except RunsNeeded as needed:
        return needed
    except ModelError as error:
        advice = "Import a result for this point, or say with on_error what a failed run means."
        raise ModelError(f"{error}\n{advice}", error.point) from error.__cause__
    return None


def ask(
    problem: Problem,
    store: StoreOption,
    path: str | PathLike[str],
    method: str | Method = "adaptive",
    *,
    rng: Seed = None,
    max_calls: int | None = None,
    reuse: bool | None = None,
    question: Callable[..., object] | None = None,
) -> int:
    """Write the points at which a `Manual` model is to be run next, as CSV.

    Fill in the outputs, give the table to `import_runs`, and ask again. When no point is left,
    `estimate` with the same arguments gives the result.

    Parameters
    ----------
    problem
        A problem whose model is `Manual`.
    store
        The store's folder.
    path
        The file to write. It has a column for each variable and constant that the model reads, and
        an empty one for each output.
    method, rng, max_calls, reuse
        As for `estimate`.
    question
        What is run in place of `estimate`, with those arguments and the store as keywords. An
        example is `functools.partial(sweep, problem, "limit", [40, 50])`.

    Returns
    -------
    int
        The number of points. If it is 0, the file has the headings alone.

    Raises
    ------
    InputError
        If the model is not manual, or the file holds results that have not been imported.
    ModelError
        If a run has failed while the problem's `on_error` is "stop".

    Examples
    --------
    >>> variables = {"F": sr.normal(mean=10, std=1)}
    >>> problem = sr.Problem(variables, "drift >= 40", model=sr.Manual(["drift"]))
    >>> sr.ask(problem, "rig.runs", "next.csv", "mc", rng=1, max_calls=5)
    5
    >>> with open("next.csv") as file:
    ...     print(file.readline())
    F,drift
    """
    options: dict[str, Any] = {"method": method, "max_calls": max_calls, "reuse": reuse}
    run = partial(question or partial(estimate, problem), store=store, **options)
    seed = None if rng is None else resolve_seed(rng)
    return write_needed(problem, store, Path(path), partial(run, rng=seed))


def write_needed(
    problem: Problem, store: StoreOption, file: Path, run: Callable[[], object]
) -> int:
    """Write the points at which `run` waits for the model, and give their number."""
    if not isinstance(problem, Problem) or not isinstance(problem.solver, Manual):
        raise InputError(
            "ask is for a model that surrel can't start. Name its outputs under [model], as in "
            'manual = ["drift"] (model=Manual(["drift"]) in Python).'
        )
    if store is None or store is False:
        raise InputError("A manual model needs a store. Give its folder.")
    problem = never_failing(problem)
    check_writable(file)
    if file.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"The points are written as CSV, so {file} must have another ending.")
    _check_nothing_lost(problem, store, file)
    needed = _needed(run)
    _write(problem, file, needed)
    return needed.count if needed else 0
