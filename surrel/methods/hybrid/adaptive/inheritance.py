"""Runs from earlier analyses. They may teach the surrogate, since only fresh runs test it.

A run of this very model counts as the method's own. Any other, such as an imported one, stays only
if the model gives the same values at a few of its points, and until a failure point is a surprise.
"""

import math

import numpy as np

from surrel.evaluation.evaluator import Runs
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.surrogate import Surrogate

# The most old runs that are looked at. If there are more, those nearest to the limit state count.
_MOST = 2000
# A run that lies farther out than this, plus the usual spread of the other variables, was a probe.
# It would mislead the surrogate about the region that matters.
_REACH = 7.0
# Values are the same if they differ by less than this share of a typical margin, which moves a
# usual pf by about a tenth. The audit corrects what is left.
_SAME = 0.005
# Runs of this very model are enough by themselves if they are this many times an initial design.
_ENOUGH_DESIGNS = 4
# Old runs may take about this share of a surface's room, which leaves the rest for new ones.
_ROOM = 1 / 3


def inherit(log: RunLog, batch: int) -> None:
    """Put the model's earlier runs into the log, and choose those that teach the surrogate."""
    for old in log.model.earlier:
        g = log.model.system.margin(old.runs.components)
        kept = np.sort(np.argsort(np.abs(g), kind="stable")[:_MOST])
        outputs = {name: values[kept] for name, values in old.runs.outputs.items()}
        u = old.points[kept] if log.basis is None else old.points[kept] @ log.basis
        rows = log.keep(u, Runs(old.runs.components[kept], outputs), teach=False)
        log.trusted[rows] = old.trusted
    log.inherited = len(log)
    reach = math.hypot(_REACH, 1.5 * math.sqrt(log.dimension))
    rows = np.flatnonzero((np.linalg.norm(log.points, axis=1) < reach) & ~np.isnan(log.g))
    # With enough runs of this very model, others can only mislead.
    if np.count_nonzero(log.trusted[rows]) >= _ENOUGH_DESIGNS * (
        log.dimension + settings.WIDE_RUNS
    ):
        rows = rows[log.trusted[rows]]
    # Half of the room goes to the runs nearest to the limit state, and half evenly to the rest.
    half = int(_ROOM * (settings.MOST_RUNS + log.dimension) / 2) + log.dimension
    rows = rows[np.argsort(np.abs(log.g[rows]), kind="stable")]
    log.teaches[rows[:half]] = True
    log.teaches[rows[half :: max(math.ceil(len(rows) / half) - 1, 1)]] = True
    if np.any(log.teaches & ~log.trusted):
        log.model.stage, count = "design", max(settings.LEAST_BATCH, batch)
        if log.model.remaining < count + settings.LEAST_BUDGET or not _borne_out(log, count):
            _disown(log)


def _borne_out(log: RunLog, count: int) -> bool:
    """Run some of the untrusted points again, and say whether the model gives their values.

    A quarter are those nearest to the limit state, where a difference matters most. The others are
    the farthest safe ones, which also serve the search.
    """
    rows = np.flatnonzero(log.teaches & ~log.trusted)
    rows = rows[np.argsort(np.abs(log.g[rows]), kind="stable")][: (count + 3) // 4]
    safe = np.setdiff1d(np.flatnonzero(~log.trusted & (log.g > 0)), rows)
    far = safe[np.argsort(-np.sum(log.points[safe] ** 2, axis=1))]
    rows = np.append(rows, far[: count - len(rows)])
    tolerance, old = _SAME * log.typical_g, log.g[rows]
    fresh = log.try_runs(log.points[rows])
    log.teaches[fresh], log.teaches[rows] = log.teaches[rows], False
    answered = ~np.isnan(log.g[fresh])
    same = np.allclose(log.g[fresh][answered], old[answered], _SAME, tolerance)
    return bool(answered.any() and same)


def _disown(log: RunLog) -> None:
    count = np.count_nonzero(~log.trusted)
    log.teaches &= log.trusted
    log.model.warn(
        f"Fresh runs did not bear out {count:,} earlier runs that were imported or came from "
        "another version of the model, so the surrogate has dropped those."
    )


def doubt(surrogate: Surrogate) -> None:
    """After a surprise, drop the runs that may be another model's, if enough others are left."""
    log = surrogate.log
    if np.any(log.teaches & ~log.trusted):
        _disown(log)
        surrogate.forget()
