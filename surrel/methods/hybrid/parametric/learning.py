"""Active learning for several cases at once."""

from collections.abc import Sequence

import numpy as np

from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.acquisition import choose_batch
from surrel.methods.hybrid.adaptive.active_learning import START_UP, batch_size
from surrel.methods.hybrid.adaptive.surrogate import Belief
from surrel.methods.hybrid.audit import Pool
from surrel.methods.hybrid.parametric.cases import Case, run_together

# A fifth of an audit's runs are drawn without regard to the surrogate's error estimate, so the
# audit needs 1 / 0.8 times as many.
_UNGUIDED = 1.25
# The points of each case's pool among which a batch is chosen.
_POINTS = 4000


def draws_needed(case: Case, pool: Pool | None = None) -> float:
    """The audit runs that this value needs, if the surrogate's error estimate is right."""
    pool = pool or case.pool
    if pool.pf <= 0:
        return np.inf
    return _UNGUIDED * (min(pool.doubt / pool.pf, 1e3) / (settings.AUDIT_SHARE * case.aim)) ** 2


def _batch(cases: Sequence[Case], stakes: np.ndarray, count: int) -> list[tuple[Case, np.ndarray]]:
    """The points, among all cases, that remove the most doubt."""
    shared, parts = cases[0].shared, []
    for number, (case, stake) in enumerate(zip(cases, stakes, strict=True)):
        pool, rows = case.pool, np.arange(min(len(case.pool.g), _POINTS))
        # The surrogate reads only the leading columns, so two more can say whose point it is.
        w = np.column_stack([case.model.lift(pool.points[rows]), 0 * rows + number, rows])
        weights = stake * pool.weights[rows] * len(pool.g) / len(rows) / pool.pf
        beliefs = (values[rows] for values in vars(case.belief).values())
        parts.append((w, weights, pool.g[rows], pool.wrong[rows], *beliefs))
    joined = [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
    w, _ = choose_batch(shared.surrogate, Pool(*joined[:4]), Belief(*joined[4:]), count, shared.rng)
    numbers, rows = w[:, -2:].astype(int).T
    return [(cases[i], cases[i].pool.points[rows[numbers == i]]) for i in np.unique(numbers)]


def learn_together(cases: Sequence[Case], draws: float, tested: bool) -> list[Case]:
    """Run one more batch, unless enough is known. Returns the cases at which it ran points.

    `draws` is the least audit at each value. As in the default method, learning goes on while it
    saves more runs in the audits than it costs.
    """
    shared = cases[0].shared
    taught = shared.log.taught
    excess = np.array(
        [draws_needed(case) - draws_needed(case, case.pool.without_doubt()) for case in cases]
    )
    beyond = taught - shared.joint.learnt - START_UP
    small = np.maximum(excess - draws / 2, 0).sum() <= max(beyond / 2, 0)
    if small and (tested or beyond > START_UP):
        return []
    count = int(min(batch_size(cases[0], taught), *(case.spare for case in cases)))
    if count < 1 or taught >= settings.most_runs(shared.joint.learnt):
        return []
    requests = _batch(cases, np.sqrt(np.maximum(excess, 0) + 1e-6), count)
    shared.model.stage = "learning"
    run_together(requests)
    return [case for case, _ in requests]
