"""The parts of a result that tell how the structure fails: its regions and its modes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from surrel._summary import probability, span


@dataclass(frozen=True)
class Region:
    """A separate part of the failure domain.

    Attributes
    ----------
    share, beta, point
        Its share of pf; the distance of its design point; the design values, by name.
    mode
        The name of the mode that fails there, or None if the method can't tell.
    alpha
        For each scalar variable, minus its normal score at the design point, over beta. As in
        EN 1990, it is positive for a resistance and negative for a load.
    partial_factors
        For each variable that was stated by a fractile, and that matters here: that value over the
        design value for a resistance, and the inverse for a load.
    """

    share: float
    beta: float
    point: Mapping[str, Any]
    mode: str | None = None
    alpha: Mapping[str, float] = field(default_factory=dict)
    partial_factors: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Mode:
    """One way of failing: a comparison of the condition, and the probability that it holds.

    `pf` is None if the runs tell nothing of it, and `interval` is None if they tell too little.
    """

    name: str
    pf: float | None
    interval: tuple[float, float] | None

    def __str__(self) -> str:
        if self.pf is None:
            return f"{self.name}: no estimate"
        doubt = "rough, with no interval" if self.interval is None else span(self.interval)
        return f"{self.name}: {probability(self.pf)} ({doubt})"
