"""`surrel sweep` and `surrel design`."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Option

import surrel
from surrel._summary import number
from surrel.cli import session, tables
from surrel.cli.flags import (
    CarryOn,
    Csv,
    Json,
    MethodName,
    NoCluster,
    NoSpotCheck,
    NoStore,
    Plot,
    Report,
    Reuse,
    Scheduler,
    Seed,
    Store,
    StudyFile,
    TotalCalls,
    Workers,
    real,
)
from surrel.errors import InputError
from surrel.result import FINISHED
from surrel.study import Study

_SWEEP_FORM = "NAME=FROM:TO:COUNT or NAME=A,B,C, as in limit=40:60:11"
_DESIGN_FORM = "NAME=LOWER:UPPER, as in depth=80:200"


def _refusal(flag: str, form: str) -> InputError:
    hint = " Write each number with a decimal point." * (":" in flag and "," in flag)
    return InputError(f"--vary takes {form}, not {flag!r}.{hint}")


def _split(flag: str, mark: str, form: str) -> tuple[str, list[float]]:
    name, _, rest = flag.rpartition("=")
    try:
        numbers = [float(word) for word in rest.split(mark)]
    except ValueError:
        raise _refusal(flag, form) from None
    if not name.strip() or not all(map(math.isfinite, numbers)):
        raise _refusal(flag, form)
    return name.strip(), numbers


def swept(flags: list[str]) -> tuple[str, list[float]]:
    """The name and the values of a sweep's --vary."""
    from surrel.analysis.sweep import MOST_VALUES

    if len(flags) > 1:
        raise InputError("A sweep varies one name, so give --vary once.")
    if ":" not in flags[0].rpartition("=")[2]:
        return _split(flags[0], ",", _SWEEP_FORM)
    name, numbers = _split(flags[0], ":", _SWEEP_FORM)
    if len(numbers) != 3 or not numbers[2].is_integer():
        raise _refusal(flags[0], _SWEEP_FORM)
    if not 2 <= numbers[2] <= MOST_VALUES:
        raise InputError(f"The count in {flags[0]!r} must be from 2 to {MOST_VALUES}.")
    # The rounding makes 0.3 of 0.30000000000000004.
    return name, [float(f"{x:.13g}") for x in np.linspace(numbers[0], numbers[1], int(numbers[2]))]


def bounded(flags: list[str]) -> dict[str, list[float]]:
    """The names and the bounds of a design's --vary."""
    found = {}
    for flag in flags:
        name, ends = _split(flag, ":", _DESIGN_FORM)
        if len(ends) != 2:
            raise _refusal(flag, _DESIGN_FORM)
        if name in found:
            raise InputError(f"--vary names '{name}' twice.")
        found[name] = ends
    return found


def _deliver(study: Study, found: Any, draw: Any, report: Path | None, **outputs: Any) -> None:
    tables.deliver(study.title, found, partial(draw, found, units=study.units), **outputs)
    session.write_report(study, found, report)


def sweep(
    file: StudyFile,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=FROM:TO:COUNT",
            help="A constant, a parameter such as F.mean, or a variable to hold. Or NAME=A,B,C.",
        ),
    ],
    method: MethodName = None,
    seed: Seed = None,
    max_calls: TotalCalls = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    report: Report = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    store: Store = None,
    no_store: NoStore = False,
    no_cluster: NoCluster = False,
    no_spot_check: NoSpotCheck = False,
    carry_on: CarryOn = False,
    reuse: Reuse = None,
) -> None:
    """Estimate pf at several values of one parameter, as for a fragility curve."""
    with session.exit_statuses():
        tables.check_outputs(file, csv, plot, report)
        name, values = swept(vary)
        if ":" in vary[0].rpartition("=")[2]:
            # The count is easily taken for a step.
            step = number(values[1] - values[0])
            session.say(f"The sweep has {len(values)} values of {name}, in steps of {step}.")
        with session.model_output_aside(json):
            study = session.open_study(file, method)
            reuse, store = session.reusing(study, reuse, store, no_store)
            with session.model_access(
                study, workers, scheduler, store, no_store, no_cluster, no_spot_check, carry_on
            ) as access:
                found = surrel.sweep(
                    study.problem,
                    name,
                    values,
                    method=study.method,
                    rng=study.seed if seed is None else seed,
                    max_calls=max_calls or study.max_calls,
                    reuse=reuse,
                    **access,
                )
        _deliver(study, found, surrel.plots.sweep, report, json=json, table=csv, picture=plot)
    if any(result.status not in FINISHED for result in found.results):
        raise typer.Exit(session.DOUBTFUL)


def design(
    file: StudyFile,
    vary: Annotated[
        list[str],
        Option(metavar="NAME=LOWER:UPPER", help="A parameter and its bounds. Repeat it for more."),
    ],
    beta: Annotated[float | None, real("X", help="The target reliability index.")] = None,
    pf: Annotated[float | None, real("P", help="Or the target probability.")] = None,
    cost: Annotated[
        str | None, Option(metavar="FORMULA", help="What to minimise, with several parameters.")
    ] = None,
    seed: Seed = None,
    max_calls: TotalCalls = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    report: Report = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    store: Store = None,
    no_store: NoStore = False,
    no_cluster: NoCluster = False,
    no_spot_check: NoSpotCheck = False,
    carry_on: CarryOn = False,
    reuse: Reuse = None,
) -> None:
    """Find the value of a parameter that meets a target, or the cheapest values of several."""
    with session.exit_statuses():
        tables.check_outputs(file, csv, plot, report)
        bounds = bounded(vary)
        with session.model_output_aside(json):
            study = session.open_study(file)
            method = study.method if isinstance(study.method, surrel.AdaptiveHybrid) else None
            if method is None:
                session.say(f"A design uses the default method, and not '{study.method.name}'.")
            reuse, store = session.reusing(study, reuse, store, no_store, learns=True)
            with session.model_access(
                study, workers, scheduler, store, no_store, no_cluster, no_spot_check, carry_on
            ) as access:
                found = surrel.design(
                    study.problem,
                    bounds,
                    beta=beta,
                    pf=pf,
                    cost=cost,
                    method=method,
                    rng=study.seed if seed is None else seed,
                    max_calls=max_calls or study.max_calls,
                    reuse=reuse,
                    **access,
                )
        _deliver(study, found, surrel.plots.design, report, json=json, table=csv, picture=plot)
    if found.status != "ok":
        raise typer.Exit(session.DOUBTFUL)
