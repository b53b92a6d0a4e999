"""Runs one or two stored points again, to see whether the model still gives what it gave."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from surrel._types import Array
from surrel.evaluation.recent import stacked
from surrel.evaluation.store.runs import StoredRun
from surrel.evaluation.tasks import Finished, has_nan
from surrel.problem.model import Outputs

# The runs to check are chosen among the newest: at most this many runs, and this many numbers.
_MOST_RUNS, _MOST_NUMBERS = 2000, 2**22
# The relative difference that rounding can cause in a number that is printed with six digits.
_LAST_DIGIT = 2e-5
# An output that moves by this share of its spread moves beta by about 0.002, and pf by 1%.
_HARMLESS = 1e-3
# A solver that does not repeat itself may differ from a stored run by this many times what two
# fresh runs differ by. With normal noise, about one such check in a hundred is a false alarm.
_NOISE_FACTOR = 60
# Beyond this share of its spread, a difference in an output that matters is never just noise.
_MOST_NOISE = 0.1
# A value that should be zero keeps this share of the output's size, but no more than _MOST_RESIDUE.
_RESIDUE, _MOST_RESIDUE = 1e-12, 1e-6


def sample(newest_first: Iterable[StoredRun]) -> list[StoredRun]:
    """The newest runs, as many as the limits allow."""
    runs, numbers = [], 0
    for run in newest_first:
        runs.append(run)
        numbers += run.size
        if len(runs) == _MOST_RUNS or numbers > _MOST_NUMBERS:
            break
    return runs


def _joined(values: Sequence[Outputs]) -> Outputs:
    return stacked(values, [1] * len(values))


def _nearest_pair(some: list[StoredRun], others: list[StoredRun]) -> list[StoredRun]:
    """One run of each list, whose inputs differ least in units of their spread."""
    from scipy.spatial import distance

    rows = [[np.zeros(1), *map(np.ravel, run.inputs.values())] for run in (*some, *others)]
    x = np.array([np.concatenate(row) for row in rows])
    x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)
    gaps = distance.cdist(x[: len(some)], x[len(some) :])
    first, second = np.unravel_index(np.argmin(gaps), gaps.shape)
    return [some[first], others[second]]


@dataclass
class Verdict:
    """The outcome of a spot check.

    `fault` says how a run differed, or is None. `failures_hold` is False if a run that had failed
    now works. `pieces` are the fresh runs.
    """

    fault: str | None = None
    failures_hold: bool = True
    pieces: list[Finished] = field(default_factory=list)


@dataclass(frozen=True)
class SpotCheck:
    """How one analysis checks stored runs.

    Attributes
    ----------
    run
        Runs the model at some points, given their inputs and their number.
    margins
        g for runs, given their inputs, outputs and number.
    needed
        The outputs that the analysis reads, or None for all.
    together
        Whether two runs take no longer than one.
    failures_too
        Whether a stored failure should fail again. A crash by chance need not.
    """

    run: Callable[[Outputs, int], list[Finished]]
    margins: Callable[[Outputs, Outputs, int], Array] | None = None
    needed: Collection[str] | None = None
    together: bool = False
    failures_too: bool = False

    def __call__(
        self, good: list[StoredRun], oldest: StoredRun | None, failed: list[StoredRun]
    ) -> Verdict:
        """`failed` are the failed runs that would be replayed."""
        verdict, outputs = Verdict(), _joined([run.outputs for run in good])
        chosen = self._telling(good, oldest, outputs) if good else failed[:1]
        if good and failed and self.failures_too:
            chosen = [chosen[0], _nearest_pair(failed, good)[0]]
        fresh = self._again(chosen, verdict) if self.together else []
        for at, run in enumerate(chosen):
            piece = fresh[at] if fresh else self._again([run], verdict)[0]
            if run.error is not None:
                verdict.failures_hold = piece.error is not None
            elif fault := self._fault(run, piece, outputs, verdict):
                verdict.fault = fault
                break
        return verdict

    def _telling(
        self, good: list[StoredRun], oldest: StoredRun | None, outputs: Outputs
    ) -> list[StoredRun]:
        """The two runs that are most likely to show a change of the model that matters.

        One is the run nearest to the limit state, where a change moves pf most. The other is the
        oldest run, which shows an edit that was made unnoticed in the middle of an analysis.
        """
        inputs = _joined([run.inputs for run in good])
        g = self.margins(inputs, outputs, len(good)) if self.margins else np.zeros(len(good))
        g = np.where(np.isnan(g), np.inf, g)
        failing = g <= 0
        if len(np.unique(g)) == 2 and failing.any() and not failing.all():
            # A model that gives only pass or fail shows a change best at the border between the
            # two.
            sides = ([good[at] for at in np.flatnonzero(side)] for side in (failing, ~failing))
            return _nearest_pair(*sides)
        # A run at which the structure fails is preferred: it has used more of the model's code.
        ranked = [good[at] for at in np.lexsort((np.abs(g), ~failing))]
        others = [run for run in (oldest, *ranked) if run and run.number != ranked[0].number]
        return [ranked[0], *others[:1]]

    def _again(self, runs: list[StoredRun], verdict: Verdict) -> list[Finished]:
        """A piece of one run for each, in order."""
        pieces: dict[int, Finished] = {}
        for piece in self.run(_joined([run.inputs for run in runs]), len(runs)):
            verdict.pieces.append(piece)
            for at, row in enumerate(piece.rows):
                one = {name: values[at : at + 1] for name, values in piece.outputs.items()}
                pieces[row] = piece._replace(outputs=one)
        return [pieces[row] for row in range(len(runs))]

    def _fault(
        self, run: StoredRun, piece: Finished, stored: Outputs, verdict: Verdict
    ) -> str | None:
        """How a fresh run differs from the stored one, or None if it is only rounding or noise."""
        if piece.error is not None or (has_nan(piece.outputs) and not has_nan(run.outputs)):
            # One crash may be chance, and should not cost every stored run.
            piece = self._again([run], verdict)[0]
        if piece.error is not None:
            return f"a stored run now fails ({str(piece.error).splitlines()[0].rstrip('.')})"
        repeat = None
        for name in (name for name in run.outputs if name in piece.outputs):
            old, new = run.outputs[name], piece.outputs[name]
            if not old.size and not new.size:
                continue
            if old.shape != new.shape:
                return f"'{name}' had {old.size:,} entries, and now has {new.size:,}"
            # Each tolerance follows the value that is checked. The other values, among which 1e30
            # may stand for "never", can only narrow it.
            miss, size = _distance(old, new), np.where(np.isfinite(old), np.abs(old), 0.0)
            finite = np.where(np.abs(stored[name]) < 1e150, stored[name], 0.0)
            largest, spread = np.abs(finite).max(), finite.std(axis=0).max()
            harmless = np.minimum(_HARMLESS * size, _HARMLESS * spread or np.inf)
            rounding = np.clip(harmless, _RESIDUE * size, _LAST_DIGIT * size)
            miss[miss <= np.maximum(rounding, min(_RESIDUE * largest, _MOST_RESIDUE))] = 0
            if not miss.any():
                continue
            matters = self.needed is None or name in self.needed
            if not matters or miss.max() <= _MOST_NOISE * (spread or 0.01 * largest):
                repeat = repeat or self._again([run], verdict)[0]
                noise = _distance(new, repeat.outputs.get(name, new)).max()
                if noise and np.all(miss <= np.maximum(_NOISE_FACTOR * noise, harmless)):
                    continue
            at = int(np.argmax(miss))
            label = f"'{name}[{at}]'" if old.ndim > 1 else f"'{name}'"
            return (
                f"at a stored point {label} was {old.flat[at]:.8g}, and is now {new.flat[at]:.8g}"
            )
        if not set(run.outputs) & set(piece.outputs):
            return "its outputs have other names"
        return None


def _distance(a: Array, b: Array) -> Array:
    if a.shape != b.shape or not a.size:
        return np.zeros(1)
    with np.errstate(invalid="ignore", over="ignore"):
        same = (a == b) | (np.isnan(a) & np.isnan(b))
        return np.where(same, 0.0, np.nan_to_num(np.abs(a - b), nan=np.inf, posinf=np.inf))
