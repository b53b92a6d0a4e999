import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import surrel as sr

LOADS = {"R": sr.lognormal(mean=10, std=1), "S": sr.normal(mean=5, std=1)}


@pytest.fixture
def ax():
    return Figure().subplots()


def outline(ax):
    return np.concatenate([path.vertices for path in ax.collections[-1].get_paths()])


@pytest.mark.parametrize("method", ["ce", "form"])
def test_a_formulas_limit_state_is_drawn_where_it_is(ax, method):
    problem = sr.Problem(LOADS, "R - S", correlation={("R", "S"): 0.4})
    result = sr.estimate(problem, method, rng=1)
    assert sr.plots.samples(problem, result, ax, variables=["S", "R"], units={"R": "kN"}) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("S", "R (kN)")
    assert np.abs(np.diff(outline(ax))).max() < 1e-6


def test_a_models_limit_state_comes_from_the_sample_with_no_further_call(ax):
    counts = []

    def g(R, S):
        counts.append(len(R))
        return R - S

    problem = sr.Problem(LOADS, g, vectorized=True)
    result = sr.estimate(problem, "ce", rng=1)
    sr.plots.samples(problem, result, ax)
    safe, failing = (np.diff(dots.get_offsets()) for dots in ax.collections[:2])
    assert safe.max() < 0 <= failing.min() and np.abs(np.diff(outline(ax))).max() < 1e-6
    assert sum(counts) == result.calls


def test_plots_show_the_results_own_numbers():
    problem = sr.Problem(LOADS, "R - S", gradient=lambda R, S: {"R": 1, "S": -1})
    hybrid = sr.estimate(problem, sr.Hybrid("R - S + 0.1"), rng=1)
    reduced = sr.estimate(problem, "icered", rng=1)
    axes = Figure().subplots(6)
    assert list(sr.plots.levels(hybrid, axes[0]).lines[0].get_ydata()) == hybrid.details["levels"]
    assert sr.plots.history(hybrid, axes[1]).lines[1].get_xydata()[0] == pytest.approx(
        [hybrid.calls, hybrid.pf]
    )
    true, guess = sr.plots.surrogate(hybrid, axes[2]).collections[1].get_offsets().T
    assert len(true) and np.all((true <= 0) & (guess > 0))
    widths = [bar.get_width() for bar in sr.plots.importance(problem, reduced, axes[3]).patches]
    assert sum(widths) == pytest.approx(100) and widths[0] > widths[1]
    top = sr.plots.spectrum(reduced, axes[4]).lines[-1].get_ydata()[0]
    assert top == reduced.details["spectra"][-1][0]
    line = sr.plots.threshold(problem, reduced, axes[5]).lines[0]
    assert list(line.get_ydata()) == list(sr.threshold_curve(problem, reduced).pf)
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in axes)


def test_names_are_never_read_as_mathematics(ax):
    names = [r"$\nonsense{$", "cost in $"]
    problem = sr.Problem(
        dict(zip(names, LOADS.values(), strict=True)),
        lambda **x: x[names[0]] - x[names[1]],
        vectorized=True,
    )
    sr.plots.importance(problem, sr.estimate(problem, "ce", rng=1), ax)
    ax.figure.savefig(picture := io.StringIO(), format="svg")
    assert "nonsense{" in picture.getvalue()


@pytest.mark.parametrize("plot", ["levels", "surrogate", "spectrum", "comparison"])
def test_a_plot_with_nothing_to_draw_says_so(ax, plot):
    result = sr.estimate(sr.Problem(LOADS, "R - S"), "mc", max_calls=100, rng=1)
    with pytest.raises(sr.InputError, match=r"to draw|compare"):
        getattr(sr.plots, plot)(result, ax)
