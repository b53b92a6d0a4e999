"""`surrel check`: what a study means, and whether its model runs."""

from collections.abc import Mapping

import numpy as np

import surrel
from surrel._summary import aligned, brief, text_table
from surrel.cli import coupling, session
from surrel.errors import InputError
from surrel.evaluation.command.model import Command
from surrel.evaluation.manual import Manual
from surrel.evaluation.parallel.cluster import Cluster
from surrel.evaluation.trial import Trial, coarse_fields, trial_run
from surrel.methods.running.inputs import LIKELY_CAUSES
from surrel.problem.problem import MARGIN, Problem, never_failing
from surrel.report import inputs
from surrel.study import Study

# A measurement is doubted if it is this many times its value at the medians, or that much smaller,
# and as many of its own errors away.
_FAR = 3


def _surrogate_rows(study: Study) -> list[tuple[str, str]]:
    """What a hybrid's expansion will cost. A formula or a function is checked for its names."""
    from surrel.methods.hybrid.fixed.stand_in import read_surrogate
    from surrel.surrogates.chaos.recipes import Recipe

    given = study.method.options().get("surrogate")
    if given is None:
        return []
    if not isinstance(given, Mapping):
        try:
            study.problem.with_limit_state(given)
        except InputError as error:
            raise InputError(f"The surrogate: {error}") from None
    elif isinstance(recipe := read_surrogate(given), Recipe):
        cost = recipe.cost(study.problem)
        return [("surrogate", f"{cost.terms:,} terms, built from {cost.calls:,} model calls")]
    return []


def _measurement_doubts(problem: Problem, trial: Trial) -> list[str]:
    """An analysis takes dozens of runs to learn that a measurement in another unit can't hold."""
    if problem.time is not None:
        return []
    medians, doubts = np.zeros((1, problem.dimension)), []
    outputs = {name: np.array([value]) for name, value in trial.outputs.items()}
    for seen in (each for each in problem.known if each.of is not None):
        usual = seen.components(problem.space, medians, outputs)[0, 0]
        small, large = sorted((abs(usual), abs(seen.value)))
        apart = abs(usual - seen.value) > _FAR * (seen.std or seen.cov * small)
        if apart and large > _FAR * small > 0:
            doubts.append(f"{seen}, but at the medians it is {usual:.4g}. Check its unit.")
    return doubts


def check_study(study: Study, *, gradient: bool, vary: bool = False) -> None:
    problem, fails = never_failing(study.problem), study.problem.limit_state is not None
    if gradient and problem.gradient is None:
        raise InputError("--gradient needs a study with 'gradient' in [failure].")
    variables = text_table(inputs.HEADER, inputs.variable_rows(problem, study.units))
    method = [("method", study.method.name), *_surrogate_rows(study)]
    if study.cluster is not None:
        cluster = Cluster(**study.cluster)
        at_once = f"{cluster.planned_workers:,} runs at once"
        method.append(("cluster", f"{cluster.jobs:,} jobs on {cluster.kind}, {at_once}"))
    settings = aligned([*inputs.problem_rows(study.problem), *method])
    print(study.title, variables, settings, sep="\n\n", flush=True)
    if fails and (unused := problem.unused()):
        hint = " A {{name}} is filled in only in the files that 'templates' lists."
        hint *= isinstance(problem.solver, Command)
        session.warn([f"Nothing uses {', '.join(unused[:20])}.{hint}"])
    if isinstance(problem.solver, Manual):
        print("\nThe model is run by hand, so it was not tried. 'surrel ask' gives its points.")
        return
    coupling.show_input(problem)
    trial = trial_run(problem)
    doubts = coupling.show_findings(problem, trial) + coarse_fields(problem)
    fits = (getattr(variable, "fit", None) for variable in problem.space.random.values())
    doubts += dict.fromkeys(doubt for fit in fits if fit for doubt in fit.doubts)
    rows = [(name, brief(value)) for name, value in trial.outputs.items() if name != MARGIN]
    if len(trial.components) > 1:
        rows.append(("margins", brief(trial.components)))
    rows += [("g", f"{trial.g:.6g} ({'fails' if trial.g <= 0 else 'safe'})")] * fails
    rows.append(("time", f"{trial.seconds:.2g} s"))
    print("\nOne run, at the medians:", aligned(rows), sep="\n", flush=True)
    if trial.g <= 0:
        doubts.append(f"The medians already fail. {LIKELY_CAUSES}")
    doubts += _measurement_doubts(problem, trial)
    if vary:
        doubts += coupling.show_responses(problem, trial, fails=fails)
    session.warn(doubts)
    if gradient:
        found = surrel.check_gradient(problem, points=1)
        print(f"\n{found}")
        if not found.ok:
            raise InputError("The gradient does not agree with finite differences.")
    if not fails:
        print("\nThe study has no [failure] table, so it serves only for 'surrel quantile'.")
    print(f"\nThe study {'runs, but read the warnings first' if doubts else 'is ready to run'}.")
