"""The outcome of a cross-entropy run: its estimate, its status and its warnings."""

import numpy as np

from surrel.evaluation.evaluator import Evaluator
from surrel.methods.base import Outcome
from surrel.result import Sample, Status
from surrel.sampling.cross_entropy.final import LEAST_EFFECTIVE, Final, overlooked
from surrel.sampling.cross_entropy.levels import LEAST_PROBABILITY, Path
from surrel.sampling.density import effective_size
from surrel.sampling.intervals import Estimate, binomial, importance

# With more variables than this, degenerate weights are probably due to the dimension.
_MANY_VARIABLES = 20

_ENDINGS = {
    "stalled": "The levels stalled short of failure.",
    "vanished": f"The levels ended at a probability under {LEAST_PROBABILITY:g}.",
    "max_levels": "max_levels ended the levels short of failure.",
    "budget": "max_calls ended the levels short of failure.",
}


def _without_estimate(model: Evaluator, path: Path, final: Final) -> tuple[Estimate, Status]:
    """What is known when the final sample holds no failure of any weight."""
    crude = path.crude if path.levels or path.caveat else binomial(0, max(len(final.g), 1))
    if path.failures_seen or np.any(final.g <= 0):
        model.warn(
            "Failures were seen, but the final density does not cover them, so only the first "
            "level's bounds are known. Use more samples, or another method."
        )
        return crude or Estimate(0.0), "not_converged"
    model.warn("No point failed, so there is no estimate. The bound is that of plain sampling.")
    return crude or Estimate(0.0), "no_failure_found"


def _breakdown(model: Evaluator, path: Path, final: Final, found: Estimate) -> str | None:
    """Why the interval can't be trusted, if there is a sign of it."""
    size = effective_size(final.terms)
    if size < LEAST_EFFECTIVE:
        advice = "Use more samples, or another method"
        if model.dimension > _MANY_VARIABLES:
            advice += ": 'subset', or with a gradient 'icered', suits this many variables"
        return f"The weights are degenerate: about {size:.0f} points carry the estimate. {advice}."
    # The missed probability matters if it exceeds the interval's half-width, about 2 CoV x pf.
    if not path.caveat and overlooked(path, final) > 2 * (found.cov or 0.0) * found.pf:
        return (
            "An earlier level saw failures in a region that the final density hardly reaches, so "
            "the estimate may be too low. Use a mixture, more samples, or another method."
        )
    return None


def conclude(model: Evaluator, path: Path, final: Final) -> Outcome:
    """The estimate from a final sample of `path.density`, with its status and warnings."""
    found = importance(final.terms, len(final.g))
    status: Status = "ok"
    if not found.pf:
        found, status = _without_estimate(model, path, final)
    elif reason := _breakdown(model, path, final, found):
        status = "not_converged"
        model.warn(reason)
        if path.crude and path.crude.interval and found.pf < path.crude.interval[0]:
            found = path.crude
            model.warn("The first level's plain sampling rules that estimate out, and replaces it.")
    elif path.caveat:
        status = "approximate" if path.ending == "reached" else "not_converged"
    for sentence in (path.caveat, path.advice):
        if sentence:
            model.warn(sentence)
    # A density that stopped short covers more than the failure domain, and is only less precise.
    if path.ending != "reached" and status != "ok":
        model.warn(_ENDINGS[path.ending])
    if final.limit == "max_calls" or (final.limit and status == "ok"):
        model.warn(f"{final.limit} cut the final sample short, at {len(final.g):,} points.")
        status = "budget_exhausted"
    elif path.ending == "budget" and status != "ok":
        status = "budget_exhausted"
    model.report(found.pf)
    kept = len(final.points)
    weights = np.exp(final.log_weights[:kept]) / max(kept, 1)
    details = {"levels": path.levels, "effective_failures": effective_size(final.terms)}
    return Outcome(found, status, details, Sample(final.points, weights, final.g[:kept]))
