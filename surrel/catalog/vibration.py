"""A yielding four-storey frame under a short random shock of 200 variables.

Song's lecture notes show an example of this kind, with the same spectral sum for the ground
motion, but give none of its data. The frame, the envelope and the numbers are the project's own.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from surrel._types import Array
from surrel.catalog.entry import Entry
from surrel.problem.families import normal
from surrel.problem.problem import Problem

# Each storey's stiffness over a floor's mass, in 1/s^2, from the ground up.
STIFFNESS = np.array([300.0, 280.0, 230.0, 160.0])
# The drift at first yield in m, and the share of the stiffness that is left beyond it.
YIELD_DRIFT, HARDENING = 0.02, 0.2
# Damping force over momentum, in 1/s: about 5% of critical in the first mode.
DAMPING = 0.55
DURATION, STEPS = 2.5, 160
# When the shaking is strongest, and when instantaneous failure is judged, in s.
PEAK_TIME, INSTANT = 0.5, 1.0
_SPACING = 0.5
FREQUENCIES = _SPACING * (np.arange(100) + 0.5)
# The drifts at which the frame fails, in m.
INSTANTANEOUS_LIMIT, FIRST_PASSAGE_LIMIT = 0.09, 0.1

# Points integrated together: few enough that their state stays in the processor's cache.
_CHUNK = 1024


def spectrum(omega: Array) -> Array:
    """The two-sided density of the ground acceleration at its strongest, in m^2/s^3.

    It is white noise through the soil filter of Kanai and Tajimi, and the high-pass filter of
    Clough and Penzien.
    """
    soil, high_pass = (omega / 15.6) ** 2, (omega / 1.5) ** 2
    damping = 4 * 0.6**2
    return (
        0.035
        * ((1 + damping * soil) / ((1 - soil) ** 2 + damping * soil))
        * (high_pass**2 / ((1 - high_pass) ** 2 + damping * high_pass))
    )


def waves(times: Array) -> Array:
    """The `(len(times), 200)` matrix that turns the variables into the ground acceleration."""
    phases = np.outer(times, FREQUENCIES)
    envelope = (times / PEAK_TIME * np.exp(1 - times / PEAK_TIME)) ** 2
    amplitudes = np.outer(envelope, np.sqrt(2 * spectrum(FREQUENCIES) * _SPACING))
    return np.hstack([amplitudes * np.cos(phases), amplitudes * np.sin(phases)])


@cache
def _waves_at_steps() -> Array:
    return waves(DURATION / STEPS * np.arange(STEPS))


def drift_history(ground: Array) -> Iterator[Array]:
    """The `(4, n)` storey drifts after each step, for `(steps, n)` ground accelerations.

    The frame starts at rest, and moves by central differences. A storey is a linear spring
    beside an elastic-perfectly-plastic one. Each array is overwritten by the next step.
    """
    storeys, step = len(STIFFNESS), DURATION / len(ground)
    difference = np.eye(storeys) - np.eye(storeys, k=-1)
    restoring = difference @ difference.T * STIFFNESS
    drag = DAMPING * step / 2
    springs = -(step**2) * np.hstack([HARDENING * restoring, (1 - HARDENING) * restoring])
    advance = np.hstack([springs, (1 - drag) * np.eye(storeys)]) / (1 + drag)
    state = np.zeros((3 * storeys, ground.shape[1]))
    drift, elastic, change = np.split(state, 3)
    pushes = step**2 / (1 + drag) * ground
    # From rest, the first step sees half of its acceleration.
    pushes[0] *= (1 + drag) / 2
    for push in pushes:
        change[:] = advance @ state
        change[0] -= push
        drift += change
        elastic += change
        elastic.clip(-YIELD_DRIFT, YIELD_DRIFT, out=elastic)
        yield drift


def response(u: Array) -> tuple[Array, Array]:
    """For `(n, 200)` variables: the ground storey's drift at `INSTANT`, and the largest of all."""
    instant, largest = np.empty(len(u)), np.empty(len(u))
    for start in range(0, len(u), _CHUNK):
        part = slice(start, start + _CHUNK)
        peaks = np.zeros((len(STIFFNESS), len(u[part])))
        for step, drift in enumerate(drift_history(_waves_at_steps() @ u[part].T), 1):
            np.maximum(peaks, np.abs(drift), out=peaks)
            if step == round(INSTANT / DURATION * STEPS):
                instant[part] = drift[0]
        largest[part] = peaks.max(axis=0)
    return instant, largest


def _instantaneous(u: Array) -> Array:
    return INSTANTANEOUS_LIMIT - response(u)[0]


def _first_passage(u: Array) -> Array:
    return FIRST_PASSAGE_LIMIT - response(u)[1]


def entries() -> Iterator[Entry]:
    variables = {"u": normal(mean=0, std=1, size=2 * len(FREQUENCIES))}
    source = "The project's own, after an example in Song's notes; 1e7 points of Monte Carlo"
    for name, margin, pf in (
        ("vibration-instantaneous", _instantaneous, 1.203e-4),
        ("vibration-first-passage", _first_passage, 2.82e-4),
    ):
        yield Entry(name, partial(Problem, variables, margin, vectorized=True), pf, source)
