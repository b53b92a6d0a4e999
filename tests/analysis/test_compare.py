import dataclasses
import json

import numpy as np
import pytest
from scipy import special

import surrel as sr
from surrel.methods.base import Method, Outcome
from surrel.sampling.intervals import from_cov

VARIABLES = {"u": sr.normal(mean=0, std=1, size=2)}
PLANE = sr.Problem(VARIABLES, "2 - u[0]")
PF = float(special.ndtr(-2))


@dataclasses.dataclass(frozen=True)
class Boaster(Method):
    """Three times too high and widely scattered, with a tiny interval."""

    name = "boaster"

    def run(self, model, rng):
        return Outcome(from_cov(PF * rng.uniform(2, 4), 0.01), "ok")


def test_the_figures_are_those_of_the_single_runs():
    method = sr.MonteCarlo(target_cov=None, max_samples=2000)
    found = sr.compare(PLANE, [method], runs=200, reference=PF, rng=10)
    (row,), runs = found.rows, found.results["mc"]
    assert runs[3] == sr.estimate(PLANE, method, rng=13)
    assert row["mean"] == pytest.approx(np.mean([run.pf for run in runs]))
    assert (row["calls"], found.calls, row["ok"]) == (2000, 400_000, 200)
    cov = np.sqrt((1 - PF) / (2000 * PF))
    assert [row["cov"], row["claimed_cov"], row["rmse"]] == pytest.approx([cov] * 3, rel=0.2)
    assert row["efficiency"] == pytest.approx(1, abs=0.4)
    assert abs(row["bias"]) < 0.04 and row["coverage"] > 0.9 and not found.warnings


def test_a_confident_wrong_method_is_pointed_out():
    found = sr.compare(PLANE, ["ce", "mc", Boaster()], reference=PF, rng=1)
    assert found.disagreements == (("ce", "boaster"), ("mc", "boaster"))
    assert "boaster scatters more" in str(found) and "only 0 of 5 intervals" in str(found)


def test_a_method_without_an_interval_is_held_to_the_others():
    curved = sr.Problem(VARIABLES, "3 - u[0] + u[1]^2")
    found = sr.compare(curved, ["ce", "form"], runs=2, rng=1)
    assert found.warnings == ("form has no interval of its own, and lies outside that of ce.",)
    assert found.rows[1]["cov"] == 0 and found.rows[1]["efficiency"] is None


@pytest.mark.parametrize("most", [3, 500, 30_000])
def test_max_calls_holds_for_the_whole_comparison(most):
    counts = []

    def g(u):
        counts.append(len(u))
        return 3 - u[:, 0]

    problem = sr.Problem(VARIABLES, g, vectorized=True)
    found = sr.compare(problem, ["mc", "ce", "form"], max_calls=most, rng=1)
    assert sum(counts) == found.calls <= most and "fewer than 5 runs" in str(found)
    assert all(row["runs"] for row in found.rows)
    json.dumps(found.to_dict(), allow_nan=False)


def test_calls_per_run_and_labels():
    found = sr.compare(PLANE, ["mc", sr.MonteCarlo(target_cov=0.01)], calls_per_run=300, rng=1)
    shown = [(row["method"], row["runs"], row["calls"]) for row in found.rows]
    assert shown == [("mc", 5, 300), ("mc (2)", 5, 300)]
    assert "&lt;mine&gt;" in sr.compare(PLANE, {"<mine>": "mc"}, runs=1)._repr_html_()


def test_a_comparison_uses_a_store_and_leaves_its_seed(tmp_path):
    problem = sr.Problem(VARIABLES, lambda u: 1 - u[0])
    first = sr.estimate(problem, "mc", rng=7, max_calls=100, store=tmp_path)
    found = sr.compare(problem, "mc", runs=2, rng=7, calls_per_run=100, store=tmp_path)
    assert [run.stored_calls for run in found.results["mc"]] == [100, 0]
    assert sr.estimate(problem, "mc", max_calls=100, store=tmp_path) == first


def test_runs_with_no_estimate_give_no_mean():
    found = sr.compare(sr.Problem(VARIABLES, "9 - u[0]"), "mc", calls_per_run=100, reference=1e-19)
    assert found.rows[0]["mean"] is None and "5 of 5 runs ended as no_failure_found" in str(found)


@pytest.mark.parametrize(
    "options", [{"methods": []}, {"methods": [3]}, {"runs": 0}, {"reference": 0}, {"max_calls": 2}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(sr.InputError, match=next(iter(options)).rstrip("s")):
        sr.compare(PLANE, **options)
