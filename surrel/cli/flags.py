"""The arguments and flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option


def switch(*names: str, help: str) -> Any:
    """A flag that takes no value. Without the empty metavar, the help would show one."""
    return Option(*names, metavar="", help=help)


def decimal_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = " Write it with a decimal point, as in 3.8." * ("," in text)
        raise BadParameter(f"{text!r} is not a number.{hint}") from None


def real(metavar: str, help: str) -> Any:
    """A flag that takes a number which need not be whole."""
    return Option(metavar=metavar, parser=decimal_number, help=help)


StudyFile = Annotated[Path, Argument(metavar="STUDY.toml", help="The study file.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="The random seed.")]
MaxCalls = Annotated[int | None, Option(min=1, metavar="N", help="The most model calls.")]
Json = Annotated[bool, switch("--json", help="Print JSON alone on standard output.")]
Store = Annotated[Path | None, Option(metavar="DIR", help="Keep finished runs in this folder.")]
Csv = Annotated[Path | None, Option(metavar="FILE.csv", help="Also write the table as CSV.")]
Plot = Annotated[Path | None, Option(metavar="FILE.png", help="Also draw it: PNG, SVG or PDF.")]
TotalCalls = Annotated[int | None, Option(min=1, metavar="N", help="The most model calls in all.")]
MethodName = Annotated[str | None, Option(metavar="NAME", help="In place of the study's.")]
Reuse = Annotated[
    bool | None, switch("--reuse/--no-reuse", help="Learn from all stored runs, or from none.")
]
Report = Annotated[Path | None, Option(metavar="FILE.html", help="Write a report, with plots.")]
Ask = Annotated[
    Path | None, Option(metavar="FILE.csv", help="For a manual model: write the points to run.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")]
Decimal = Annotated[
    str | None, Option(metavar="MARK", help="The decimal mark, if the table leaves it open.")
]


@dataclass(frozen=True)
class Access:
    """The flags that say where the model runs, and where its runs are kept."""

    workers: Annotated[
        int | None, Option(min=1, metavar="N", help="Run the model in N processes.")
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run it on a Dask cluster.")
    ] = None
    store: Store = None
    no_store: Annotated[
        bool, switch("--no-store", help="Keep no runs, even of a command model.")
    ] = False
    no_cluster: Annotated[
        bool, switch("--no-cluster", help="Run here, in spite of the study's cluster.")
    ] = False
    no_spot_check: Annotated[
        bool, switch("--no-spot-check", help="Use stored runs without running one or two again.")
    ] = False
    carry_on: Annotated[
        bool, switch("--carry-on", help="Use the runs from before an edit that changed no answer.")
    ] = False


def with_access(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of `Access`, which it receives as its first argument."""
    shared, (_, *own) = (inspect.signature(each).parameters.values() for each in (Access, command))

    @functools.wraps(command)
    def gathered(**flags: Any) -> None:
        command(Access(**{each.name: flags.pop(each.name) for each in shared}), **flags)

    gathered.__dict__["__signature__"] = inspect.Signature([*own, *shared])
    gathered.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
    return gathered
