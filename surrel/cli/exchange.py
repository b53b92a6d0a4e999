"""`surrel import` and `surrel ask`: runs that are made where surrel can't start them."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from surrel.cli import session
from surrel.cli.flags import (
    Decimal,
    Json,
    MaxCalls,
    MethodName,
    Reuse,
    Seed,
    Sheet,
    Store,
    StudyFile,
    switch,
)
from surrel.evaluation.manual import Manual
from surrel.evaluation.store.importing import Imported, read_requested, take_table
from surrel.methods.running import asking


def _command(name: str, *files: Path, **flags: Any) -> str:
    """A command to type next, with those of the flags that were given."""
    words = ["surrel", name, *map(str, files)]
    for key, value in flags.items():
        flag = key.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:
            words += [f"--{flag}", str(value)]
    return session.command_line(words)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _told(report: Imported) -> str:
    parts = [f"Imported {_counted(report.new, 'run')}"]
    parts += [f", of which {report.failed:,} failed"] * bool(report.failed) + ["."]
    parts += [f" The store had {_counted(report.known, 'row')} already."] * bool(report.known)
    parts += [f" Passed over {_counted(report.waiting, 'row')} without results."] * bool(
        report.waiting
    )
    return "".join(parts)


def import_(
    file: StudyFile,
    table: Annotated[Path, Argument(metavar="FILE.csv", help="A CSV or xlsx table of runs.")],
    store: Store = None,
    replace: Annotated[
        bool, switch("--replace", help="Let rows correct results that were imported before.")
    ] = False,
    sheet: Sheet = None,
    decimal: Decimal = None,
    json: Json = False,
) -> None:
    """Put runs that were made elsewhere into the study's store."""
    with session.exit_statuses(), session.model_output_aside(json):
        study = session.open_study(file, fails=False)
        folder = store or session.default_store(file)
        problem, runs = read_requested(study.problem, folder, table, sheet, decimal)
        report = take_table(problem, folder, runs, replace=replace)
    session.warn(report.notes)
    if json:
        session.print_json({"imported": report.new, **dataclasses.asdict(report)})
        return
    print(_told(report))
    if report.others and not isinstance(study.problem.solver, Manual):
        flag = None if study.reuse else True
        print(f"To learn from them: {_command('run', file, store=store, reuse=flag)}")


def say_asked(count: int, file: Path, table: Path, store: Path | None, json: bool) -> None:
    if json:
        session.print_json({"points": count, "file": str(table)})
    else:
        print(f"Wrote {_counted(count, 'point')} to {table}. Fill in the outputs, then:")
        print(f"  {_command('import', file, table, store=store)}")


def ask(
    file: StudyFile,
    table: Annotated[Path, Argument(metavar="FILE.csv", help="Where to write the points.")],
    method: MethodName = None,
    seed: Seed = None,
    max_calls: MaxCalls = None,
    store: Store = None,
    reuse: Reuse = None,
    json: Json = False,
) -> None:
    """Write the points at which a manual model is to be run next."""
    with session.exit_statuses(), session.model_output_aside(json):
        session.check_targets(file, table)
        study = session.open_study(file, method)
        count = asking.ask(
            study.problem,
            store or session.default_store(file),
            table,
            study.method,
            rng=study.seed if seed is None else seed,
            max_calls=max_calls or study.max_calls,
            reuse=study.reuse if reuse is None else reuse,
        )
    if json or count:
        say_asked(count, file, table, store, json)
    else:
        flags = {"method": method, "seed": seed, "max_calls": max_calls, "reuse": reuse}
        print("Nothing is left to run. For the result:")
        print(f"  {_command('run', file, store=store, **flags)}")
