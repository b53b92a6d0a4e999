import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from surrel.sampling import chi


@given(st.floats(0, 300))
def test_tail_in_two_variables_has_a_closed_form(radius):
    assert chi.log_tail(np.array([radius]), 2)[0] == pytest.approx(-(radius**2) / 2, rel=1e-9)


@given(st.floats(1, 300))
def test_tail_in_one_variable_is_twice_the_normal(radius):
    expected = np.log(2) + special.log_ndtr(-radius)
    assert chi.log_tail(np.array([radius]), 1)[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("radius", [35.0, 58.0, 62.0, 100.0])
def test_tail_in_a_thousand_variables_against_quadrature(radius):
    at = stats.chi.logpdf(radius, 1000)
    area = integrate.quad(lambda r: np.exp(stats.chi.logpdf(r, 1000) - at), radius, radius + 9)[0]
    assert chi.log_tail(np.array([radius]), 1000)[0] == pytest.approx(at + np.log(area), abs=1e-6)


@pytest.mark.parametrize(
    ("low", "high", "dimension"), [(0, 1, 3), (7, np.inf, 2), (-np.inf, 4, 100), (40, 40.1, 1000)]
)
def test_truncated_radii_follow_the_masses(low, high, dimension):
    lows, highs = np.full(2000, low, float), np.full(2000, high, float)
    radii = chi.sample_between(lows, highs, dimension, np.random.default_rng(0))
    ranks = np.exp(chi.log_mass(lows, radii, dimension) - chi.log_mass(lows, highs, dimension))
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
