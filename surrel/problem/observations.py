"""What is known of a structure that already stands.

Each observation is a condition. A measurement becomes one through a further standard normal v: it
holds if the error that it implies is under sqrt(-2 ln Phi(v)) of its standard deviations. That has
a probability in proportion to the likelihood (Straub 2011).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from surrel._checks import check_number, check_positive
from surrel._types import Array
from surrel.errors import InputError
from surrel.problem.conditional import Expression
from surrel.problem.dependents import as_rows
from surrel.problem.formula import CONSTANTS, Formula
from surrel.problem.model import check_known
from surrel.problem.space import Space
from surrel.problem.timing import Time

KEYS = ("when", "of", "value", "std", "cov", "at", "survived")
_NUMBERS = KEYS[2:]
_FORMS = "'when', or 'of' with 'value' and one of 'std' and 'cov', or 'survived'"


@dataclass(frozen=True)
class Observation:
    """See `observation`. In a problem's `known`, each number has been worked out."""

    when: str | None = None
    of: str | None = None
    value: Any = None
    std: Any = None
    cov: Any = None
    at: Any = None
    survived: Any = None

    @cached_property
    def formula(self) -> Formula | None:
        """A measurement has one component: what is measured."""
        if self.of is not None:
            # The sum keeps a min or a max from being split into components.
            return Formula(f"({self.of}) + 0")
        return None if self.when is None else Formula(self.when)

    @cached_property
    def names(self) -> list[str]:
        """All that it reads."""
        texts = [getattr(self, key) for key in KEYS]
        return [name for text in texts if isinstance(text, str) for name in Formula(text).names]

    def outputs(self, space: Space) -> set[str]:
        """The model's outputs that it reads."""
        return set(self.names) - space.shapes.keys() - CONSTANTS.keys()

    def components(self, space: Space, u: Array, outputs: Mapping[str, Array]) -> Array:
        """Those of its formula, at points with these outputs. NaN stands for a run with none."""
        formula = self.formula
        assert formula is not None
        if not self.outputs(space) <= outputs.keys():
            return np.full((len(u), formula.size), np.nan)
        return formula.components(space.to_physical(u) | dict(outputs), space.constants, len(u))

    def limits(self, v: Array) -> tuple[Array, Array]:
        """Between these, the measured quantity agrees with the measurement."""
        reach = np.sqrt(-2 * special.log_ndtr(v))
        if self.std is not None:
            return self.value - self.std * reach, self.value + self.std * reach
        spread = math.sqrt(math.log1p(self.cov**2))
        low, high = (self.value * np.exp(spread * (spread / 2 + k * reach)) for k in (-1, 1))
        return low, high

    def margin(self, components: Array, v: Array) -> Array:
        """It is 0 or less where the observation holds, and infinite for a run with no value."""
        if self.of is None:
            assert self.formula is not None
            found = self.formula.system.margin(components)
        else:
            low, high = self.limits(v)
            found = np.maximum(low - components[:, 0], components[:, 0] - high)
        return np.where(np.isnan(found), np.inf, found)

    def settled(self, constants: Mapping[str, Any], time: Time | None) -> "Observation":
        """With each formula of constants worked out, and each number checked."""
        numbers: dict[str, Any] = {}
        for key in (key for key in _NUMBERS if getattr(self, key) is not None):
            if isinstance(value := getattr(self, key), str):
                formula = Expression(value)
                check_known(formula.names, [*constants, *CONSTANTS], f"'{key}' reads")
                value = formula({name: as_rows(x) for name, x in constants.items()}).squeeze()[()]
            positive = key in ("std", "cov") or (key == "value" and self.cov is not None)
            numbers[key] = (check_positive if positive else check_number)(key, value)
        for key in numbers.keys() & {"at", "survived"}:
            if time is None:
                raise InputError(f"'{key}' needs a [time] table (time=Time(end=...) in Python).")
            if not 0 <= numbers[key] <= time.end or numbers.get("survived") == time.end:
                raise InputError(f"'{key}' is {numbers[key]:g}, but the life ends at {time.end:g}.")
        if time is not None and self.at is None and self.survived is None:
            numbers["at"] = 0.0
        return replace(self, **numbers)

    def __str__(self) -> str:
        given = {key: x for key in KEYS if (x := getattr(self, key)) is not None}
        shown = {key: x if isinstance(x, str) else f"{x:g}" for key, x in given.items()}
        if "survived" in shown:
            return f"no failure until t = {shown['survived']}"
        error = "std" if "std" in shown else "cov"
        words = self.when or f"{self.of} was measured as {shown['value']} ({error} {shown[error]})"
        return words + f", at t = {shown.get('at')}" * ("at" in shown)


def observation(
    *,
    when: str | None = None,
    of: str | None = None,
    value: float | str | None = None,
    std: float | str | None = None,
    cov: float | str | None = None,
    at: float | str | None = None,
    survived: float | str | None = None,
) -> Observation:
    """Something that is known of the structure, for a problem's `observations`.

    Any number may be a formula of constants, which a sweep or a design can then vary.

    Parameters
    ----------
    when
        A condition that is known to be true, as that a proof load was carried.
    of, value
        A formula of variables and outputs, and the value that was measured for it.
    std, cov
        The measurement's error: normal with this standard deviation, or lognormal with this CoV.
    at
        In a problem with a `Time`: when the observation was made. By default that is at 0.
    survived
        A time until which there was no failure.

    Returns
    -------
    Observation

    Raises
    ------
    InputError
        If the keywords are not those of one of the three kinds.

    Examples
    --------
    >>> variables = {"R": sr.normal(mean=10, std=1), "S": sr.normal(mean=5, std=1)}
    >>> test = sr.observation(of="R", value=12, std=1)
    >>> result = sr.estimate(sr.Problem(variables, "S >= R", observations=[test]), rng=1)
    >>> round(result.updated["R"].mean), result.pf < result.prior.pf
    (11, True)
    """
    found = Observation(when, of, value, std, cov, at, survived)
    given = {key for key, each in vars(found).items() if each is not None}
    forms = ({"when"}, {"of", "value", "std"}, {"of", "value", "cov"})
    if given != {"survived"} and given - {"at"} not in forms:
        has = ", ".join(f"'{key}'" for key in KEYS if key in given) or "none"
        raise InputError(f"An observation takes {_FORMS}. This one has {has}.")
    for key in given & {"when", "of"}:
        if not isinstance(text := getattr(found, key), str):
            raise InputError(f"'{key}' must be a formula in quotes, not {text!r:.60}.")
        if Formula(text).is_condition != (key == "when"):
            kind = "a condition, such as 'depth < 3'" if key == "when" else "no condition"
            raise InputError(f"'{key}' must be {kind}, but it is {text!r}.")
    for key in given.intersection(_NUMBERS):
        if not isinstance(number := getattr(found, key), str):
            (check_positive if key in ("std", "cov") else check_number)(key, number)
    return found
