"""The service life, and how a variable changes in it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel._checks import check_choice, check_number, check_positive
from surrel._types import Array, Indices
from surrel.errors import InputError
from surrel.problem.distributions.law import Law
from surrel.problem.marginals import Marginal

TIMING_KEYS = ("renewed_every", "correlation_time", "kernel")
# The most periods, renewals or correlation times in one life. Each takes at least one instant.
MOST_PERIODS, MOST_CORRELATION_TIMES = 1000, 300
# The normal score of t runs from minus this to this over a life.
_HALF_RANGE = 2.0
# The correlation at a distance of r correlation times. They are those of the random fields.
_KERNELS = {
    "squared-exponential": lambda r: np.exp(-(r**2) / 2),
    "exponential": lambda r: np.exp(-r),
    "matern": lambda r: (1 + math.sqrt(3) * r) * np.exp(-math.sqrt(3) * r),
}


def period_of(times: Array, length: float) -> Indices:
    """Periods are numbered from 0. Each has its own end, and the first has the time 0 too."""
    return np.maximum(np.ceil(times / length - 1e-9) - 1, 0).astype(int)


@dataclass(frozen=True)
class Time:
    """A service life, from 0 to `end`. The model and all formulas may then read the time `t`.

    Parameters
    ----------
    end
        The last time, in any unit.
    step
        The period of the "annual" figures.
    target_beta
        The result gives the first period whose beta is below this.

    Raises
    ------
    InputError
        If a number is out of its range, or if there are over 1,000 periods.

    Examples
    --------
    >>> load = sr.gumbel(mean=20, std=4, renewed_every=1)
    >>> problem = sr.Problem({"Q": load}, "Q >= 70 - 0.2 * t", time=sr.Time(end=10))
    >>> len(sr.estimate(problem, rng=1).life.annual)
    10
    """

    end: float
    step: float = 1.0
    target_beta: float | None = None

    def __post_init__(self) -> None:
        if check_positive("end", self.end) / check_positive("step", self.step) > MOST_PERIODS:
            raise InputError(
                f"A life of {self.end:g} has over {MOST_PERIODS:,} periods of {self.step:g}. Give "
                "a larger 'step', in the same unit as 'end'."
            )
        if self.target_beta is not None and check_number("target_beta", self.target_beta) < 0.5:
            raise InputError(
                f"'target_beta' is {self.target_beta:g}. It must be a reliability index such as "
                "3.8, and not a probability."
            )


def ends_of(length: float, end: float) -> Array:
    """Of the periods of this length. The last may be shorter."""
    return np.minimum(length * np.arange(1, int(period_of(np.array(end), length)) + 2), end)


def score_of(times: Any, end: float) -> Array:
    """The normal score that stands for each time."""
    return _HALF_RANGE * (2 * np.asarray(times, dtype=float) / end - 1)


def time_of(scores: Any, end: float) -> Array:
    """The time that each normal score stands for. Beyond the life, it is the nearer end."""
    return np.clip(end * (np.asarray(scores) / _HALF_RANGE + 1) / 2, 0, end)


class Clock(Marginal):
    """The time as a variable of one instant. It is linear in its normal score, within the life."""

    @classmethod
    def until(cls, end: float) -> "Clock":
        def time(z: Array) -> Array:
            return time_of(z, end).round(12)

        return cls("time", Law(time, lambda t: score_of(t, end), lambda: (math.nan,) * 2))

    def __repr__(self) -> str:
        return f"the time, from 0 to {float(self.from_normal(np.array(_HALF_RANGE))):g}"


@dataclass(frozen=True)
class Timing:
    """A variable is renewed in each period of some `length`, or else is a process with a kernel."""

    length: float
    kernel: str | None

    def correlation(self, times: Array) -> Array:
        """Of the variable's normal scores at these times."""
        if self.kernel is None:
            periods = period_of(times, self.length)
            return 1.0 * (periods[:, None] == periods)
        return _KERNELS[self.kernel](np.abs(times[:, None] - times) / self.length)

    def check(self, time: Time | None) -> None:
        key = "renewed_every" if self.kernel is None else "correlation_time"
        if time is None:
            raise InputError(f"'{key}' needs a [time] table (time=Time(end=...) in Python).")
        most = MOST_PERIODS if self.kernel is None else MOST_CORRELATION_TIMES
        if time.end / self.length > most:
            raise InputError(
                f"'{key}' is {self.length:g}, which fits over {most:,} times into a life of "
                f"{time.end:g}. Check its unit, or state the largest value in a longer period."
            )


def read_timing(keys: Mapping[str, Any]) -> Timing | None:
    """From a variable's keywords. None says that it keeps its value for life."""
    renewal, length, kernel = (keys.get(key) for key in TIMING_KEYS)
    if renewal is not None and length is not None:
        raise InputError("Give 'renewed_every' or 'correlation_time', but not both.")
    if length is not None:
        check_choice("kernel", kernel := kernel or "squared-exponential", _KERNELS)
        return Timing(check_positive("correlation_time", length), kernel)
    if kernel is not None:
        raise InputError("'kernel' is for a process, which needs a 'correlation_time'.")
    return None if renewal is None else Timing(check_positive("renewed_every", renewal), None)
