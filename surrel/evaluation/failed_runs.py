"""The runs that gave no answer, and the probability of the region in which they lie."""

import numpy as np

from surrel._types import Array, Mask
from surrel.errors import ModelError
from surrel.evaluation.skipped import SkippedRuns
from surrel.problem.problem import ON_ERROR
from surrel.result import Sample

# When this many runs have failed and none has worked, the model is taken to be broken. If even 5%
# of its runs worked, this would happen in under 1% of analyses.
_HOPELESS = 100


class FailedRuns:
    """Keeps count for a problem whose `on_error` is not "stop"."""

    def __init__(self, policy: str) -> None:
        self.policy, self.margin = policy, ON_ERROR[policy]
        self.count = 0
        self.skipped = SkippedRuns()
        self._any_worked = False
        self._first: ModelError | None = None
        # The policy gives a failed run an infinite margin. At these points a run that worked gave
        # that same margin, so it must not be taken for a failed one.
        self._truly_infinite: set[bytes] = set()

    def add(self, u: Array, g: Array, failed: Mask, first: ModelError | None) -> None:
        """Note a batch, with the error of its first failed run."""
        self.count += int(failed.sum())
        self._any_worked |= not failed.all()
        self._first = self._first or first
        self._truly_infinite.update(row.tobytes() for row in u[(g == self.margin) & ~failed])
        if self.policy == "skip":
            self.skipped.add(u, g)
        if self.count >= _HOPELESS:
            self.require_success()

    def genuine(self, u: Array) -> Mask:
        """Where a run worked, and gave the infinite margin that also stands for a failed run."""
        return np.array([row.tobytes() in self._truly_infinite for row in u], dtype=bool)

    def require_success(self) -> None:
        """Refuse to give a probability for a model that has never worked."""
        if self._first is not None and not self._any_worked:
            message = f"Every one of {self.count:,} runs failed. The first: {self._first}"
            raise ModelError(message, self._first.point) from self._first.__cause__

    def probability(self, sample: Sample | None) -> float | None:
        """The weight of the sample's points that stand for failed runs, if the sample tells."""
        if sample is None or not self.count or self.policy == "skip":
            return None
        rows = np.flatnonzero(sample.g == self.margin)
        if self._truly_infinite and len(rows):
            rows = rows[~self.genuine(sample.points[rows])]
        if not len(rows) and self.margin > sample.ceiling:
            return None
        return min(float(sample.weights[rows].sum()), 1.0)

    def sentence(self, calls: int, pf: float, probability: float | None) -> str:
        """The warning on the failed runs, with what they could do to pf."""
        if self.policy == "skip":
            return f"{self.count:,} of {calls:,} runs gave no answer and were skipped."
        head = f"{self.count:,} of {calls:,} runs gave no answer and were counted as {self.policy}."
        if probability is None:
            other = "safe" if self.policy == "failure" else "failure"
            return (
                f"{head} This method can't tell how much probability rests on them: compare with "
                f'on_error = "{other}".'
            )
        if not probability:
            return f"{head} None is in the final sample, so little probability rests on them."
        other_way = max(pf - probability, 0) if self.policy == "failure" else pf + probability
        return (
            f"{head} A probability of about {probability:.2g} rests on them: counted the other "
            f"way, pf would be about {min(other_way, 1):.2g}."
        )
