"""The look for a step in the runs."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from surrel.methods.hybrid.adaptive.jumps import suspected_switch


def plane(seed, dimension):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((200, dimension))
    return z, 3 + z @ rng.uniform(-1, 1, dimension) + 0.01 * rng.standard_normal(200)


@given(st.integers(0, 10**6), st.integers(2, 8), st.floats(0.1, 0.9))
def test_a_step_is_bracketed_in_any_variable_and_at_any_place(seed, dimension, share):
    z, g = plane(seed, dimension)
    column = seed % dimension
    place = np.quantile(z[:, column], share)
    ends = suspected_switch(z, g - 2 * (z[:, column] > place))
    assert np.flatnonzero(ends[0] != ends[1]).tolist() == [column]
    assert ends[0, column] < place < ends[1, column]


@given(st.integers(0, 10**6), st.integers(2, 8))
def test_a_curved_response_shows_no_step(seed, dimension):
    z, g = plane(seed, dimension)
    assert suspected_switch(z, g + 0.2 * np.sum(z**2, axis=1)) is None
