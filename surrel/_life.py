"""The parts of a result that tell of time and of observations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from surrel._summary import number, percent, probability, span

Interval = tuple[float, float]
# The periods and the updated variables that a summary lists, and the length of its longest bar.
_PERIODS, _VARIABLES, _BAR = 6, 6, 18


class _Record:
    """Its fields can also be read as in its JSON form."""

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]


@dataclass(frozen=True)
class Life(_Record):
    """The failure probability against time.

    Attributes
    ----------
    times
        The end of each period.
    cumulative, annual
        The probability of a failure until each time; and that of one in each period, given
        survival until its start. Either is None where the sample is too thin to tell.
    cumulative_intervals, annual_intervals
        Their 95% intervals.
    target_beta, first_below
        The target, and the end of the first period whose annual beta is below it, or None.
    first_is_known
        False if the sample is too thin to tell whether there is such a period, or which it is.
    first_interval
        The same by the upper and by the lower bounds of the annual pf. None stands for no period.
    observed, survived
        The times of the observations, and that until which there was no failure.
    instants, grid_error
        The instants that stand for one life, and the share of pf that they may leave out.
    """

    times: list[float]
    cumulative: list[float | None]
    annual: list[float | None]
    cumulative_intervals: list[Interval | None]
    annual_intervals: list[Interval | None]
    target_beta: float | None
    first_below: float | None
    first_is_known: bool
    first_interval: tuple[float | None, float | None]
    observed: list[float]
    survived: float
    instants: int
    grid_error: float


@dataclass(frozen=True)
class Prior(_Record):
    """pf without the observations, and its 95% interval. Both are None if there is no estimate."""

    pf: float | None
    interval: Interval | None


@dataclass(frozen=True)
class Updated(_Record):
    """A variable's moments given the observations, and before them. A vector has lists."""

    mean: Any
    std: Any
    prior_mean: Any
    prior_std: Any


def changes(updated: Mapping[str, Updated]) -> list[tuple[str, Updated]]:
    """Each scalar and each entry of a vector. Those that have changed most come first."""
    found = []
    for name, each in updated.items():
        columns = np.array(list(vars(each).values()), dtype=float).reshape(4, -1).T.tolist()
        labels = [f"{name}[{i}]" for i in range(len(columns))] if np.ndim(each.mean) else [name]
        found += [(x, Updated(*row)) for x, row in zip(labels, columns, strict=True) if row[3] > 0]

    def change(each: Updated) -> float:
        return float(
            np.hypot(each.mean - each.prior_mean, each.std - each.prior_std) / each.prior_std
        )

    return sorted(found, key=lambda pair: -change(pair[1]))


def update_rows(prior: Prior | None, updated: Mapping[str, Updated]) -> list[tuple[str, str]]:
    if prior is None:
        return []
    words = (
        "no estimate" if prior.pf is None else f"{probability(prior.pf)} ({span(prior.interval)})"
    )
    rows = [("pf before", f"{words}, without the observations")]
    for name, each in changes(updated)[:_VARIABLES]:
        pairs = (each.mean, each.std), (each.prior_mean, each.prior_std)
        after, before = (f"{number(mean, 4)} ± {number(std, 2)}" for mean, std in pairs)
        rows.append(("updated", f"{name}: {after}, from {before}"))
    return rows


def life_rows(life: Life) -> list[tuple[str, str]]:
    """Some periods, each with a bar for its annual beta. A | in the bar is the target."""
    known = [i for i, pf in enumerate(life.annual) if pf]
    shown = {known[i] for i in np.linspace(0, len(known) - 1, _PERIODS * bool(known), dtype=int)}
    shown |= {life.times.index(life.first_below)} if life.first_below else set()
    betas = {i: float(-special.ndtri(life.annual[i])) for i in sorted(shown)}
    top, rows = max([*betas.values(), life.target_beta or 0, 1]), []
    for i, beta in betas.items():
        bar = list(("#" * round(_BAR * beta / top)).ljust(_BAR + 1, "."))
        if life.target_beta is not None:
            bar[max(round(_BAR * life.target_beta / top), 0)] = "|"
        pf, total = (probability(x[i] or 0) for x in (life.annual, life.cumulative))
        words = f"{''.join(bar)} annual beta {beta:.2f}, annual pf {pf}, cumulative {total}"
        rows.append((f"t = {number(life.times[i])}", words))
    if rows and life.target_beta is not None:
        rows.append(("", "Each bar is the annual beta, and | is the target."))
    if life.observed:
        rows.append(("observed at", "t = " + ", ".join(map(number, life.observed))))
    if life.target_beta is not None:
        first = "in no period" if life.first_is_known else "the sample is too thin to tell when"
        if life.first_below:
            first = f"first in the period that ends at t = {number(life.first_below)}"
        early, late = life.first_interval
        if early is not None and early != late:
            first += f"; the intervals allow t = {number(early)} "
            first += "or later" if late is None else f"to {number(late)}"
        rows.append((f"beta under {life.target_beta:g}", first))
    error = percent(life.grid_error) if life.grid_error >= 0.001 else "under 0.1%"
    return [*rows, ("time grid", f"{life.instants:,} instants, which may leave out {error} of pf")]
