"""The one statistical harness: every sampling method, over many seeds, against known values."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, special, stats

import surrel as sr
from cases.shared.witness import checked
from surrel import catalog
from surrel.methods.registry import METHODS, make_method
from tests.hard_inputs import HardInput, standard

# A sound method fails each check about once in this many sets of seeds.
RARELY = 1e-3
# The bias that adapting to a finite sample may leave, and the coverage that must be plausible.
SMALL_BIAS, COVERAGE = 0.02, 0.93


def _entry(name):
    return HardInput(catalog.get(name).problem, catalog.get(name).pf)


def _many(formula):
    return sr.Problem({"u": sr.normal(mean=0, std=1, size=30)}, formula)


_PARALLEL = integrate.quad(lambda u: stats.norm.pdf(u) * special.ndtr(u - 3.5), 2, 12)[0]
PROBLEMS = {
    "plane": HardInput(standard("3 - 0.6*u1 - 0.8*u2"), special.ndtr(-3)),
    "curved": _entry("RP22"),
    "series": HardInput(standard("u1 >= 3 or 100*u1 <= -320"), special.ndtr([-3, -3.2]).sum()),
    "parallel": HardInput(standard("u1 >= 2 and u1 + u2 >= 3.5"), _PARALLEL),
    "cut sets": _entry("song-general"),
    "plane in 30": HardInput(_many("3 - sum(u)/sqrt(30)"), special.ndtr(-3)),
    "series in 30": HardInput(_many("u[0] >= 3 or u[0] <= -3"), 2 * special.ndtr(-3)),
}
ONE_REGION = ("curved", "parallel", "cut sets")
ANY_SHAPE = (*ONE_REGION, "series")


@dataclasses.dataclass(frozen=True)
class Case:
    name: str
    problems: tuple = ANY_SHAPE
    options: dict = dataclasses.field(default_factory=dict)
    seeds: int = 30

    def __str__(self):
        return "-".join([self.name, *(str(value) for value in self.options.values())])


CASES = [
    Case("mc", options={"target_cov": 0.1}),
    Case("ce", ONE_REGION),
    Case("ce-gm", seeds=15),
    Case("ce-vmfm", ("plane in 30", "series in 30"), seeds=15),
    Case("ice", ONE_REGION),
    Case("ice-gm", seeds=15),
    Case("ice-vmfnm", ("curved", "cut sets", "series in 30"), seeds=15),
    Case("icered", ("curved", "parallel", "plane in 30"), seeds=15),
    Case("subset", (*ANY_SHAPE, "plane in 30")),
    Case("sis"),
    Case("sis", options={"move": "mixture", "samples": 1000}, seeds=10),
    Case("sdis", (*ANY_SHAPE, "plane in 30")),
    Case("sdis", ("parallel", "cut sets"), {"move": "mixture"}),
    Case("importance", (*ANY_SHAPE, "series in 30")),
    Case("radial"),
    Case("directional"),
    Case("line", (*ANY_SHAPE, "series in 30")),
    # The surrogate lacks the curvature, and is 48% high.
    Case("hybrid", ("curved",), {"surrogate": "2.5 - (x1 + x2)/sqrt(2)"}, seeds=20),
    Case("adaptive", ("curved", "series"), seeds=10),
]


def faults(runs):
    """What is wrong with results, given as `{problem: (results, reference)}`."""
    found, misses, scores = [], 0, []
    every = [result for results, _ in runs.values() for result in results]
    for name, (results, pf) in runs.items():
        ratios = np.array([result.pf for result in results]) / pf
        error = stats.t.isf(RARELY / 2, len(ratios) - 1) * stats.sem(ratios)
        if abs(ratios.mean() - 1) > error + SMALL_BIAS:
            found.append(f"biased on {name}: {ratios.mean():.3f} times the reference")
        misses += sum(not (r.interval and r.interval[0] <= pf <= r.interval[1]) for r in results)
        # In standard errors, as the interval itself implies them.
        bounded = [r for r in results if r.pf and r.interval and r.interval[1] > r.interval[0]]
        scores += [(r.pf - pf) / (r.interval[1] - r.interval[0]) * 2 * 1.96 for r in bounded]
    if misses > stats.binom.isf(RARELY, len(every), 1 - COVERAGE):
        found.append(f"overconfident: {misses} of {len(every)} intervals miss")
    # Wide intervals would pass the check above, and tell nothing.
    if len(scores) >= 30 and np.sqrt(np.mean(np.square(scores))) < 0.4:
        found.append("vague: the errors are far smaller than the intervals")
    if sum(result.status == "ok" for result in every) < 0.8 * len(every):
        found.append(f"seldom ok: {sorted({result.status for result in every})}")
    return found


def run(case):
    method = make_method(case.name, **case.options)
    estimate = checked if case.name in ("hybrid", "adaptive") else sr.estimate
    return {
        name: (
            # Each problem has seeds of its own, so that their misses are independent.
            [
                estimate(PROBLEMS[name].problem, method, rng=1000 * index + seed)
                for seed in range(case.seeds)
            ],
            PROBLEMS[name].pf,
        )
        for index, name in enumerate(case.problems)
    }


@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.long
def test_unbiased_with_honest_intervals(case):
    assert faults(run(case)) == []


def test_every_sampling_method_has_a_case():
    assert {case.name for case in CASES} == set(METHODS) - {"form", "sorm"}


def spoilt(runs, shift, width):
    """The runs with pf `shift` times too high, and intervals `width` times as wide."""

    def spoil(result):
        pf = shift * result.pf
        interval = tuple(pf + width * shift * (end - result.pf) for end in result.interval)
        return dataclasses.replace(result, pf=pf, interval=interval)

    return {name: (list(map(spoil, results)), pf) for name, (results, pf) in runs.items()}


@pytest.mark.long
def test_the_default_passes_only_as_it_is():
    """Allowances for a surrogate's errors would hide a halving, so this one is exact."""
    runs = run(Case("adaptive", ("plane",), {"audit_samples": 100}, seeds=60))
    assert faults(runs) == []
    for shift, width, fault in [(1.05, 1, "biased"), (1, 0.5, "overconfident"), (1, 20, "vague")]:
        assert any(sentence.startswith(fault) for sentence in faults(spoilt(runs, shift, width)))


@pytest.mark.parametrize(
    ("shift", "width", "fault"), [(1.1, 1, "biased"), (1, 0.5, "overconfident"), (1, 4, "vague")]
)
def test_the_harness_catches_a_spoilt_method(shift, width, fault):
    runs = run(Case("importance", ("curved", "parallel")))
    assert any(sentence.startswith(fault) for sentence in faults(spoilt(runs, shift, width)))
