import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from surrel.sampling.intervals import binomial, from_cov, importance


@given(st.integers(1, 10**6), st.floats(0, 1))
def test_the_binomial_interval_is_scipys_exact_one(count, share):
    failures = round(count * share**4)
    exact = stats.binomtest(failures, count).proportion_ci()
    assert binomial(failures, count).interval == pytest.approx(exact, rel=1e-5, abs=1e-11)


@given(st.floats(1e-300, 1), st.floats(0, 1e6), st.floats(0, 1e4))
def test_an_interval_holds_its_estimate_and_lies_in_the_unit_interval(pf, cov, degrees):
    low, high = from_cov(pf, cov, degrees).interval
    assert 0 <= low <= pf <= high <= 1


def test_importance_sampling_reports_the_standard_error_of_its_terms():
    rng = np.random.default_rng(0)
    terms = 1e-9 * rng.exponential(size=500) * (rng.random(500) < 0.3)
    found = importance(terms[terms > 0], 500)
    assert (found.pf, found.cov) == pytest.approx(
        (terms.mean(), stats.sem(terms) / terms.mean()), rel=1e-9, abs=0
    )
