"""The commands and their flags."""

import io
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import surrel
from surrel.analysis.compare import DEFAULT_METHODS, DEFAULT_RUNS, usual_methods
from surrel.cli import exchange, questions, session, tables
from surrel.cli.check import check_study
from surrel.cli.fit import fit, plot_variables
from surrel.cli.flags import (
    Access,
    Csv,
    Json,
    MaxCalls,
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
from surrel.cli.init import init
from surrel.evaluation.store.export import export_runs
from surrel.methods.registry import METHODS
from surrel.result import FINISHED
from surrel.study import Study, values

app = typer.Typer(
    help="Rare-event failure probabilities from few runs of an expensive model.",
    epilog="Exit status: 0 for ok and approximate, 1 when the model fails, 2 for bad input, "
    "3 for any other status.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"surrel {surrel.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        Option("--version", metavar="", callback=_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


app.command()(init)


@app.command()
def check(
    file: StudyFile,
    gradient: Annotated[
        bool, switch("--gradient", help="Also test the gradient, at 4 to 8 calls a variable.")
    ] = False,
    vary: Annotated[
        bool, switch("--vary", help="Also move each variable in turn, at one run each.")
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw the variables and the dependent pairs.")
    ] = None,
) -> None:
    """Validate a study, show its variables, and run its model once at their medians."""
    with session.exit_statuses():
        session.check_targets(file, plot)
        study = session.open_study(file, fails=False)
        plot_variables(study, plot)
        check_study(study, gradient=gradient, vary=vary)


app.command()(fit)


@app.command()
@with_access
def run(
    access: Access,
    file: StudyFile,
    method: MethodName = None,
    seed: Seed = None,
    max_calls: MaxCalls = None,
    json: Json = False,
    reuse: Reuse = None,
    report: Report = None,
    save: Annotated[
        Path | None, Option(metavar="FILE.json", help="Save the result, with its sample.")
    ] = None,
) -> None:
    """Estimate a study's failure probability."""
    with session.exit_statuses():
        session.check_targets(file, report, save)
        with session.model_output_aside(json):
            study = session.open_study(file, method)
            reuse, access = session.reusing(study, reuse, access)
            with (
                session.model_access(study, access) as use,
                session.reporting(study, report),
            ):
                result = surrel.estimate(
                    study.problem,
                    study.method,
                    rng=study.seed if seed is None else seed,
                    max_calls=max_calls or study.max_calls,
                    reuse=reuse,
                    **use,
                )
        if json:
            session.print_json(result.to_dict())
            session.warn(result.warnings)
        else:
            print(f"{study.title}\n\n{session.without_notices(result)}", flush=True)
        if save is not None:
            result.save(save)
        session.write_report(study, result, report)
    if result.status not in FINISHED:
        raise typer.Exit(session.DOUBTFUL)


app.command()(questions.sweep)
app.command()(questions.design)
app.command()(questions.quantile)


@app.command()
@with_access
def compare(
    access: Access,
    file: StudyFile,
    methods: Annotated[
        list[str] | None,
        Option(
            "--methods",
            "--method",
            metavar="A,B",
            help=f"By default the study's method, and {', '.join(DEFAULT_METHODS[1:])}.",
        ),
    ] = None,
    runs: Annotated[int, Option(min=1, metavar="N", help="Seeds for each.")] = DEFAULT_RUNS,
    reference: Annotated[
        float | None, real("PF", help="The true pf, for bias and coverage.")
    ] = None,
    seed: Seed = None,
    max_calls: TotalCalls = None,
    calls_per_run: Annotated[
        int | None, Option(min=1, metavar="N", help="The most in one run.")
    ] = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
) -> None:
    """Run several methods over repeated seeds, and point out those that disagree."""
    with session.exit_statuses():
        tables.check_outputs(file, csv, plot)
        with session.model_output_aside(json):
            study = session.open_study(file)
            own = study.method.name
            others = usual_methods(study.problem)[1:]
            given = [own, *others] if methods is None else tables.words(methods)
            names = dict.fromkeys(values.spelling(name, METHODS) for name in given)
            with session.model_access(study, access) as use:
                found = surrel.compare(
                    study.problem,
                    [study.method if name == own else name for name in names],
                    runs=runs,
                    reference=reference,
                    rng=_repeatable(seed, study),
                    max_calls=max_calls or study.max_calls,
                    calls_per_run=calls_per_run,
                    **use,
                )
        draw = partial(surrel.plots.comparison, found)
        tables.deliver(study.title, found, draw, json=json, table=csv, picture=plot)


@app.command()
@with_access
def orders(
    access: Access,
    file: StudyFile,
    listed: Annotated[
        str, Option("--orders", metavar="LIST", help="The orders to try, as in 1-4,7.")
    ] = "1-5",
    surrogate: Annotated[
        str | None,
        Option(metavar="KIND", help="projection or regression, in place of the study's."),
    ] = None,
    seed: Seed = None,
    max_calls: TotalCalls = None,
    json: Json = False,
    csv: Csv = None,
    plot: Plot = None,
) -> None:
    """Run the hybrid method with a Hermite surrogate of each order, to see it converge."""
    with session.exit_statuses():
        tables.check_outputs(file, csv, plot)
        numbers = tables.whole_numbers(listed)
        with session.model_output_aside(json):
            study = session.open_study(file)
            options = study.method.options() if study.method.name == "hybrid" else {}
            recipe = options.pop("surrogate", None)
            if not isinstance(recipe, Mapping) or recipe.get("kind") == "file":
                recipe = "projection"
            with session.model_access(study, access) as use:
                found = surrel.orders(
                    study.problem,
                    numbers,
                    surrogate=surrogate or recipe,
                    method=options or None,
                    rng=_repeatable(seed, study),
                    max_calls=max_calls or study.max_calls,
                    **use,
                )
        tables.deliver(study.title, found, found.plot, json=json, table=csv, picture=plot)


def _repeatable(seed: int | None, study: Study) -> int:
    """A fixed seed by default, so that the same command goes on from what a store holds."""
    return next(each for each in (seed, study.seed, 1) if each is not None)


@app.command()
def export(
    source: Annotated[Path, Argument(metavar="STUDY.toml|DIR", help="A study, or its store.")],
    target: Annotated[Path, Argument(metavar="FILE.csv", help="Where to write the runs.")],
) -> None:
    """Write the stored model runs as CSV."""
    with session.exit_statuses():
        session.check_targets(source, target)
        is_study = source.suffix.lower() == ".toml" or source.is_file()
        store = session.default_store(source) if is_study else source
        session.protect_model(source if is_study else None, store)
        count = export_runs(store, target)
    session.say(f"Wrote {count:,} runs to {target}.")


app.command("import")(exchange.import_)
app.command()(exchange.ask)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A title in Greek must not cost the result on a console that can't show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(arguments, prog_name="surrel")
