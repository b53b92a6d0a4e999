"""The default method's audit: how large it is, and when it sends the method back to learn."""

import math
from dataclasses import dataclass

import numpy as np

from surrel._types import Array
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.active_learning import learn
from surrel.methods.hybrid.adaptive.error_model import judged_pool
from surrel.methods.hybrid.adaptive.state import State
from surrel.methods.hybrid.audit import Audit, Pool, guided_share
from surrel.sampling.density import Isotropic
from surrel.sampling.intervals import Estimate

# The pool's least and usual size, and the coordinates that it may hold, which take 100 MB.
_LEAST_POOL, _USUAL_POOL, _POOL_NUMBERS = 20_000, 80_000, 12_000_000
# The pool's points for each audited one, so that few are drawn twice.
_POOL_PER_RUN = 40
# The pool's own sampling error, as a share of the target CoV. It adds 3% to the total error.
_POOL_SHARE = 0.25
# A pool whose error is more than this share of the target CoV is drawn once more, larger.
_TOO_SMALL = 0.6
# If the pool's own error is near the target CoV, the method aims at this multiple of it instead,
# but at no more than the second number.
_ABOVE_POOL, _WIDEST_AIM = 1.25, 0.2
# The density has lost the failures if it takes this many of its points to give one effective one.
_DEGENERATE = 300
# The points of the pool that a refitted surrogate judges again.
_SECOND_OPINION = 10_000
# Learning goes on if the final pool shows a need of more than this many least audits.
_LEARN_FIRST = 1.5
# A large audit starts with this many runs, which show whether the error model is too cautious.
_FIRST_PART = 100
# The need is a cautious figure, and a smaller audit can be extended, so it starts with this share.
_FIRST_SHARE = 0.7
# An audit that falls short is extended to this share of the target, so that one step is enough.
_NEARLY = 0.96
# Starting again throws away the draws so far, so it must promise to be this many times cheaper.
_CLEAR_SAVING = 1.5


@dataclass(frozen=True)
class Verdict:
    """The end of the loop. With no audit, the surrogate is useless, and sampling is cheaper."""

    estimate: Estimate
    audit: Audit | None = None


def _own_cov(pool: Pool) -> float:
    return math.sqrt(pool.variance) / pool.pf if pool.pf > 0 else 0.0


def degenerate(pool: Pool) -> bool:
    """Whether so few of the pool's points carry pf that its own error can't be told."""
    return pool.pf <= 0 or _own_cov(pool) ** 2 * len(pool.g) > _DEGENERATE


def draw_final_pool(state: State, share: float = 1.0) -> None:
    """`share` is the part of the usual memory that this pool may take."""
    room = max(share * _POOL_NUMBERS / (state.log.dimension + 8), 3 * state.least_audit)
    least = max(_LEAST_POOL, _POOL_PER_RUN * state.least_audit)
    # The small pool may have missed a point of large weight, which the first large pool then shows.
    for _ in range(2):
        precision = _own_cov(state.pool) / (_POOL_SHARE * state.target_cov)
        wanted = len(state.pool.g) * precision**2
        # Beyond the usual size, the pool grows only until its error is half of the target CoV.
        size = int(min(max(min(wanted, _USUAL_POOL), wanted / 4, least), room))
        u = state.density.sample(size, state.rng)
        state.belief = state.surrogate.believe(u)
        state.pool = judged_pool(u, state.density.log_weights(u), state.belief)
        if _own_cov(state.pool) < _TOO_SMALL * state.target_cov or size >= int(room):
            break
    state.aim = max(state.target_cov, min(_ABOVE_POOL * _own_cov(state.pool), _WIDEST_AIM))


def _can_refit(state: State) -> bool:
    sizes = [piece.surface.size for piece in state.surrogate.pieces]
    added = state.log.taught - state.effort.learning.runs
    return max(sizes) + added / len(sizes) < settings.most_runs(state.log.dimension) + _FIRST_PART


def second_opinion(state: State, pool: Pool) -> tuple[Array | None, float]:
    """Refit the surrogate with the audit's runs, and let it judge the audited pool.

    It gives the squared error that it expects of each of the pool's verdicts, or None if it can
    take no more runs. It also gives the audit that it would need itself.
    """
    state.judge_predictions()
    if not _can_refit(state):
        return None, math.inf
    state.surrogate.fit()
    # Only a weighted sum is taken of these, so a part of the pool can stand for the whole.
    size = min(_SECOND_OPINION, len(pool.g))
    u, wrong = pool.points[:size], np.zeros(len(pool.g))
    with np.errstate(divide="ignore"):
        fresh = judged_pool(
            u, np.log(pool.weights[:size] * len(pool.g)), state.surrogate.believe(u)
        )
    agrees = (fresh.g <= 0) == (pool.g[:size] <= 0)
    wrong[:size] = np.where(agrees, fresh.wrong, 1 - fresh.wrong)
    errors = pool.squared_errors(wrong) * (np.arange(len(wrong)) < size) * len(wrong) / size
    return errors, fresh.audit_size(settings.AUDIT_SHARE * state.aim)


def audit(state: State) -> Verdict | None:
    """Audit the surrogate to the target. None says that there is more to learn first."""
    done = state.effort.auditing
    draw_final_pool(state)
    # The larger pool may show doubt that the smaller one missed.
    if state.need > _LEARN_FIRST * settings.LEAST_AUDIT and learn(state):
        return None
    # A density that has lost the failures may find them again, which costs no runs.
    if degenerate(state.pool) and done.densities_lost < settings.MOST_IN_VAIN:
        done.densities_lost += 1
        state.density = Isotropic(state.log.dimension)
        return None
    useless = state.need > settings.MOST_AUDIT or degenerate(state.pool)
    if useless and state.model.remaining > settings.MOST_AUDIT:
        return Verdict(Estimate(state.pool.pf))
    state.model.stage = "audit"
    done.count += 1
    return _extended_to_target(state)


def _extend(state: State, check: Audit, count: float) -> None:
    """Add about `count` draws, and make up for skipped runs and for points drawn twice."""
    model = state.model
    check.extend(state.log.run, max(model.affordable(state.batches(count)), 1), state.rng)
    # A model that nearly always crashes must not be tried for ever.
    while len(check.drawn) + check.skipped < 10 * state.least_audit:
        if (short := min(state.least_audit - check.checked, model.remaining)) <= 0:
            break
        check.extend(state.log.run, int(short), state.rng)


def _can_learn_more(state: State) -> bool:
    """Whether there is room for another batch of learning, and for another audit after it."""
    return (
        _can_refit(state)
        and state.effort.auditing.count < settings.MOST_ROUNDS
        and state.model.remaining >= 2 * state.least_audit + state.batch
    )


def _extended_to_target(state: State) -> Verdict | None:
    """Draw until the CoV is met, or until learning or plain sampling is clearly cheaper."""
    model, pool, need, first = state.model, state.pool, state.need, len(state.log)
    trusting = state.least_audit < settings.SELF_SUFFICIENT
    check = Audit(pool, guided=guided_share(need, state.least_audit), trusting=trusting)
    count = max(
        min(_FIRST_SHARE * need, _FIRST_PART),
        min(need / 2, settings.MOST_AUDIT),
        state.least_audit,
        settings.LEAST_AUDIT,
    )
    while True:
        _extend(state, check, count)
        errors, need_afresh = second_opinion(state, pool)
        found = check.estimate() if errors is None else check.estimate(*check.split(errors))
        cov, drawn = found.cov or math.inf, len(check.drawn)
        model.report(found.pf)
        contradicted = check.contradicted and trusting
        if (not contradicted and cov <= state.aim) or model.remaining < 1:
            # The estimate itself accounts for these runs, also where no surrogate has seen them.
            state.log.cleared[first:], state.log.teaches[first:] = np.inf, errors is not None
            return Verdict(found, check)
        shortfall = min(drawn * ((cov / (_NEARLY * state.aim)) ** 2 - 1), 1e9)
        afresh = _CLEAR_SAVING * (min(need_afresh, need) + state.least_audit)
        if _can_learn_more(state) and (contradicted or shortfall > afresh):
            state.surrogate.contradicted |= contradicted
            return None
        too_large = drawn + shortfall > settings.MOST_AUDIT + 3 * state.audit_samples
        if (contradicted or too_large) and model.remaining > settings.MOST_AUDIT:
            return Verdict(found)
        # Each step adds at least a tenth to the draws, and at most triples them.
        count = min(max(shortfall, settings.LEAST_BATCH, drawn / 10), max(2 * drawn, 1))
