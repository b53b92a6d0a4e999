import pytest

import surrel as sr
from surrel import catalog


@pytest.mark.parametrize(
    "name", ["four-branches", "two-regions", "oscillator", "plane-10", "two-planes-100"]
)
def test_reference_values(name):
    entry = catalog.get(f"cheng-{name}")
    result = sr.estimate(entry.problem, sr.LineSampling(target_cov=0.01), rng=0)
    assert result.pf == pytest.approx(entry.pf, rel=4 * result.cov)
