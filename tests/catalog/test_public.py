import numpy as np
import pytest

import surrel as sr
from cases.problems import generated
from surrel import catalog
from surrel.evaluation.evaluator import Evaluator

NAMES = catalog.names("public")


def test_all_are_there_with_their_credits():
    assert len(NAMES) == 25
    assert all(catalog.get(name).source for name in NAMES)
    with pytest.raises(sr.InputError, match="RP22"):
        catalog.get("RP222")


@pytest.mark.parametrize("name", NAMES)
def test_sampling_agrees_with_the_checked_value(name):
    entry = catalog.get(name)
    method = "mc" if entry.pf > 3e-4 else "importance"
    result = sr.estimate(entry.problem, method, rng=1)
    assert result.pf == pytest.approx(entry.pf, rel=4 * result.cov)


@pytest.mark.parametrize("name", NAMES)
def test_the_black_box_is_the_same_function_even_at_magnified_inputs(name):
    entry = catalog.get(name)
    u = 5 * np.random.default_rng(0).standard_normal((500, entry.problem.dimension))
    assert entry.black_box().formula is None
    np.testing.assert_allclose(Evaluator(entry.black_box())(u), Evaluator(entry.problem)(u))


@pytest.mark.parametrize("kind", generated.KINDS)
def test_a_drawn_problems_reference_agrees_with_sampling(kind):
    entry = generated.entry(kind, 3, 1)
    result = sr.estimate(entry.problem, sr.ImportanceSampling(target_cov=0.02), rng=1)
    assert result.pf == pytest.approx(entry.pf, rel=4 * result.cov)
