"""Where the default method stands. The stages read this, decide, and run the model."""

import math

import numpy as np

from surrel._types import Array
from surrel.methods.hybrid import probes
from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.biasing_density import steer
from surrel.methods.hybrid.adaptive.effort import Auditing, Effort
from surrel.methods.hybrid.adaptive.error_model import judged_pool
from surrel.methods.hybrid.adaptive.regions import rough_design_points
from surrel.methods.hybrid.adaptive.run_log import RunLog
from surrel.methods.hybrid.adaptive.surrogate import Belief, Surrogate
from surrel.methods.hybrid.audit import Pool
from surrel.sampling.density import Density, Isotropic

# The share of `max_calls` that is kept for the audit, and the share that an audit may take if the
# user has asked for its size.
_AUDIT_RESERVE, _ASKED_RESERVE = 0.25, 0.75
# The share of `max_calls` that is left for new runs, however many earlier runs there are.
_LEAST_NEW = 0.1
# A surrogate has predicted a batch well if three in four errors are under this many of its standard
# deviations. For a calibrated one, that quartile is 1.15.
_WELL_PREDICTED = 2.0
# A surrogate whose doubt is under this share of pf counts as an exact fit, and needs no such test.
_EXACT = 0.01
# A value that is off by this many standard deviations is an outlier, and may lie beyond a switch.
_OUTLIER = 10.0


class State:
    """The runs, the surrogate, and what it now says of failure.

    Attributes
    ----------
    density, pool, belief
        The biasing density, a sample of it, and the surrogate's verdicts on that sample.
    horizon
        The distance beyond which a failure region is negligible beside the present estimate.
    aim
        The CoV to work for: the target, unless no pool that fits in memory can reach that.
    """

    pool: Pool
    belief: Belief
    design_points: Array

    def __init__(
        self,
        log: RunLog,
        target_cov: float,
        batch: int,
        audit_samples: int,
        rng: np.random.Generator,
    ) -> None:
        self.log, self.model, self.rng = log, log.model, rng
        self.surrogate, self.effort = Surrogate(log, rng), Effort()
        self.target_cov = self.aim = target_cov
        self.batch, self.audit_samples = batch, audit_samples
        self.budget = self.model.remaining
        wanted = self.batches(max(audit_samples, settings.LEAST_AUDIT))
        share = _ASKED_RESERVE if audit_samples > settings.LEAST_AUDIT else _AUDIT_RESERVE
        # Earlier runs count as spent, so they leave more of the rest to the audit.
        most = min(share * (self.budget + log.taught), (1 - _LEAST_NEW) * self.budget)
        self.least_audit = int(min(wanted, most))
        self.density: Density = Isotropic(log.dimension)
        self.horizon = settings.SEARCH_RADII[0] + 1
        self._planes = probes.draw_planes(log.dimension, rng)
        self._judged = 0

    def start_afresh(self) -> None:
        """Forget the surrogate and what was tried with it, but keep the runs."""
        self.surrogate, self.density = Surrogate(self.log, self.rng), Isotropic(self.log.dimension)
        self.effort = Effort(auditing=Auditing(self.effort.auditing.count))

    def batches(self, count: float) -> int:
        """The count, rounded up to whole batches."""
        return self.batch * math.ceil(count / self.batch)

    def assess(self) -> None:
        """Refit the surrogate, and steer the biasing density to where it may fail."""
        learning = self.effort.learning
        self.judge_predictions()
        self.surrogate.fit()
        self.design_points = rough_design_points(self.surrogate)
        learning.fits, learning.runs = learning.fits + 1, self.log.taught
        # Searching the surrogate for further regions takes time, so every second fit leaves it out.
        radius = self.horizon if learning.fits % 2 else None
        self.density, u, log_weights, self.belief = steer(
            self.surrogate, self.density, self.design_points, radius, self.rng
        )
        self.pool = judged_pool(u, log_weights, self.belief)
        if self.predicts_failure:
            self.horizon = probes.horizon(self.pool.pf)
            self.model.report(min(self.pool.pf, 1.0))

    def judge_predictions(self) -> None:
        """Compare the latest runs with what the surrogate expected, before it learns from them."""
        log, rows = self.log, np.arange(self._judged, len(self.log))
        self._judged = len(log)
        rows = rows[np.isfinite(log.g[rows]) & (log.cleared[rows] == 0)]
        if not self.surrogate.pieces or not len(rows):
            return
        belief = self.surrogate.believe(log.points[rows])
        errors = np.abs(log.g[rows] - belief.g)
        deviations = errors * np.abs(belief.score) / np.abs(belief.g)
        outliers = (deviations > _OUTLIER) & (errors > settings.MATERIAL * log.typical_g)
        if outliers.any() and self.tested:
            self.effort.explaining.outlier = int(rows[np.argmax(deviations * outliers)])
        if self.model.stage in ("learning", "audit"):
            well = np.quantile(deviations, 0.75) < _WELL_PREDICTED
            self.effort.learning.predicted_well = bool(well)

    @property
    def predicts_failure(self) -> bool:
        return self.pool.pf > settings.LEAST_PF

    @property
    def worth_an_audit(self) -> bool:
        """Whether there is an estimate to check: a run has failed, or the surrogate is good."""
        believable = self.log.failures.any() or self.need <= settings.MOST_AUDIT
        return bool(self.predicts_failure and believable)

    @property
    def need(self) -> float:
        """The audit that the present surrogate would need, by its own error model."""
        return self.pool.audit_size(settings.AUDIT_SHARE * self.aim)

    @property
    def noise_need(self) -> float:
        """The audit that the model's own noise would need, however good the surrogate were."""
        return self.pool.without_doubt().audit_size(settings.AUDIT_SHARE * self.aim)

    @property
    def exact(self) -> bool:
        return self.pool.doubt <= _EXACT * self.pool.pf

    @property
    def tested(self) -> bool:
        """Whether a small `need` can be believed: the fit is exact, or has predicted runs well."""
        return self.effort.learning.predicted_well or self.exact

    @property
    def spare(self) -> float:
        """The calls that are not kept back for the audit."""
        reserve = min(self.need, _AUDIT_RESERVE * self.budget, settings.MOST_AUDIT)
        return self.model.remaining - max(self.least_audit, reserve)

    @property
    def beta(self) -> float:
        """The reliability index that goes with the horizon."""
        return probes.beta_at(self.horizon)

    def search(self, reach: float) -> probes.Search:
        """A round of probes out to `reach`, given the runs and the regions so far."""

        def scores(u: Array) -> Array:
            return self.surrogate.believe(u).score

        safe = self.log.safe_points
        return probes.Search(scores, self.design_points, safe, self._planes, reach, self.rng)

    def thoroughness(self) -> float:
        """The share of hidden planes, each as likely as pf, that a run would have met."""
        return self.search(self.horizon).thoroughness(self.beta)

    def unexplained(self) -> list[int]:
        """The failed runs that nothing accounts for. The one nearest to the origin comes first."""
        log = self.log
        rows = np.flatnonzero(
            (log.g <= 0) & (((log.cleared < self.horizon) | log.teaches) & log.trusted)
        )
        rows = rows[~self.surrogate.explains(rows)] if len(rows) else rows
        return rows[np.argsort(np.sum(log.points[rows] ** 2, axis=1))].tolist()
