"""Nonlinear random vibration with 200 variables: both vMFM samplers against Monte Carlo."""

from typing import Any

import numpy as np

import surrel as sr
from cases.shared.common import FIGURES, load, over_seeds, show
from cases.shared.parts import run_parts
from surrel.catalog import vibration
from surrel.report.style import MARKERS, figure
from surrel.sampling.intervals import binomial

ENTRIES = list(vibration.entries())
SAMPLERS = {"vMFM-1": "fixed", "vMFM-2": "chi"}
RUNS = 20
_BATCH = 20_000


def monte_carlo(quick: bool) -> dict[str, Any]:
    """One sample serves both limit states, and gives a first passage to draw."""
    runs = 2 if quick else RUNS
    rng, count = np.random.default_rng(2016), 500_000 * runs
    limits = np.array([[vibration.INSTANTANEOUS_LIMIT], [vibration.FIRST_PASSAGE_LIMIT]])
    failures, example = np.zeros(2, dtype=int), None
    for _ in range(count // _BATCH):
        u = rng.standard_normal((_BATCH, 200))
        failed = np.array(vibration.response(u)) >= limits
        failures += failed.sum(axis=1)
        if example is None and failed[1].any():
            example = u[np.argmax(failed[1])].round(3)
    found = {
        entry.name: vars(binomial(int(failed), count))
        for entry, failed in zip(ENTRIES, failures, strict=True)
    }
    rows = [[name, row["pf"], row["cov"]] for name, row in found.items()]
    show(f"Monte Carlo, {count:,} points", ["Failure", "pf", "CoV"], rows)
    return found | {"count": count, "example": example}


def samplers(quick: bool) -> dict[str, Any]:
    runs = 2 if quick else RUNS
    found: dict[str, Any] = {entry.name: {} for entry in ENTRIES}
    rows = []
    for entry in ENTRIES:
        for index, (name, radius) in enumerate(SAMPLERS.items(), 1):
            method = sr.CrossEntropy(family="vmfm", radius=radius, target_cov=0.05)
            seeds = 100 * index + np.arange(runs)
            results = [sr.estimate(entry.problem, method, rng=seed) for seed in seeds]
            row = over_seeds(results, entry.pf) | {"pf": [result.pf for result in results]}
            found[entry.name][name] = row
            keys = ("mean", "bias", "cov", "claimed_cov", "coverage", "ok", "calls")
            rows.append([entry.name, name, *(row[key] for key in keys)])
    show("Cross entropy", ["Failure", "Sampler", *keys], rows)
    return found


def draw() -> None:
    data = load("vibration")
    with figure(FIGURES / "vibration.png", 1, 3, size=(11, 3.4)) as (history, *panels):
        times = np.linspace(0, vibration.DURATION, vibration.STEPS + 1)
        ground = vibration.waves(times[:-1]) @ np.array(data["monte_carlo"]["example"])[:, None]
        drifts = [100 * drift[:, 0] for drift in vibration.drift_history(ground)]
        history.plot(times[1:], drifts, label=[f"Storey {k}" for k in range(1, 5)])
        for side in (-100, 100):
            history.axhline(side * vibration.FIRST_PASSAGE_LIMIT, color="0.4", ls="--")
        history.set(xlabel="Time, s", ylabel="Drift, cm", ylim=(-17, 12), title="A first passage")
        history.legend(ncols=2, loc="lower center")
        for ax, entry in zip(panels, ENTRIES, strict=True):
            low, high = 1e4 * np.array(data["monte_carlo"][entry.name]["interval"])
            ax.axhspan(low, high, color="0.85", label="Monte Carlo, 95%")
            for index, row in enumerate(data["samplers"][entry.name].values()):
                pf = 1e4 * np.array(row["pf"])
                ax.plot(index + np.linspace(-0.25, 0.25, len(pf)), pf, MARKERS[index], alpha=0.7)
            title = entry.name.removeprefix("vibration-").capitalize()
            ax.set(title=f"{title} failure", ylabel="pf of each run, in 1e-4")
            ax.set(xticks=[0, 1], xticklabels=SAMPLERS, xlim=(-0.6, 1.6))
            ax.set_ylim(0.6 * low, None)
            ax.legend(loc="lower center")


if __name__ == "__main__":
    run_parts("vibration", __doc__, (monte_carlo, samplers), draw)
