"""The example steel-frame, on the real solver: the default method and a long run.

The reference is line sampling, which uses no surrogate. It takes some minutes, so the saved one
is used unless --reference asks for it again.
"""

from typing import Any

import numpy as np

import surrel as sr
from cases.shared import common
from surrel.evaluation.parallel.executors import open_executor
from surrel.report.style import figure

STUDY = common.CASES / "examples/steel-frame/study.toml"


def _row(result: sr.Result) -> dict[str, Any]:
    regions = [(region.share, region.beta) for region in result.regions]
    names = ("seed", "pf", "cov", "interval", "status", "calls", "warnings")
    return {name: getattr(result, name) for name in names} | {"regions": regions}


def draw() -> None:
    data = common.load("calculix")
    reference, runs = data["reference"], data["default"]
    pf = 1e6 * np.array([run["pf"] for run in runs])
    low, high = 1e6 * np.array([run["interval"] for run in runs]).T
    with figure(common.FIGURES / "calculix.png") as axes:
        label = f"line sampling, {reference['calls']:,} runs"
        axes.axhspan(*1e6 * np.array(reference["interval"]), color="C1", alpha=0.2, label=label)
        axes.axhline(1e6 * reference["pf"], color="C1")
        axes.errorbar(range(len(runs)), pf, [pf - low, high - pf], fmt="o", label="default method")
        axes.set_xticks(range(len(runs)), [run["calls"] for run in runs])
        axes.set(xlabel="CalculiX runs, for each seed", ylabel="pf in millionths")
        axes.set_title("The portal frame, with 95% intervals")
        axes.margins(y=0.25)
        axes.legend(ncols=2, loc="upper left")


def main() -> None:
    parser = common.arguments(__doc__)
    parser.add_argument("--reference", action="store_true", help="work out the reference again")
    parser.add_argument("--workers", type=int, help="run the solver in this many processes")
    options = parser.parse_args()
    problem = sr.load_study(STUDY, method="line").problem
    with open_executor(workers=options.workers) as executor:

        def run(method: Any, seed: int) -> dict[str, Any]:
            return _row(sr.estimate(problem, method, rng=seed, executor=executor, store=False))

        if options.reference:
            reference = run(sr.LineSampling(target_cov=0.025), 0)
        else:
            reference = common.load("calculix")["reference"]
        runs = [run("adaptive", seed) for seed in range(1, 2 if options.quick else 11)]
    rows = [
        (row["seed"], row["pf"], *(row["interval"] or ("", "")), row["status"], row["calls"])
        for row in (reference, *runs)
    ]
    common.show("The reference, then the default", ["seed", "pf", "low", "high", "", "runs"], rows)
    if not options.quick:
        common.save("calculix", {"reference": reference, "default": runs})
        draw()


if __name__ == "__main__":
    main()
