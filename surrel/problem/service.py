"""Checks a problem's service life and its observations against its variables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from surrel.errors import InputError
from surrel.problem.dependents import about
from surrel.problem.observations import Observation
from surrel.problem.space import Space
from surrel.problem.timing import Clock, Time, Timing, read_timing


def with_clock(variables: Any, time: Any) -> Any:
    """The variables of one instant. With a service life, the last is the time."""
    if time is None or not isinstance(variables, Mapping):
        return variables
    if not isinstance(time, Time):
        raise InputError(f"'time' must be a Time, as in Time(end=50), not {time!r:.60}.")
    if "t" in variables:
        with about("t"):
            raise InputError("with a service life, t is the time. Give this variable another name.")
    return {**variables, "t": Clock.until(time.end)}


def timings_of(space: Space, time: Time | None) -> dict[int, Timing]:
    """How each column changes with time, if it does."""
    found: dict[int, Timing] = {}
    joined = {*space.correlated, *(column for group in space.groups for column in group.columns)}
    for key, variable in space.random.items():
        columns = range(space.dimension)[space.columns[key]]
        timing = read_timing(getattr(getattr(variable, "stated", None), "keys", {}))
        if timing is not None or isinstance(variable, Clock):
            with about(key):
                if joined.intersection(columns):
                    raise InputError(
                        "it changes with time, so it can't be correlated. State its parameters as "
                        "formulas of the other variable."
                    )
                if timing is not None:
                    timing.check(time)
                    found |= dict.fromkeys(columns, timing)
    return found


def doubts(
    time: Time | None, timings: Mapping[int, Timing], known: Sequence[Observation]
) -> Iterator[str]:
    """What is valid, but is more often a slip."""
    if time is not None and not timings:
        yield (
            "Every variable keeps one value for the whole life. A load that is new in each year "
            "needs renewed_every = 1, or pf is far too low."
        )
    for each in known:
        if "==" in (each.when or ""):
            yield (
                f"'{each.when}' can hold only for a value that is discrete. For a measurement, "
                "give 'of', 'value' and 'std'."
            )
        if (each.cov or 0) >= 1:
            yield f"The measurement of {each.of} has a cov of {each.cov:g}, or {each.cov:.0%}."


def checked_observations(given: Any) -> tuple[Observation, ...]:
    listed = [given] if isinstance(given, Observation) else given or ()
    if not isinstance(listed, list | tuple) or not all(isinstance(x, Observation) for x in listed):
        raise InputError(f"'observations' must be a list of observation(...), not {given!r:.60}.")
    return tuple(listed)


def settled_observations(
    observations: Sequence[Observation], constants: Mapping[str, Any], time: Time | None
) -> list[Observation]:
    found = []
    for number, each in enumerate(observations, 1):
        try:
            found.append(each.settled(constants, time))
        except InputError as error:
            raise InputError(f"In observation {number}: {error}") from None
    return found
