import json
import pickle

import chaospy
import numpy as np
import pytest
from scipy import stats

import surrel as sr

VARIABLES = {"a": sr.normal(mean=1, std=2), "b": sr.normal(mean=0, std=1, size=2), "c": 3.0}
PROBLEM = sr.Problem(VARIABLES, "c + a + b[0]^2 + (a - 1) * b[1]")
U = 2 * np.random.default_rng(0).standard_normal((20, 3))


@pytest.fixture(scope="module")
def expansion():
    return sr.pce.project(PROBLEM, order=3)


def test_moments_and_sobol_indices_match_the_closed_form(expansion):
    # 4 + 2 u1 + u2^2 + 2 u1 u3 has variances 4, 2 and 4 in its three terms.
    assert (expansion.mean, expansion.variance) == pytest.approx((5, 10))
    assert expansion.std == pytest.approx(10**0.5)
    assert expansion.sobol() == pytest.approx({"a": 0.4, "b[0]": 0.2, "b[1]": 0})
    assert expansion.sobol(total=True) == pytest.approx({"a": 0.8, "b[0]": 0.2, "b[1]": 0.4})
    assert (0 * expansion).sobol() == {"a": 0, "b[0]": 0, "b[1]": 0}


def test_chaospy_gets_the_same_polynomial(expansion):
    polynomial = expansion.to_chaospy()
    assert polynomial(*U.T) == pytest.approx(expansion(U))
    assert chaospy.Var(polynomial, chaospy.Iid(chaospy.Normal(), 3)) == pytest.approx(10)


def test_chaospy_keeps_the_order_of_many_variables_and_outputs():
    problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=12)}, "x[10] * x[2] > 1 or x[1]^2 > 4")
    both, u = sr.pce.project(problem, order=2), np.random.default_rng(1).standard_normal((4, 12))
    assert pytest.approx(both(u)) == both.to_chaospy()(*u.T).T
    assert both.mean == pytest.approx([1, 3])
    assert both[1].sobol()["x[1]"] == pytest.approx(1)


def test_arithmetic_acts_on_values_and_counts_each_build_once(expansion):
    linear = sr.pce.project(PROBLEM, order=1)
    mixed = 1 - np.float64(2) * expansion + linear / 4 - 0.5 + expansion
    assert mixed(U) == pytest.approx(0.5 - expansion(U) + linear(U) / 4)
    assert mixed.calls == expansion.calls + linear.calls
    with pytest.raises(sr.InputError, match="built on the variables"):
        expansion + sr.pce.project(sr.Problem({"z": sr.normal(mean=0, std=1)}, "z"), order=1)


def test_a_saved_expansion_comes_back_exactly(expansion, tmp_path):
    expansion.save(tmp_path / "g.json")
    for back in (sr.pce.load(tmp_path / "g.json"), pickle.loads(pickle.dumps(expansion))):
        assert np.array_equal(back(U), expansion(U))
        assert (back.calls, back.labels) == (expansion.calls, expansion.labels)
        assert (back - expansion).variance == 0


def test_a_file_of_version_1_stays_readable(tmp_path):
    (tmp_path / "g.json").write_text(
        '{"format":"surrel expansion","format_version":1,"calls":2,"loo_error":null,"labels":["x"],'
        '"values":{"x":[1.932653061713,2.838900263062,-1.589508422725,-2.496802326672]},'
        '"constants":{},"indices":[[0],[1]],"coefficients":[[3.0],[-1.0]]}'
    )
    fresh = sr.pce.project(sr.Problem({"x": stats.norm()}, "3 - x"), order=1)
    assert (sr.pce.load(tmp_path / "g.json") - fresh).coefficients == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"format": "other"}, "not written by"),
        ({"indices": [[0, 0, 0]]}, "differ in size"),
        ({"indices": [[0, 0, 300]], "coefficients": [[1]]}, "from 0 to 30"),
        ({"indices": [[0, 0, 1]] * 2, "coefficients": [[1]] * 2}, "twice"),
        ({"indices": [[0, 0, 0]], "coefficients": [[None]]}, "not finite"),
        ({"calls": -1}, "'calls'"),
        ({"values": 3}, "can't be read"),
    ],
)
def test_a_damaged_file_is_refused(expansion, tmp_path, change, message):
    path = tmp_path / "g.json"
    expansion.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(sr.InputError, match=message):
        sr.pce.load(path)


def test_other_files_and_points_are_refused(expansion, tmp_path):
    (tmp_path / "pickled").write_bytes(pickle.dumps(expansion))
    for name in ("pickled", "missing", "."):
        with pytest.raises(sr.InputError, match="can't be read as an expansion"):
            sr.pce.load(tmp_path / name)
    with pytest.raises(sr.InputError, match=r"shape \(n, 3\)"):
        expansion(np.zeros((3, 2)))
