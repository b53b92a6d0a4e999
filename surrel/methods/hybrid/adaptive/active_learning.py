"""The stage of active learning, and the rules that say when it has done enough or is stuck."""

from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.acquisition import choose_batch
from surrel.methods.hybrid.adaptive.probing import probes_due
from surrel.methods.hybrid.adaptive.state import State

# Learning ends once the audit that is needed is this small. That is well under the least audit,
# since a surrogate that was fitted to few runs is often a few times too sure of itself.
SMALL_AUDIT = 8
# The runs, beyond one for each variable, that any surrogate needs before its errors shrink
# steadily. After as many again, it is believed even if it has not predicted a batch well.
START_UP = 32
# Learning is far from done if the audit would need this many times the runs so far.
_FAR_FROM_DONE = 10
# Noise excuses this many times the audit that it needs by itself. A rough surrogate takes its own
# misfit for noise, so that audit is counted only up to twice the runs so far.
_NOISE_EXCUSES = 4
# The share of `max_calls` that learning leaves for probes, at most.
_PROBE_RESERVE = 0.2
# The most runs that all surfaces together learn from.
_MOST_TAUGHT = 2000


def batch_size(state: State, taught: int) -> int:
    """The runs in the next batch, after `taught` runs."""
    return state.batches(max(settings.BATCH_GROWTH * taught - 1, settings.LEAST_BATCH))


def far_from_done(state: State) -> bool:
    """Whether the audit would need many times the runs so far, and not because of noise."""
    runs = state.log.taught
    return state.need > _FAR_FROM_DONE * runs + _NOISE_EXCUSES * min(state.noise_need, 2 * runs)


def struggling(state: State) -> bool:
    """Whether a smooth model would have been learnt by now, and this one is far from it."""
    surfaces = [piece.surface for piece in state.surrogate.pieces]
    # A run that gives only a verdict counts as half of one that gives a value.
    runs = max((each.on.sum() + each.size) / 2 for each in surfaces)
    return bool(runs >= 2 * state.log.dimension + settings.PATIENCE and far_from_done(state))


def _learnt_enough(state: State) -> bool:
    """Whether another batch would cost more runs than it saves the audit.

    After n runs beyond the start-up, the audit needs about c / n^2 runs. The sum of both is least
    when the audit is n / 2. Under noise the need falls as c / n, and the best audit is n.
    """
    if not state.predicts_failure:
        return False
    noise, beyond = state.noise_need, state.log.taught - state.log.dimension - START_UP
    small = state.need <= max(SMALL_AUDIT, noise + max(beyond / 2, min(beyond, noise), 1))
    return small and (state.tested or beyond > START_UP)


def learn(state: State, *, regardless: bool = False) -> bool:
    """Run one more batch where the learning function points, unless enough is known."""
    log = state.log
    if not regardless and (not log.failures.any() or _learnt_enough(state)):
        return False
    spare = state.spare - min(probes_due(state), _PROBE_RESERVE * state.budget)
    count = int(min(batch_size(state, log.taught), spare))
    largest = max(piece.surface.size for piece in state.surrogate.pieces)
    if count < 1 or largest >= settings.most_runs(log.dimension) or log.taught >= _MOST_TAUGHT:
        return False
    u, gain = choose_batch(state.surrogate, state.pool, state.belief, count, state.rng)
    # In a subspace, the directions that are left out act as noise, which no run explains.
    if log.basis is not None and not regardless and state.need * gain < count:
        return False
    state.model.stage = "learning"
    log.run(u)
    return True
