"""The parts of a result that tell how the structure fails: its regions and its modes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from surrel._summary import probability, span

# The least size of an alpha that is worth naming.
_LEADING = 0.1


class Point(dict[str, Any]):
    """Values by name. It also gives an entry of a vector, by a name such as `d[0]`."""

    def __missing__(self, label: str) -> Any:
        name, _, index = str(label).removesuffix("]").rpartition("[")
        vector = self.get(name)
        if not (index.isdecimal() and isinstance(vector, list) and int(index) < len(vector)):
            raise KeyError(label)
        return vector[int(index)]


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
        For each scalar variable, and each entry of a vector as in `d[0]`: minus its normal score at
        the design point, over beta. As in EN 1990, it is positive for a resistance and negative for
        a load.
    partial_factors
        For each variable that was stated by a fractile, and that matters here: that value over the
        design value for a resistance, and the inverse for a load.
    member
        The entry of a vector output that fails there, if it is one and the method can tell.
    """

    share: float
    beta: float
    point: Mapping[str, Any]
    mode: str | None = None
    alpha: Mapping[str, float] = field(default_factory=dict)
    partial_factors: Mapping[str, float] = field(default_factory=dict)
    member: str | None = None


def leading_alphas(region: Region, count: int) -> str:
    """The variables that lie farthest out, each with its alpha."""
    alpha = region.alpha
    ranked = sorted(alpha, key=lambda name: -abs(alpha[name]))[:count]
    return ", ".join(f"{x}\xa0{alpha[x]:+.2f}" for x in ranked if abs(alpha[x]) > _LEADING)


@dataclass(frozen=True)
class Mode:
    """One way of failing, and its probability: a comparison, or an entry of a vector output.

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
