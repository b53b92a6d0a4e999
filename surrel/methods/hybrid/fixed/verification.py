"""What `Hybrid` does after the paper's algorithm: audit it, and recover where that goes badly."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from surrel._types import Array, Indices
from surrel.methods.base import Outcome
from surrel.methods.design_points import on_surrogate as design_points
from surrel.methods.hybrid import fallback
from surrel.methods.hybrid.fixed.audit import Audit, AuditPool
from surrel.methods.hybrid.fixed.calibration import Calibrated
from surrel.methods.hybrid.fixed.correction import Pairs
from surrel.methods.hybrid.fixed.missed_regions import follow_up_calls, missed_regions, probe_count
from surrel.methods.hybrid.probes import NEGLIGIBLE_SHARE, horizon
from surrel.result import Status
from surrel.sampling.density import Outside, effective_size
from surrel.sampling.intervals import Estimate

# The least audit that an interval may rest on.
LEAST_AUDIT = 30
# Rounds of further correction before an audit, and the calls of each.
_TOP_UPS, _TOP_UP = 3, 15
# The least effective number of failures in a pool whose variance is to be believed.
_LEAST_EFFECTIVE = 100
# Where no failure is known, probes look as far out as they would for this pf.
_RAREST = 1e-12
# A follow-up's design point is rough, so a missed region may begin at this share of its distance.
_INSIDE = 0.95


def reserve(dimension: int, audit_samples: int) -> int:
    """The calls that an audit, its probes and a look at two that fail usually take."""
    return 3 * audit_samples + probe_count(dimension) + 2 * follow_up_calls(dimension)


@dataclass(frozen=True)
class _Verdict:
    """An audit of one calibration. `useful` is False where sampling the model would be cheaper."""

    surrogate: Calibrated
    audit: Audit
    found: Estimate
    useful: bool


@dataclass
class Verification:
    """The audit, the probes and the fallback of one run."""

    pairs: Pairs
    corrected: fallback.Corrected
    audit_samples: int
    pool_samples: int
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.model, self.target_cov = self.pairs.model, self.corrected.target_cov
        self._probes = int(min(probe_count(self.model.dimension), self.model.remaining / 4))
        search = follow_up_calls(self.model.dimension)
        self._held = self._probes + (search if search <= self.model.remaining / 5 else 0)

    @property
    def _spare(self) -> float:
        """The calls left, but for the probes and a look at one that fails."""
        return self.model.remaining - self._held

    def _failures(self, radius: float) -> Array:
        """The true failures so far that lie near enough to matter."""
        u, _, g = self.pairs.arrays()
        return u[(g <= 0) & (np.linalg.norm(u, axis=1) < radius - 0.5)]

    def run(self) -> Outcome:
        self.model.stage = "audit"
        if self.corrected.cut_short:
            self._survey()
        verdict = self._audit(self.corrected.pf)
        if verdict.audit.contradicted and self._spare >= LEAST_AUDIT:
            verdict = self._audit(verdict.found.pf or self.corrected.pf)
        audit, found = verdict.audit, verdict.found
        trusted = verdict.useful and not audit.contradicted
        radius = horizon((found.pf if trusted else self.corrected.pf) or _RAREST)
        missed = missed_regions(self.pairs, verdict.surrogate, radius, self._probes, self.rng)
        details = {"audit": audit.summary()} if len(audit.drawn) else {}
        if not audit.pool.pf and not np.any(self.pairs.arrays()[2] <= 0):
            self.model.warn("The true model never failed, so there is no estimate, and no bound.")
            if self.corrected.cut_short:
                return Outcome(Estimate(0.0, None, (0.0, 1.0)), "budget_exhausted", details)
            return Outcome(Estimate(0.0), "no_failure_found", details)
        if trusted and not len(missed):
            if len(audit.drawn) >= LEAST_AUDIT:
                status = self._status(verdict)
                return Outcome(found, status, details, audit.sample(), _regions(verdict))
            self.model.warn("max_calls left too few calls for an audit, so there are no bounds.")
            return Outcome(Estimate(found.pf, None, (0.0, 1.0)), "budget_exhausted", details)
        reason = (
            "The true model fails in a region that the surrogate calls safe."
            if trusted
            else "The audit showed that the surrogate is a poor guide to the true model."
        )
        if outcome := self._fall_back(verdict.surrogate, missed, radius, trusted):
            self.model.warn(f"{reason} The estimate comes from sampling the true model instead.")
            return dataclasses.replace(outcome, details=details | {"fallback": reason})
        self.model.warn(f"{reason} Too few calls were left to sample the true model instead.")
        # A region that was missed can only add to pf.
        sound = trusted and len(audit.drawn) >= LEAST_AUDIT
        low = found.interval[0] if sound and found.interval else 0.0
        best = found.pf or min(audit.pool.pf, 1.0)
        return Outcome(Estimate(best, None, (low, 1.0)), "budget_exhausted", details)

    def _survey(self) -> None:
        """Run points across the final sample. A correction cut short has seen too thin a band."""
        final = self.corrected.final
        rows: Indices = np.flatnonzero(np.isnan(self.corrected.true[: len(final.points)]))
        count = int(min(2 * _TOP_UP, self._spare / 4, self._spare - LEAST_AUDIT, len(rows)))
        if count > 0:
            rows = _spread(rows, final.g, count)
            self.corrected.true[rows] = self.pairs.run(final.points[rows])

    def _calibrated_pool(self, pf: float) -> tuple[Calibrated, AuditPool, Array]:
        """A pool, after more correction where the runs so far don't bracket the threshold."""
        for left in range(_TOP_UPS, -1, -1):
            surrogate = Calibrated(
                self.pairs,
                self.corrected.density,
                horizon(pf or _RAREST),
                self._spare - LEAST_AUDIT,
                self.rng,
            )
            pool, guess = surrogate.pool(self.pool_samples, self.rng)
            gap = np.flatnonzero(surrogate.errors.in_gap(guess))
            if (
                not left
                or self._spare < _TOP_UP + LEAST_AUDIT
                or len(gap) < _TOP_UP
                or pool.weights[gap].sum() <= self.target_cov * pool.pf
            ):
                break
            self.pairs.run(pool.points[_spread(gap, guess, _TOP_UP)])
        return surrogate, pool, guess

    def _audit(self, pf: float) -> _Verdict:
        surrogate, pool, guess = self._calibrated_pool(pf)
        audit, found = Audit(pool), Estimate(min(pool.pf, 1.0), None, (0.0, 1.0))
        # Sampling the true model would reach the target in about this many calls.
        rest = self.corrected.calls_to_complete(self._failures(horizon(pf or _RAREST)))
        worthwhile = min(8 / self.target_cov**2, rest + 2 * self.audit_samples)
        if self._spare < worthwhile:
            worthwhile = math.inf
        wanted: float = self.audit_samples
        while (count := int(min(wanted - len(audit.drawn), self._spare))) > 0:
            audit.extend(self.pairs.answers, count, self.rng)
            wrong = surrogate.fit_errors().wrong(guess, pool.weights * self.pool_samples)
            # Half a disagreement may always lie among the failures that were not drawn.
            found = audit.estimate(
                np.maximum(wrong, 0.5 / max(len(audit.drawn), 1) * (pool.terms != 0))
            )
            self.model.report(found.pf)
            if (
                found.cov is None
                or audit.skipped > len(audit.drawn)
                or (found.pf > 3 * pool.pf and worthwhile < math.inf)
            ):
                return _Verdict(surrogate, audit, found, False)
            own = found.cov**2 - pool.variance / found.pf**2
            if audit.contradicted or own <= (1.1 * self.target_cov) ** 2:
                break
            wanted = len(audit.drawn) * own / self.target_cov**2
            if wanted > worthwhile:
                return _Verdict(surrogate, audit, found, False)
        return _Verdict(surrogate, audit, found, True)

    def _status(self, verdict: _Verdict) -> Status:
        model, pool = self.model, verdict.audit.pool
        if 0 < pool.pf < 0.5 and effective_size(pool.terms) < _LEAST_EFFECTIVE:
            model.warn(
                f"The weights are degenerate: about {effective_size(pool.terms):.0f} points carry "
                "the estimate. Use another family, more samples, or another method."
            )
            return "not_converged"
        if self._spare <= 0 and (verdict.found.cov or 0.0) > 1.2 * self.target_cov:
            model.warn(f"max_calls ended the audit short of a CoV of {self.target_cov:g}.")
            return "budget_exhausted"
        if 2 * self._probes < probe_count(model.dimension):
            model.warn(
                f"max_calls left only {self._probes} probes for regions that the surrogate misses."
            )
        return "ok"

    def _fall_back(
        self, surrogate: Calibrated, missed: Array, radius: float, trusted: bool
    ) -> Outcome | None:
        model = self.model
        model.stage = "fallback"
        if outcome := self.corrected.completed(model, np.vstack([missed, self._failures(radius)])):
            return outcome
        if model.remaining < fallback.LEAST_CALLS:
            return None
        points = np.vstack([missed, surrogate.design_points])
        parts = [self.corrected.density]
        if len(points):
            parts.append(design_points.density_at(points))
        if len(missed):
            # A missed region may surround the origin, and no design point leads to all of that.
            parts.append(
                Outside(model.dimension, _INSIDE * float(np.linalg.norm(missed, axis=1).min()))
            )
        return fallback.sample_model(model, parts, self.target_cov, self.rng, search=not trusted)


def _spread(rows: Indices, values: Array, count: int) -> Indices:
    """`count` of the rows, at even steps in the order of their values."""
    ranked = rows[np.argsort(values[rows], kind="stable")]
    return ranked[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]


def _regions(verdict: _Verdict) -> list[tuple[float, Array]]:
    points, pool = verdict.surrogate.design_points, verdict.audit.pool
    if not len(points) or not 0 < pool.pf < 0.5:
        return []
    owners = design_points.region_of(points, pool.points)
    shares = np.bincount(owners, pool.terms, len(points)) / pool.pf
    return [
        (share, u) for share, u in zip(shares, points, strict=True) if share >= NEGLIGIBLE_SHARE
    ]
