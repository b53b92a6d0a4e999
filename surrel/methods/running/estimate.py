"""The one verb."""

import dataclasses
import math
import secrets
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from surrel._checks import check_count, check_flag
from surrel.errors import InputError
from surrel.evaluation.evaluator import Evaluator, StoreOption
from surrel.evaluation.parallel.executors import has_threads, worker_count
from surrel.evaluation.progress import Progress
from surrel.evaluation.store.use import StoreUse
from surrel.evaluation.tasks import runs_alone
from surrel.methods.base import Method, Outcome
from surrel.methods.lives.assessing import suited
from surrel.methods.registry import make_method
from surrel.methods.running import interim
from surrel.methods.running.inputs import check_inputs, with_input_notes
from surrel.methods.running.naming import named_members, named_modes, named_regions
from surrel.methods.running.starting import run_method
from surrel.problem.problem import Problem, check_problem
from surrel.result import Result, plain
from surrel.sampling.intervals import Estimate

Seed = int | np.random.Generator | np.random.SeedSequence | None


def estimate(
    problem: Problem,
    method: str | Method = "adaptive",
    *,
    rng: Seed = None,
    max_calls: int | None = None,
    executor: Executor | None = None,
    store: StoreOption = None,
    progress: Callable[[Progress], None] | bool | None = None,
    spot_check: bool = True,
    carry_on: bool = False,
    reuse: bool | None = None,
) -> Result:
    """Estimate the probability that `problem` fails.

    Parameters
    ----------
    problem
        The variables, and what counts as failure.
    method
        A method's name, or a method with options, such as `SDIS(directions=200)`.
    rng
        A seed, or a generator to draw one from. The result holds the seed that was used.
        Without one, a store gives the seed that it last saw.
    max_calls
        The most calls of the true model, those that build a surrogate included. If it is raised,
        the default method carries on from the runs that a store has from before, which count.
    executor
        Runs the points of a batch side by side: `Workers(4)`, or any other executor.
    store
        A folder that keeps each finished run, and serves it when it is needed again. A
        `Command` has one by default; False turns that off.
    progress
        A function that takes a `Progress`, or True for a bar on standard error.
    spot_check
        Whether one or two stored runs are run again, to see that the model still gives their
        answers, before the store serves any. The result counts them apart from its calls.
    carry_on
        Vouches that the last edit of the model did not change its answers. The runs from before
        it are then served, if they pass the spot check.
    reuse
        By default, the default method learns from the stored runs that an edit of the model or an
        upgrade keeps from being replayed. True lets it learn from every run in the store, imported
        ones too, and False from none. Its audit is always made afresh. The result's `calls` are
        the new runs, and `reused_runs` the old.

    Returns
    -------
    Result
        The estimate, with its interval, its status and its cost. Read the status first.

    Raises
    ------
    InputError
        If an argument is not valid, or the store can't be used.
    ModelError
        If a run fails while the problem's `on_error` is "stop", or if every run fails.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=5, std=1)}
    >>> result = sr.estimate(sr.Problem(variables, "S >= R"), "form", rng=1)
    >>> print(f"{result.pf:.1e}", result.status)
    2.0e-04 approximate
    """
    if isinstance(method, str):
        method = make_method(method)
    if not isinstance(method, Method):
        raise InputError(f"'method' must be a name or a method such as SDIS(), not {method!r}.")
    check_problem(problem)
    _check_skipping(problem, method)
    check_inputs(problem, method)
    running = suited(method, problem)
    if reuse is not None:
        check_flag("reuse", reuse)
    seed = resolve_seed(rng)
    store = store_use(store, spot_check=spot_check, carry_on=carry_on)
    with Evaluator(
        problem, max_calls=max_calls, executor=executor, store=store, progress=progress
    ) as model:
        if rng is None and (remembered := model.last_seed()) is not None:
            seed = remembered
        model.remember_seed(seed)
        _note_idle_workers(model, method, executor, unheard=not progress)
        if unused := ", ".join(problem.unused()[:20]):
            model.warn(f"Nothing uses {unused}. Check the model and the limit state.")
        if (listener := interim.listener.get()) is not None:
            model.offer = lambda outcome: listener(partial(_so_far, outcome, model, method, seed))
        # The model may itself use surrel, and those answers are not this one's.
        with interim.heard_by(None):
            outcome = run_method(model, running, seed, reuse=reuse)
    if max_calls is not None:
        outcome = dataclasses.replace(
            outcome, details={**outcome.details, "max_calls": int(max_calls)}
        )
    return finish(outcome, model, method, seed)


def _so_far(outcome: Callable[[], Outcome], model: Evaluator, method: Method, seed: int) -> Result:
    """The result of an analysis that goes on. Its warnings of today may not hold at the end."""
    kept = model.warnings[:]
    try:
        result = finish(outcome(), model, method, seed)
    finally:
        model.warnings[:] = kept
    running = f"The analysis was still running. This is its answer after {model.calls:,} runs."
    warnings = (running, *result.warnings)
    return dataclasses.replace(result, status="not_converged", warnings=warnings)


def finish(outcome: Outcome, model: Evaluator, method: Method, seed: int) -> Result:
    """The result of an outcome, in the user's names, with the doubts that no method sees."""
    outcome = _without_gathering(_within_reach(outcome, model), model)
    return with_input_notes(model.problem, _result(outcome, model, method, seed))


def store_use(store: StoreOption, *, spot_check: bool, carry_on: bool) -> StoreOption:
    check_flag("spot_check", spot_check)
    check_flag("carry_on", carry_on)
    if store is False or isinstance(store, StoreUse):
        return store
    return StoreUse(store, spot_check, carry_on)


def _note_idle_workers(
    model: Evaluator, method: Method, executor: Executor | None, *, unheard: bool
) -> None:
    """It stays out of the warnings, since the number of workers must not change a result."""
    if executor is not None and runs_alone(model.problem.solver) and has_threads(executor):
        model.tell(
            "The executor has threads, but a process makes one run of a function at a time. Use "
            "processes, or set the function's attribute thread_safe to True if runs share nothing."
        )
    batch = getattr(method, "batch", None)
    if executor is None or not isinstance(batch, int):
        return
    workers = getattr(executor, "planned_workers", None) or worker_count(executor) or 0
    if workers > batch:
        sentence = (
            f"There are {workers:,} workers, but the method asks for batch = {batch} runs at a "
            f"time, so most of the time {workers - batch:,} will be idle. Raise 'batch'."
        )
        model.tell(sentence)
        if unheard:
            warnings.warn(sentence, stacklevel=3)


def _check_skipping(problem: Problem, method: Method) -> None:
    if getattr(problem, "on_error", None) == "skip" and not method.can_skip:
        raise InputError(
            f"Method '{method.name}' needs an answer at every point, so it can't work with "
            'on_error = "skip". Use adaptive, hybrid, mc, ce or ice.'
        )


def resolve_seed(rng: Seed) -> int:
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(rng).integers(2**53))
    return check_count("rng", rng, least=0)


def _within_reach(outcome: Outcome, model: Evaluator) -> Outcome:
    """Own up to the probability in tails that another library's distribution can't give."""
    unreached = model.problem.space.unreached()
    mass, found = sum(unreached.values()), outcome.estimate
    if mass <= 0.01 * found.pf:
        return outcome
    model.warn(
        f"The distribution of {max(unreached, key=unreached.__getitem__)!r} is not exact in its "
        f"far tail, so a probability of up to {mass:.1e} is unaccounted for. "
        "surrel's own distributions have no such limit."
    )
    if found.interval is not None:
        low, high = found.interval
        found = dataclasses.replace(found, interval=(max(low - mass, 0), min(high + mass, 1)))
    status = "not_converged" if outcome.status in ("ok", "approximate") else outcome.status
    return dataclasses.replace(outcome, estimate=found, status=status)


def _without_gathering(outcome: Outcome, model: Evaluator) -> Outcome:
    """Withdraw the interval if the skipped runs were not random crashes after all."""
    gathering = model.failed.skipped.gathering()
    if gathering is None:
        return outcome
    model.warn(
        f"The skipped runs gather near failure: {gathering[0]:,} of {gathering[1]:,} lie in the "
        "half of the runs that is nearer to it. They may be failures of the structure, so there "
        'is no interval. Look at why they fail, or use on_error = "failure".'
    )
    status = "not_converged" if outcome.status in ("ok", "approximate") else outcome.status
    return dataclasses.replace(outcome, estimate=Estimate(outcome.estimate.pf), status=status)


def _result(outcome: Outcome, model: Evaluator, method: Method, seed: int) -> Result:
    found, failed = outcome.estimate, model.failed
    failed.require_success()
    resting = outcome.on_failed_runs
    if resting is None:
        resting = failed.probability(outcome.sample)
    elif math.isnan(resting) or not failed.count:
        resting = None
    if failed.count:
        model.warn(failed.sentence(model.calls, found.pf, resting))
    return Result(
        pf=float(found.pf),
        cov=None if found.cov is None else float(found.cov),
        interval=found.interval and (float(found.interval[0]), float(found.interval[1])),
        status=outcome.status,
        calls=model.calls,
        gradient_calls=model.gradient_calls,
        calls_by_stage=dict(model.calls_by_stage),
        stored_calls=model.stored_calls,
        warnings=tuple(model.warnings),
        method=method.name,
        options=plain(method.options()),
        seed=seed,
        regions=named_regions(outcome, model.problem),
        modes=named_modes(outcome, model.problem),
        members=named_members(outcome),
        life=outcome.life,
        prior=outcome.prior,
        updated=outcome.updated,
        runs=model.shown_runs() if model.problem.model is not None else None,
        provenance=model.provenance,
        details=outcome.details,
        history=tuple(model.history),
        sample=outcome.sample,
        failed_runs=failed.count,
        failed_probability=resting,
        reused_runs=sum(len(each.points) for each in model.earlier),
        spot_checks=model.spot_checks,
        notices=tuple(model.notices),
    )
