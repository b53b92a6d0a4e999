"""Pystra's active learning, through the counted black boxes that surrel is given.

Pystra is under the GPL, and is no dependency of surrel. This installs it, on Python 3.11 too:

    pip install pandas && pip install --ignore-requires-python --no-deps pystra==2.0.0

The method is the one that Pystra's manual takes from the review of Moustapha, Marelli and Sudret
(2022): PC-Kriging, the U function, subset simulation on the surrogate, and the combined stopping
rule on the bounds and the stability of beta. All else is Pystra's default, such as a first design
of max(30, 5 d) points, but for the samples of the surrogate. These cost no calls, so they are
larger than the default of 4 times 2,000 points a level.

A run has finished if Pystra calls it converged. Calls, RMSE and coverage are those of the finished
runs. `ended` says what ended each of the others: one of the two caps, which are this script's, or
Pystra itself. A run that a cap ended keeps its calls and its estimate in `records`.

The cap on seconds is short, and a run that it ended is no failure of Pystra. To give those runs
more time, add `--resume --seconds 600`. Where only some runs finished, they are the ones that
stopped early, so their calls are too few and their error may be too large.

`coverage` is that of pf (1 +- 1.96 CoV). Pystra's manual says that this CoV leaves out the
surrogate's error, so `band_coverage` also widens the interval by Pystra's own band on pf.
"""

import time
import warnings
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pystra
from pystra import active_learning as al

from cases.shared.common import arguments, load, save, show
from surrel import catalog
from surrel.evaluation.evaluator import Evaluator

SEEDS = 3
COLUMNS = ("runs", "finished", "calls", "rmse", "coverage", "band_coverage", "seconds", "ended")


@dataclass(frozen=True)
class Settings:
    """A sample is a number of independent subset simulations, and their points in each level."""

    learning_sample: tuple[int, int] = (2, 10_000)
    final_sample: tuple[int, int] = (4, 50_000)
    # None is Pystra's default.
    first_design: int | None = None
    max_calls: int = 1000
    max_seconds: float = 25


class Subsets(al.SubsetSimulationEstimator):
    """Pystra's subset simulation, with a sample of its own for the final estimate."""

    def __init__(self, settings: Settings) -> None:
        repeats, points = settings.learning_sample
        super().__init__(n_replications=repeats, n_samples=points)
        repeats, points = settings.final_sample
        self.final = al.SubsetSimulationEstimator(n_replications=repeats, n_samples=points)

    def estimate(self, predict: Any, **options: Any) -> Any:
        return self.final.estimate(predict, **options)


class CappedRule(al.AllCriteria):
    """The combined rule on beta. It also stops at a cap, and then `cap` says at which."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(criteria=(al.BetaBounds(consecutive=2), al.BetaStability(consecutive=2)))
        self.max_calls, self.cap = settings.max_calls, None
        self.deadline = time.process_time() + settings.max_seconds

    def should_stop(self, history: Any) -> bool:
        if super().should_stop(history):
            return True
        if history[-1].n_limit_state_evaluations >= self.max_calls:
            self.cap = "cap on calls"
        elif time.process_time() > self.deadline:
            self.cap = "cap on seconds"
        return self.cap is not None


def run(entry: catalog.Entry, seed: int, settings: Settings) -> dict[str, Any]:
    """One analysis. Pystra learns in standard normal space, so it is given the problem there."""
    box, model = Evaluator(entry.black_box()), pystra.StochasticModel()
    names = [f"u{i}" for i in range(entry.problem.dimension)]
    for name in names:
        model.add_variable(pystra.Normal(name, 0, 1))
    start, rule = time.process_time(), CappedRule(settings)

    def margin(**u: Any) -> Any:
        # Pystra does not ask its stopping rule while its subsets fail to reach the limit state.
        if time.process_time() > rule.deadline:
            raise TimeoutError
        return box(np.column_stack([u[name] for name in names]))

    analysis = al.ActiveLearning(
        model,
        pystra.LimitState(margin),
        surrogate="pc_kriging",
        learning_function="u",
        n_initial=settings.first_design,
        estimator=Subsets(settings),
        stopping_criterion=rule,
        max_iterations=settings.max_calls,
        rng=seed,
    )
    try:
        result = analysis.run()
    except Exception as error:
        late = any(isinstance(each, TimeoutError) for each in (error, error.__cause__))
        found = {"ended": "cap on seconds" if late else f"{type(error).__name__}: {error}"}
    else:
        last = result.history[-1]
        found = {
            "ended": rule.cap or result.status,
            "pf": result.failure_probability,
            "cov": result.estimate.sampling_cov,
        }
        if last.failure_probability > 0:
            found["band"] = [end / last.failure_probability for end in last.probability_band]
    return {"seed": seed, "calls": box.calls, "seconds": time.process_time() - start} | found


def summary(records: list[dict[str, Any]], reference: float) -> dict[str, Any]:
    done = [record for record in records if record["ended"] == "converged"]
    found = dict.fromkeys(COLUMNS) | {
        "runs": len(records),
        "finished": len(done),
        "seconds": float(np.median([record["seconds"] for record in done or records])),
        "ended": dict(Counter(record["ended"] for record in records if record not in done)),
    }
    if not done:
        return found
    calls, pf, cov, band = (
        np.array([record[key] for record in done]) for key in ("calls", "pf", "cov", "band")
    )
    low, high = pf * (1 - 1.96 * cov), pf * (1 + 1.96 * cov)
    in_band = (low * band[:, 0] <= reference) & (reference <= high * band[:, 1])
    return found | {
        "calls": float(np.median(calls)),
        "rmse": float(np.sqrt(np.mean((pf / reference - 1) ** 2))),
        "coverage": float(np.mean((low <= reference) & (reference <= high))),
        "band_coverage": float(np.mean(in_band)),
    }


def problems() -> list[str]:
    small = [name for name in catalog.names("public") if catalog.get(name).problem.dimension <= 20]
    return [*small, "truss", "rastrigin"]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("names", nargs="*", help="problems of the catalogue; by default, all")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--seconds", type=float, default=Settings.max_seconds, help="a run's cap")
    parser.add_argument("--resume", action="store_true", help="add to the saved runs")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "Active learning did not converge")
    settings = Settings(max_seconds=options.seconds)
    names = options.names or problems()[: 2 if options.quick else None]
    data = load("pystra") if options.resume or options.names else {}
    for name in names:
        entry, records = catalog.get(name), {}
        if options.resume and name in data:
            # A run that the clock ended is made again if it now has more time.
            longer = options.seconds > data[name]["settings"]["max_seconds"]
            saved = data[name]["records"]
            records = {r["seed"]: r for r in saved if not longer or r["ended"] != "cap on seconds"}
        for seed in range(1 if options.quick else options.seeds):
            if seed in records:
                continue
            records[seed] = run(entry, seed, settings)
            print(name, records[seed], flush=True)
            ordered = [records[each] for each in sorted(records)]
            data[name] = summary(ordered, entry.pf) | {
                "settings": {"pystra": pystra.__version__, **asdict(settings)},
                "records": ordered,
            }
            if not options.quick:
                save("pystra", data)
    rows = [[name, *(data[name][key] for key in COLUMNS)] for name in names]
    show("Pystra's active learning", ["", *COLUMNS], rows)


if __name__ == "__main__":
    main()
