import json

import pytest
from matplotlib.figure import Figure

import surrel as sr
from surrel import catalog

ODE = catalog.get("ode-100")
QUICK = {"pool_samples": 10_000}


def test_the_surrogate_converges_while_every_audited_estimate_holds():
    study = sr.orders(ODE.problem, [9, 3, 6], method=QUICK, rng=1)
    poor, fair, good = study.rows
    assert [row["order"] for row in study.rows] == [3, 6, 9]
    assert poor["error"] > fair["error"] > good["error"] > 0
    assert poor["surrogate_pf"] < 0.1 * ODE.pf
    assert good["surrogate_pf"] == pytest.approx(ODE.pf, rel=0.15)
    assert poor["correct_calls"] > 4 * good["correct_calls"]
    for row in study.rows:
        assert row["pf"] == pytest.approx(ODE.pf, rel=0.08)
        assert row["low"] < row["pf"] < row["high"]
        assert row["build_calls"] == row["terms"] == row["order"] + 1
    parts = ("build_calls", "correct_calls", "audit_calls")
    assert study.calls == sum(row[part] for row in study.rows for part in parts)
    assert json.loads(json.dumps(study.to_dict(), allow_nan=False))["rows"][2] == good
    assert len(str(study).splitlines()) == 4
    ax = study.plot(Figure().subplots())
    assert ax.lines[1].get_ydata().tolist() == [row["corrected_pf"] for row in study.rows]


@pytest.mark.parametrize(("max_calls", "kept"), [(100, 1), (500, 3), (3000, 5)])
def test_max_calls_caps_the_whole_study(max_calls, kept):
    problem, seen = catalog.get("ode-system-0.5").problem, []

    def g(**x):
        seen.append(len(x["Z1"]))
        return problem.limit_state(**x)

    counted = problem.with_limit_state(g)
    study = sr.orders(counted, method=QUICK, rng=1, max_calls=max_calls)
    assert sum(seen) == study.calls <= max_calls
    assert len(study.rows) == kept
    assert sum("no room" in sentence for sentence in study.warnings) == 5 - kept


@pytest.mark.parametrize(
    ("surrogate", "calls"),
    [
        (lambda n: 100 - sr.pce.galerkin(ODE.problem, lambda t, y, Z: -Z * y, 1, 1, order=n), 0),
        ({"kind": "regression", "order": 2, "samples": 40}, 40),
        (sr.pce.Projection(rule="genz-keister"), 19),
    ],
)
def test_each_kind_of_surrogate(surrogate, calls):
    [row] = sr.orders(ODE.problem, 11, surrogate=surrogate, method={"audit": False}, rng=1).rows
    assert (row["build_calls"], row["audit_calls"], row["terms"]) == (calls, 0, 12)
    assert row["pf"] == row["corrected_pf"] == pytest.approx(ODE.pf, rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orders": []}, "one order or more"),
        ({"orders": [1, 0]}, "at least 1"),
        ({"orders": [1, 20]}, "terms, and the limit"),
        ({"surrogate": "kriging"}, "Unknown surrogate kind"),
        ({"surrogate": lambda order: None}, "must be 'projection'"),
        ({"method": {"batch": 0}}, "'batch'"),
        ({"method": "hybrid"}, "must be a dict"),
        ({"max_calls": 20}, "needs 71 or more"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, message):
    problem = sr.Problem({"x": sr.normal(mean=0, std=1, size=5)}, lambda x: 1 / 0)
    with pytest.raises(sr.InputError, match=message):
        sr.orders(problem, **options)


def test_the_orders_share_their_spot_checks(tmp_path):
    problem = sr.Problem({"x": sr.normal(mean=0, std=1)}, lambda x: 2 - x)
    options = {"method": {"audit": False}, "rng": 1, "store": tmp_path}
    studies = [sr.orders(problem, [1, 2, 3], **options) for _ in range(2)]
    checks = [sum(result.spot_checks for result in each.results.values()) for each in studies]
    assert checks == [0, 2]
