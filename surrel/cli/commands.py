"""The commands and their flags."""

import io
import os
import shlex
import sys
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import surrel
from surrel._files import write_text
from surrel.cli import session
from surrel.cli.check import check_study
from surrel.errors import InputError

app = typer.Typer(
    help="Rare-event failure probabilities from few runs of an expensive model.",
    epilog="Exit status: 0 for ok and approximate, 1 when the model fails, 2 for bad input, "
    "3 for any other status.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

StudyFile = Annotated[Path, Argument(metavar="STUDY.toml", help="The study file.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="The random seed.")]
MaxCalls = Annotated[int | None, Option(min=1, metavar="N", help="The most model calls.")]
Json = Annotated[bool, Option("--json", help="Print JSON alone on standard output.")]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="Run the model in N processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run it on a Dask cluster.")]
Store = Annotated[Path | None, Option(metavar="DIR", help="Keep finished runs in this folder.")]
NoStore = Annotated[bool, Option("--no-store", help="Keep no runs, even of a command model.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"surrel {surrel.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(
    file: Annotated[Path, Argument(metavar="STUDY.toml", help="Where to write it.")] = Path(
        "study.toml"
    ),
) -> None:
    """Write a commented study file that runs as it stands."""
    with session.exit_statuses():
        file = file / "study.toml" if os.path.isdir(file) else file
        if os.path.lexists(file):
            raise InputError(f"{file} is there already. Give another name: surrel init NAME.toml")
        write_text(file, resources.files(__package__).joinpath("starter.toml").read_text("utf-8"))
    name = shlex.quote(str(file))
    print(f"Wrote {file}. Edit it, then:\n  surrel check {name}\n  surrel run {name}")


@app.command()
def check(
    file: StudyFile,
    gradient: Annotated[
        bool, Option("--gradient", help="Also test the gradient, at 4 to 8 calls a variable.")
    ] = False,
) -> None:
    """Validate a study, show its variables, and run its model once at their medians."""
    with session.exit_statuses():
        check_study(session.open_study(file), gradient=gradient)


@app.command()
def run(
    file: StudyFile,
    method: Annotated[str | None, Option(metavar="NAME", help="In place of the study's.")] = None,
    seed: Seed = None,
    max_calls: MaxCalls = None,
    json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    store: Store = None,
    no_store: NoStore = False,
    save: Annotated[
        Path | None, Option(metavar="FILE.json", help="Save the result, with its sample.")
    ] = None,
) -> None:
    """Estimate a study's failure probability."""
    with session.exit_statuses():
        session.check_targets(file, save)
        with session.model_output_aside(json):
            study = session.open_study(file, method)
            with session.model_access(study, workers, scheduler, store, no_store) as access:
                result = surrel.estimate(
                    study.problem,
                    study.method,
                    rng=study.seed if seed is None else seed,
                    max_calls=max_calls or study.max_calls,
                    **access,
                )
        if json:
            session.print_json(result.to_dict())
            session.warn(result.warnings)
        else:
            print(f"{study.title}\n\n{result}", flush=True)
        if save is not None:
            result.save(save)
    if result.status not in ("ok", "approximate"):
        raise typer.Exit(session.DOUBTFUL)


@app.command()
def export(
    source: Annotated[Path, Argument(metavar="STUDY.toml|DIR", help="A study, or its store.")],
    target: Annotated[Path, Argument(metavar="FILE.csv", help="Where to write the runs.")],
) -> None:
    """Write the stored model runs as CSV."""
    from surrel.evaluation.export import export_runs

    with session.exit_statuses():
        session.check_targets(source, target)
        is_study = source.suffix.lower() == ".toml" or source.is_file()
        count = export_runs(session.default_store(source) if is_study else source, target)
    session.say(f"Wrote {count:,} runs to {target}.")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A title in Greek must not cost the result on a console that can't show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(arguments, prog_name="surrel")
