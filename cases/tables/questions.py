"""The tables of service lives, sweeps, designs and quantiles."""

from typing import Any

from cases.shared.common import load
from cases.shared.repeats import where
from cases.tables.cells import TABLES, Table, covered, power, table, whole

_LIFE = ("Calls", "RMSE", "Coverage", "Years within 20%", "Years covered", "Seconds")


def _assessed(row: dict[str, Any]) -> list[str]:
    years = [f"{row[key]:,} of {row['years']:,}" for key in ("years_near", "years_held")]
    head = whole(row["calls"]), f"{row['rmse']:.1%}", covered(row)
    return [*head, *(years if row["years"] else "--"), f"{row['seconds']:.0f}"]


def _assessments(*parts: str) -> Table:
    yield "Problem", "pf", *_LIFE
    for row in (row for part in parts for row in load("life")[part]):
        name = row["problem"]
        yield name[0].upper() + name[1:], power(row.get("pf")), *_assessed(row)


TABLES["assessed"] = lambda: _assessments("published")
TABLES["assessed_drawn"] = lambda: _assessments("drawn")
TABLES["assessed_frame"] = lambda: _assessments("frame")


@table
def long_life() -> Table:
    yield "Years", "Calls", "Seconds", "Most", "Peak memory, MB"
    for row in load("life")["long_life"]:
        keys = ("years", "calls", "seconds", "most_seconds", "peak_mb")
        yield [whole(row[key]) for key in keys]


@table
def life_rivals() -> Table:
    yield "Method", "Calls", "RMSE", "Coverage"
    data = load("life")
    (ours,) = where(data["published"], problem="Sudret")
    for row in (ours, *data["rival"]):
        name = "**surrel**" if row is ours else f"OpenTURNS: {row['method']}"
        yield name, whole(row["calls"]), f"{row['rmse']:.1%}", covered(row)


@table
def sweeps() -> Table:
    yield "Model", "Swept", "Calls", "One estimate", "RMSE", "`ok`", "Coverage"
    for row in load("questions")["sweeps"]:
        shares = (f"{row[key]} of {10 * row['seeds']}" for key in ("ok", "held"))
        calls = whole(row["calls"]), whole(row["single"])
        yield row["problem"], row["of"], *calls, f"{row['rmse']:.1%}", *shares


def _of_seeds(row: dict[str, Any], *keys: str) -> list[str]:
    return [f"{row[key]} of {row['seeds']}" for key in keys]


@table
def designs() -> Table:
    yield "Model", "Calls", "Largest error of beta", "`ok`", "Coverage"
    for row in load("questions")["designs"]:
        head = row["problem"], whole(row["calls"]), f"{row['miss']:.3f}"
        yield *head, *_of_seeds(row, "ok", "held")


@table
def cheapest() -> Table:
    yield "Problem", "Calls", "Largest error of the cost", "`ok`"
    for row in load("questions")["published"]:
        yield row["problem"], whole(row["calls"]), f"{row['error']:.1%}", *_of_seeds(row, "ok")


@table
def quantiles() -> Table:
    yield "Model", "Calls", "One estimate", "`ok`", "Coverage"
    for row in load("questions")["quantiles"]:
        head = row["problem"], whole(row["calls"]), whole(row["single"])
        yield *head, *_of_seeds(row, "ok", "held")
