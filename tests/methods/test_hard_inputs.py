"""Every comparator on the hard inputs: the right answer, or a status that says why not."""

import json
import math

import numpy as np
import pytest
from scipy import special, stats

import surrel as sr
from surrel import catalog
from surrel.methods.registry import METHODS, make_method
from tests import hard_inputs as hard
from tests.hard_inputs import HARD_INPUTS, standard

COMPARATORS = [name for name in METHODS if name not in ("adaptive", "hybrid")]
# They follow g downhill, and the manual says that a steep branch can escape them.
LEVEL_METHODS = [name for name in COMPARATORS if name.startswith(("ce", "ice", "subset", "sis"))]
# No method that suits few variables and a rare event may give up on these.
PLAIN = ("mean-failed", "always-failed", "constant", "tiny-scale", "huge-scale", "six-digits")

every_comparator = pytest.mark.parametrize("name", COMPARATORS)


def run(problem, name, rng=1, **settings):
    options = {"max_samples": 400_000} if name == "mc" else {}
    return sr.estimate(problem, make_method(name, **options), rng=rng, **settings)


def assert_well_formed(result):
    json.dumps(result.to_dict(), allow_nan=False)
    assert 0 <= result.pf <= 1
    assert result.calls == sum(result.calls_by_stage.values())
    if result.interval is not None:
        assert 0 <= result.interval[0] <= result.pf <= result.interval[1] <= 1
    if result.status == "ok":
        assert result.pf > 0
        assert result.interval is not None
    elif result.status != "approximate":
        assert result.warnings


def assert_right_or_honest(result, pf):
    assert_well_formed(result)
    if result.status == "ok":
        # Twice the interval's width, which a sound method passes all but once in 10,000 runs.
        low, high = (result.pf * (end / result.pf) ** 2 for end in result.interval)
        assert low <= pf <= high


@every_comparator
@pytest.mark.parametrize("row", HARD_INPUTS)
def test_right_or_honest(name, row):
    case = HARD_INPUTS[row]
    result = run(case.problem, name)
    if row == "misleading-branch" and name in LEVEL_METHODS:
        assert_well_formed(result)
        return
    assert_right_or_honest(result, case.pf)
    if row in PLAIN and name not in ("mc", "ce-vmfm"):
        assert result.status in ("ok", "approximate")
    if result.status == "approximate":
        curved = (name, row) == ("form", "zero-gradient")
        assert result.pf == pytest.approx(2 * special.ndtr(-(18**0.5)) if curved else case.pf, 0.03)


@every_comparator
@pytest.mark.parametrize(
    ("condition", "pf"),
    [
        ("u1 >= 2.5 or 1e6*u2 >= 2.7e6", 1 - special.ndtr(2.5) * special.ndtr(2.7)),
        ("u1 >= 1.5 and 1e6*u2 >= 2e6", special.ndtr(-1.5) * special.ndtr(-2)),
        ("u1 >= 2.5 or (u1 >= 1 and u2 >= 2)", 6.20967e-3 + 0.152446 * 0.0227501),
    ],
    ids=["series", "parallel", "cut sets"],
)
def test_systems(name, condition, pf):
    result = run(standard(condition), name)
    assert_right_or_honest(result, pf)
    if name in ("form", "sorm"):
        assert result.pf == pytest.approx(pf, rel=0.02)
    elif name != "ce-vmfm":
        assert result.status == "ok"


@every_comparator
def test_no_failure_ends_soon(name):
    result = run(hard.NO_FAILURE, name)
    assert_well_formed(result)
    assert (result.status, result.pf) == ("no_failure_found", 0)
    assert result.calls <= (400_000 if name == "mc" else 40_000)
    # No count of calls supports a bound far under its reciprocal.
    assert result.interval is None or result.interval[1] > 1 / result.calls


@every_comparator
@pytest.mark.parametrize("value", [math.inf, 1.0, 0.0, -math.inf])
def test_constant_limit_state(name, value):
    result = run(standard(lambda u1, u2: np.full(len(u1), value), vectorized=True), name)
    assert_well_formed(result)
    assert result.pf == pytest.approx(float(value <= 0), abs=0.05)


@every_comparator
def test_scale_changes_nothing(name):
    rows = ("constant", "tiny-scale", "huge-scale")
    first, *others = (run(HARD_INPUTS[row].problem, name) for row in rows)
    for other in others:
        assert other.pf == pytest.approx(first.pf, rel=0.01)
        assert other.calls == pytest.approx(first.calls, rel=0.1)


@every_comparator
def test_no_hidden_state(name):
    method, problem = make_method(name), standard("2 - u1 - 0.1*u2^2")
    before = np.random.get_state()  # noqa: NPY002
    first, second = (sr.estimate(problem, method, rng=7).to_dict() for _ in range(2))
    assert first == second
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@every_comparator
def test_a_failed_run_is_an_error_that_names_the_point(name):
    with pytest.raises(sr.ModelError, match="u1 = ") as caught:
        run(hard.FAILED_RUNS, name)
    assert caught.value.point["u1"] > 3


@pytest.mark.parametrize("name", [*LEVEL_METHODS, "sdis"])
def test_twenty_points_a_level(name):
    try:
        method = make_method(name, **{"directions" if name == "sdis" else "samples": 20})
    except sr.InputError as refusal:
        assert "'samples'" in str(refusal)
        return
    results = [sr.estimate(hard.SMALL_SAMPLES.problem, method, rng=seed) for seed in range(30)]
    for result in results:
        assert_well_formed(result)
    ratios = [result.pf / hard.SMALL_SAMPLES.pf for result in results if result.status == "ok"]
    if len(ratios) >= 5:
        assert np.mean(ratios) == pytest.approx(1, abs=0.1 + 3.5 * stats.sem(ratios))


@every_comparator
def test_an_unknown_option_is_refused(name):
    with pytest.raises(sr.InputError, match="no option 'smaples'"):
        make_method(name, smaples=100)


@every_comparator
@pytest.mark.parametrize("max_calls", [1, 2, 7, 50, 400, 2001, 3000])
def test_max_calls(name, max_calls):
    entry, seen = catalog.get("RP22"), []
    function = entry.black_box().limit_state

    def counted(x1, x2):
        seen.append(len(x1))
        return function(x1=x1, x2=x2)

    result = run(
        sr.Problem(entry.problem.variables, counted, vectorized=True), name, max_calls=max_calls
    )
    assert sum(seen) == result.calls <= max_calls
    assert_right_or_honest(result, entry.pf)
    if max_calls <= 2:
        assert result.status in ("budget_exhausted", "no_failure_found")
    if result.calls >= 400:
        assert len(seen) < result.calls / 5, "points are asked for in batches"


@every_comparator
def test_shapes(name):
    for shape, problem in hard.WRONG_SHAPES.items():
        # For a single point, one number is right; the next batch shows the fault.
        with pytest.raises(sr.InputError, match="one number" if "one" in shape else r", 2\)"):
            run(problem, name)
    assert_right_or_honest(run(hard.ONE_COLUMN.problem, name), hard.ONE_COLUMN.pf)


@every_comparator
def test_the_sample_adds_up_to_the_estimate(name):
    result = run(catalog.get("RP22").problem, name)
    assert result.history[-1][1] == pytest.approx(result.pf, rel=0.06)
    if name not in ("form", "sorm", "directional", "line"):
        sample = result.sample
        assert sample.weights[sample.g <= 0].sum() == pytest.approx(result.pf, rel=0.01)
