import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surrel.sampling import rays

# g as a function of the distance past the root; the accuracy and the calls that are expected.
SHAPES = {
    "plane": (lambda x: -x, 1e-9, 2),
    "parabola": (lambda x: -x - 0.05 * x**2, 1e-4, 7),
    "steep": (lambda x: -np.expm1(3 * x), 1e-4, 20),
    "flat root": (lambda x: -(x**3), 0.0101, 30),
    "jump": (lambda x: np.where(x < 0, 1.0, -1.0), 0.0101, 10),
    "zero beyond": (lambda x: np.maximum(-x, 0.0), 0.0101, 20),
    "infinite": (lambda x: np.where(x < 0, np.inf, -np.inf), 0.0101, 10),
}


@pytest.mark.parametrize("shape", SHAPES)
@given(st.floats(0.1, 7.9), st.sampled_from([1e-200, 1.0, 1e200]), st.sampled_from([-1, 1]))
def test_roots_are_accurate_and_cheap(shape, root, unit, side):
    function, accuracy, most_calls = SHAPES[shape]
    calls = []

    def values(rows, distances):
        calls.append(len(rows))
        return unit * function(side * distances - root)

    line, ends = np.zeros(1, dtype=int), (np.zeros(1), np.full(1, side * 8.0))
    found = rays.crossings(values, line, *((end, values(line, end)) for end in ends))
    assert side * found[0] == pytest.approx(root, abs=accuracy)
    assert sum(calls) - 2 <= most_calls


def test_every_stretch_is_found():
    def values(rows, t):
        return np.choose(rows, [np.sin(t), 1 + 0 * t, -1 + 0 * t, t - 2])

    grid = np.tile(np.arange(0.5, 11), (4, 1))
    found = rays.failing_segments(values, grid, rays.on_grid(values, grid))
    assert found.rows.tolist() == [0, 0, 2, 3]
    assert found.low == pytest.approx([np.pi, 3 * np.pi, -np.inf, -np.inf], abs=1e-4)
    assert found.high == pytest.approx([2 * np.pi, np.inf, np.inf, 2], abs=1e-4)


def _mean_length(scan, function):
    def lengths(found):
        return found.high - found.low

    rng = np.random.default_rng(0)
    return scan(lambda rows, t: function(t), lengths, (0, 6), 4000, rng).sum() / 4000


def test_a_stretch_thinner_than_the_grid_is_not_undercounted():
    assert _mean_length(rays.Scanner(1.0), lambda t: abs(t - 3) - 0.1) == pytest.approx(0.2, 0.1)


def test_a_narrow_gap_refines_the_grid():
    scan = rays.Scanner(1.0)
    length = _mean_length(scan, lambda t: abs(abs(t - 3) - 0.6) - 0.5)
    assert scan.spacing < 0.2
    assert length == pytest.approx(2, rel=1e-3)
