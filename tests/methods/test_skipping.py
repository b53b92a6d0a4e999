"""on_error = "skip": crashes that have nothing to do with the structure."""

import numpy as np
import pytest

import surrel as sr
from cases.problems.spoiled import hashed
from surrel.methods.registry import METHODS, make_method
from tests.hard_inputs import standard, tail

ABLE = [name for name in METHODS if name != "hybrid" and make_method(name).can_skip]


def crashing(where):
    def g(u1, u2):
        u = np.column_stack([u1, u2])
        return np.where(where(u), np.nan, 2.5 - u1)

    return standard(g, vectorized=True, on_error="skip")


AT_RANDOM = crashing(lambda u: hashed(u, 1) < 0.3)


@pytest.mark.parametrize(
    "method",
    [*ABLE, sr.Hybrid("2.6 - u1"), sr.Hybrid(sr.pce.Projection(order=2))],
    ids=lambda method: getattr(method, "name", method),
)
def test_random_crashes_move_nothing(method):
    result = sr.estimate(AT_RANDOM, method, rng=1)
    assert result.status == "ok"
    # Counted as safe, the crashes would take 30% off.
    assert result.pf == pytest.approx(tail(2.5), rel=min(3.5 * result.cov, 0.15))
    assert result.failed_runs > 0.1 * result.calls and result.failed_probability is None
    assert f"{result.failed_runs:,} of {result.calls:,} runs gave no answer" in result.warnings[-1]


def test_the_default_makes_up_for_skipped_audit_runs():
    assert sr.estimate(AT_RANDOM, rng=2).details["audit"]["points"] >= 16


@pytest.mark.parametrize("name", sorted(set(METHODS) - {*ABLE, "hybrid"}))
def test_other_methods_refuse(name):
    with pytest.raises(sr.InputError, match=f"'{name}' needs an answer at every point"):
        sr.estimate(AT_RANDOM, name, rng=1)


@pytest.mark.parametrize("name", ["adaptive", "mc", "ce"])
def test_crashes_that_gather_near_failure_withdraw_the_interval(name):
    result = sr.estimate(crashing(lambda u: u[:, 0] > 2.65), name, rng=1, max_calls=100_000)
    assert result.status != "ok" and result.interval is None
    assert any("gather near failure" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["adaptive", "mc", "ce"])
def test_a_model_that_never_answers_is_an_error(name):
    with pytest.raises(sr.ModelError, match="Every one of"):
        sr.estimate(crashing(lambda u: u[:, 0] < 99), name, rng=1)
