"""What every method returns."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy import special

from surrel._types import Array

FORMAT_VERSION = 1

Status = Literal["ok", "approximate", "budget_exhausted", "no_failure_found", "not_converged"]


@dataclass(frozen=True, eq=False)
class Sample:
    """Weighted points of standard normal space, for sensitivities and plots.

    The sum of `weights` over `g <= t` estimates P(g <= t), for any t up to `ceiling`. A method
    may leave out points above the ceiling. For a hybrid, `g` is the surrogate's value wherever
    the true model was not run.
    """

    points: Array
    weights: Array
    g: Array
    ceiling: float = math.inf


@dataclass(frozen=True)
class Region:
    """A separate part of the failure domain: its share of pf, and its most likely point."""

    share: float
    beta: float
    point: Mapping[str, Any]


@dataclass(frozen=True)
class Result:
    """A failure probability, with what it cost and how far to trust it.

    Attributes
    ----------
    pf, cov, interval
        The estimate, its coefficient of variation and its 95% interval. The last two are None
        where the method has none.
    status
        "ok": the method met its stopping rule, and the interval is meant to be trusted.
        "approximate": no error control. "budget_exhausted", "no_failure_found" and
        "not_converged": as they say, with the best honest bounds.
    calls, calls_by_stage, stored_calls
        Every point at which the true model was needed; the same by stage; how many of them a
        store served.
    method, options, seed
        Enough to repeat the run.
    regions
        The failure regions found, largest first, by the methods that tell them apart.
    details
        The method's own findings, such as its levels or its audit.
    history
        `(calls, pf)` as the estimate developed.
    sample
        The weighted sample behind the estimate. `to_dict` leaves it out.
    """

    pf: float
    cov: float | None
    interval: tuple[float, float] | None
    status: Status
    calls: int
    gradient_calls: int
    calls_by_stage: Mapping[str, int]
    stored_calls: int
    warnings: tuple[str, ...]
    method: str
    options: Mapping[str, Any]
    seed: int
    regions: tuple[Region, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    history: tuple[tuple[int, float], ...] = field(default=(), repr=False)
    sample: Sample | None = field(default=None, repr=False, compare=False)

    @property
    def beta(self) -> float:
        """The reliability index, -Phi^-1(pf)."""
        return float(-special.ndtri(self.pf))

    def to_dict(self) -> dict[str, Any]:
        """The result as valid JSON data. A number that is not finite becomes None."""
        names = [item.name for item in dataclasses.fields(self) if item.name != "sample"]
        head = {"format_version": FORMAT_VERSION, "pf": self.pf, "beta": self.beta}
        return plain(head | {name: getattr(self, name) for name in names})


def plain(value: Any) -> Any:
    """`value` in JSON's own types. A function stands as its name, any other object as its repr."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Region):
        return plain(vars(value))
    return getattr(value, "__qualname__", None) or repr(value)
