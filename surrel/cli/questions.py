"""`surrel sweep`, `surrel design` and `surrel quantile`."""

import math
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Option

import surrel
from surrel._summary import number
from surrel.cli import exchange, session, tables
from surrel.cli.flags import (
    Access,
    Ask,
    Csv,
    Json,
    MethodName,
    Plot,
    Report,
    Reuse,
    Seed,
    StudyFile,
    TotalCalls,
    real,
    switch,
    with_access,
)
from surrel.errors import InputError
from surrel.methods.running.asking import write_needed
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


@dataclass(frozen=True)
class _Flags:
    """Those that say how a question is run."""

    seed: int | None
    max_calls: int | None
    json: bool
    access: Access
    reuse: bool | None
    ask: Path | None

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "_Flags":
        return cls(**{each.name: arguments[each.name] for each in fields(cls)})

    def answer(self, file: Path, method: str | None, question: "partial[Any]") -> tuple[Study, Any]:
        """The study, and the answer. If that waits for a manual model, the command ends here."""
        found: list[Any] = []
        with session.model_output_aside(self.json):
            study = session.open_study(file, method, fails=question.func is not surrel.quantile)
            if question.func is surrel.sweep or isinstance(study.method, surrel.AdaptiveHybrid):
                question = partial(question, method=study.method)
            else:
                kind = question.func.__name__
                session.say(f"A {kind} uses the default method, and not '{study.method.name}'.")
            learns = question.func is not surrel.sweep
            reuse, access = session.reusing(study, self.reuse, self.access, learns=learns)
            with session.model_access(study, access) as use:
                seed = study.seed if self.seed is None else self.seed
                options = {"rng": seed, "max_calls": self.max_calls or study.max_calls}

                def run() -> None:
                    found.append(question(study.problem, reuse=reuse, **options, **use))

                if self.ask is None:
                    run()
                else:
                    count = write_needed(study.problem, use["store"], self.ask, run)
        if self.ask is not None and not found:
            exchange.say_asked(count, file, self.ask, self.access.store, self.json)
            raise typer.Exit
        return study, found[0]


def _deliver(study: Study, found: Any, draw: Any, report: Path | None, **outputs: Any) -> None:
    tables.deliver(study.title, found, partial(draw, found, units=study.units), **outputs)
    session.write_report(study, found, report)


@with_access
def sweep(
    access: Access,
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
    reuse: Reuse = None,
    ask: Ask = None,
) -> None:
    """Estimate pf at several values of one parameter, as for a fragility curve."""
    flags = _Flags.among(locals())
    with session.exit_statuses():
        tables.check_outputs(file, csv, plot, report, ask)
        name, values = swept(vary)
        if ":" in vary[0].rpartition("=")[2]:
            # The count is easily taken for a step.
            step = number(values[1] - values[0])
            session.say(f"The sweep has {len(values)} values of {name}, in steps of {step}.")
        study, found = flags.answer(file, method, partial(surrel.sweep, name=name, values=values))
        _deliver(study, found, surrel.plots.sweep, report, json=json, table=csv, picture=plot)
    if any(result.status not in FINISHED for result in found.results):
        raise typer.Exit(session.DOUBTFUL)


@with_access
def design(
    access: Access,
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
    safest: Annotated[bool, switch("--safest", help="Find the least pf, with no target.")] = False,
    seed: Seed = None,
    max_calls: TotalCalls = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
    report: Report = None,
    reuse: Reuse = None,
    ask: Ask = None,
) -> None:
    """Find the value of a parameter that meets a target, or the cheapest values of several."""
    flags = _Flags.among(locals())
    with session.exit_statuses():
        tables.check_outputs(file, csv, plot, report, ask)
        aim: Any = {"beta": beta, "pf": pf, "cost": cost, "safest": safest}
        study, found = flags.answer(file, None, partial(surrel.design, vary=bounded(vary), **aim))
        _deliver(study, found, surrel.plots.design, report, json=json, table=csv, picture=plot)
    if found.status != "ok":
        raise typer.Exit(session.DOUBTFUL)


@with_access
def quantile(
    access: Access,
    file: StudyFile,
    of: Annotated[str, Option(metavar="FORMULA", help="An output, a variable, or a formula.")],
    pf: Annotated[float | None, real("P", help="The probability that it passes the level.")] = None,
    beta: Annotated[float | None, real("X", help="Or that probability's index.")] = None,
    tail: Annotated[str, Option(metavar="SIDE", help="upper or lower.")] = "upper",
    seed: Seed = None,
    max_calls: TotalCalls = None,
    json: Json = False,
    csv: Csv = None,
    report: Report = None,
    reuse: Reuse = None,
    ask: Ask = None,
) -> None:
    """Find the level that a response passes with a given probability."""
    flags = _Flags.among(locals())
    with session.exit_statuses():
        tables.check_outputs(file, csv, None, report, ask)
        question = partial(surrel.quantile, of=of, pf=pf, beta=beta, tail=tail)
        study, found = flags.answer(file, None, question)
        tables.deliver(study.title, found, lambda ax: None, json=json, table=csv, picture=None)
        session.write_report(study, found, report)
    if found.status != "ok":
        raise typer.Exit(session.DOUBTFUL)
