"""One audit, spread over the values of a sweep.

Each value has its own pool, its own random draws and its own correction, so each estimate is
unbiased as a single one is. What the values share is the check of the error model: a draw that
contradicts it at one value sends all of them back to learn.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel.methods.hybrid.adaptive import settings
from surrel.methods.hybrid.adaptive.auditing import Verdict, second_opinion
from surrel.methods.hybrid.audit import Audit, guided_share
from surrel.methods.hybrid.parametric.cases import Case, run_together
from surrel.methods.hybrid.parametric.learning import draws_needed

# The least audit runs at each value: one on each side of the limit state. And the least in all:
# those of two single audits, as if one were made at each end of the range.
_LEAST_EACH, _LEAST_IN_ALL = 2, 2 * settings.LEAST_AUDIT
# A large audit starts with this many runs at a value, which show whether it has to be that large.
_FIRST_PART = 60


def least_draws(values: int, audit_samples: int) -> int:
    """The least audit at each value. One that the user has raised holds for every value."""
    if audit_samples > settings.LEAST_AUDIT:
        return audit_samples
    return min(max(round(_LEAST_IN_ALL / values), _LEAST_EACH), settings.LEAST_AUDIT)


class SpreadAudit(Audit):
    """One value's part of the audit. A contradiction at any value counts at all of them."""

    contradicted_elsewhere = False

    @property
    def contradicted(self) -> bool:
        return self.contradicted_elsewhere or super().contradicted

    def summary(self) -> dict[str, Any]:
        found = super().summary() | {"points_elsewhere": self.elsewhere}
        if self.trusting and self.elsewhere:
            found["sentence"] = (
                f"{self.checked:,} random runs were made at this value, and {self.elsewhere:,} "
                "checked the same surrogate at the others. The interval also depends on the "
                "surrogate's own error estimate; a larger audit_samples checks more at each "
                "value."
            )
        return found


def _affordable(wanted: list[float], case: Case) -> list[int]:
    """Whole numbers of draws, which add up to whole batches if the budget has room."""
    counts = np.ceil(wanted).astype(int)
    total = case.model.affordable(case.batches(counts.sum()))
    # Shares are rounded so that they keep their sum.
    edges = np.round(np.cumsum(counts) / counts.sum() * total).astype(int)
    return np.diff(edges, prepend=0).tolist()


def _extend(cases: Sequence[Case], audits: Sequence[Audit], wanted: list[float]) -> None:
    shared = cases[0].shared
    counts = _affordable(wanted, cases[0])
    work = [
        (case, audit, *audit.draw(count, shared.rng))
        for case, audit, count in zip(cases, audits, counts, strict=True)
        if count
    ]
    if work:
        found = run_together([(case, audit.pool.points[new]) for case, audit, _, new in work])
        for (_, audit, drawn, new), g in zip(work, found, strict=True):
            audit.record(drawn, new, g)
    total = sum(len(audit.drawn) for audit in audits)
    for audit in audits:
        audit.elsewhere = total - len(audit.drawn)


def _shortfall(case: Case, audit: Audit, cov: float, least: int) -> float:
    """The further draws that this value needs."""
    drawn = len(audit.drawn)
    if drawn + audit.skipped > settings.MOST_AUDIT + 3 * least:
        return 0.0
    # An estimate needs one run that confirms failure at its own value.
    unconfirmed = not np.any(case.log.g <= 0) and drawn < settings.LEAST_AUDIT
    wanted: float = max(
        least - audit.checked if drawn < 10 * least else 0, _LEAST_EACH * unconfirmed
    )
    if cov > case.aim:
        wanted = max(wanted, min(drawn * ((cov / (0.93 * case.aim)) ** 2 - 1), 1e9) if drawn else 1)
    return wanted


def audit_together(cases: Sequence[Case], least: int) -> list[Verdict] | None:
    """Audit each case until its CoV meets the target.

    Returns None if the surrogate should learn more first.
    """
    shared, model = cases[0].shared, cases[0].shared.model
    model.stage = "audit"
    needs = [draws_needed(case) for case in cases]
    trusting = least < settings.SELF_SUFFICIENT
    audits = [
        SpreadAudit(case.pool, guided=guided_share(need, least), trusting=trusting)
        for case, need in zip(cases, needs, strict=True)
    ]
    wanted = [max(min(need, _FIRST_PART), least) for need in needs]
    for case in cases:
        case.effort.auditing.count += 1
    while True:
        _extend(cases, audits, wanted)
        verdicts, wanted, afresh = [], [], 0.0
        for case, audit in zip(cases, audits, strict=True):
            case.catch_up()
            errors = second_opinion(case, audit.pool)[0]
            found = audit.estimate() if errors is None else audit.estimate(*audit.split(errors))
            verdicts.append(Verdict(found, audit))
            wanted.append(_shortfall(case, audit, found.cov or math.inf, least))
            afresh += least + draws_needed(case, audit.pool.without_doubt())
        contradicted = trusting and any(audit.contradicted for audit in audits)
        can_learn = (
            cases[0].effort.auditing.count < settings.MOST_ROUNDS
            and shared.log.taught < settings.most_runs(shared.joint.learnt)
            and model.remaining >= 2 * least * len(cases)
        )
        if can_learn and (contradicted or sum(wanted) > 3 * afresh):
            shared.surrogate.contradicted |= contradicted
            return None
        for audit in audits:
            audit.contradicted_elsewhere = contradicted
        if (contradicted or not any(wanted)) and model.remaining > settings.MOST_AUDIT:
            # A verdict with no audit sends its value to an estimate of its own.
            return [
                Verdict(each.estimate)
                if contradicted or (each.estimate.cov or 1) > case.aim
                else each
                for each, case in zip(verdicts, cases, strict=True)
            ]
        if not any(wanted) or model.remaining < 1:
            return verdicts
        both = zip(wanted, audits, strict=True)
        wanted = [min(count, max(2 * len(audit.drawn), least)) for count, audit in both]
