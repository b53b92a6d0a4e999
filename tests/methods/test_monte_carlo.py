import numpy as np
import pytest
from scipy import special

import surrel as sr
from tests.hard_inputs import standard


@pytest.mark.parametrize("target", [0.2, 0.03])
def test_it_stops_soon_after_its_target(target):
    result = sr.estimate(standard("2 - u1", 1), sr.MonteCarlo(target_cov=target), rng=1)
    assert 0.8 * target < result.cov <= target


def test_a_long_run_keeps_only_its_lowest_points_and_their_probability():
    method = sr.MonteCarlo(target_cov=None, max_samples=2_000_000)
    result = sr.estimate(standard("3 - u1 + 0*u2"), method, rng=1)
    sample = result.sample
    assert len(sample.g) < 300_000
    np.testing.assert_allclose(sample.g, 3 - sample.points[:, 0])
    assert sample.weights[sample.g <= 0].sum() == pytest.approx(result.pf)
    assert sample.weights.sum() == pytest.approx(special.ndtr(sample.ceiling - 3), rel=0.01)
