"""The default method's tables for one estimate, and those of its rivals."""

from typing import Any

import numpy as np

from cases.benchmarks.benchmark import best
from cases.shared.common import load
from cases.shared.repeats import Rows, column, where
from cases.tables.cells import TABLES, Table, covered, power, table, whole

_OUTPUTS = {
    "smooth": "Smooth",
    "printed": "Rounded to three digits",
    "slight noise": "Noise of 0.02 standard deviations",
    "noise": "Noise of 0.1 standard deviations",
    "diverges": "No value a little past the limit",
    "collapses": "Far under the limit, then no value",
    "snaps": "A jump at the limit",
    "pole": "A pole just past the limit",
    "dead zone": "0 until near the limit",
    "latch": "Nearly constant on both sides",
    "clipped": "0 until failure, with `y > 0`",
    "pass or fail": "Only pass or fail",
    "crashes": "No value at 3% of all points",
}


def _median(rows: Rows, key: str) -> float:
    return float(np.median(column(rows, key)))


def _usual(row: dict[str, Any]) -> list[str]:
    return [whole(row["calls"]), whole(row["most_calls"]), f"{row['rmse']:.1%}", covered(row)]


_USUAL = ("Calls", "Most", "RMSE", "Coverage")


def _problems(case: str, *parts: str) -> Table:
    yield "Problem", "d", "pf", *_USUAL, "`ok`", "Seconds"
    for row in (row for part in parts for row in load(case)[part]):
        head = row["problem"], whole(row["d"]), power(row["pf"])
        yield *head, *_usual(row), f"{row['ok']:.0%}", f"{row['seconds']:.1f}"


TABLES["solvers"] = lambda: _problems("rough", "sram", "frame")
TABLES["arrays"] = lambda: _problems("rough", "arrays")
TABLES["large"] = lambda: _problems("rough", "members", "variables")
TABLES["published"] = lambda: _problems("rough", "published")
TABLES["kinked"] = lambda: _problems("hard", "kinked")
TABLES["trapped"] = lambda: _problems("hard", "trapped")


@table
def kinds() -> Table:
    data = load("rough")
    yield "The output", *_USUAL, "Seconds", "New: calls", "RMSE", "Coverage"
    for row, new in zip(data["kinds"], data["drawn"], strict=True):
        own = _OUTPUTS[row["problem"]], *_usual(row), f"{row['seconds']:.1f}"
        yield *own, whole(new["calls"]), f"{new['rmse']:.1%}", covered(new)


@table
def new() -> Table:
    yield "Kind", "Models", "`ok`", "Calls", "Coverage", "`ok`, but over 30% off", "Bias when `ok`"
    for row in load("hard")["drawn"]:
        head = row["kind"].title() or "**All**", row["runs"], f"{row['ok']:.0%}"
        yield *head, whole(row["calls"]), covered(row), row["far_off"], f"{row['ok_bias']:.1%}"


@table
def new_budgets() -> Table:
    head = "`max_calls`", "Models", "`ok`", "Two bounds", "Within a factor of 10"
    yield *head, "Intervals given", "Of those, right"
    for row in load("hard")["budgets"]:
        head = row["max_calls"], row["runs"], round(row["ok"] * row["runs"])
        yield *head, row["two_bounds"], row["within_ten"], row["given"], row["held"]


def _widths(part: str) -> Table:
    yield "Problem", "d", "pf", "`max_calls`", "Calls", "`ok`", "Upper / lower bound", "Right"
    for row in load("hard")[part]:
        head = row["problem"], row["d"], power(row["pf"]), whole(row["max_calls"])
        width = f"{row['width']:.2f}" if row["width"] else "No upper bound"
        held = f"{row['held']} of {row['given']}"
        yield *head, whole(row["calls"]), f"{row['ok']:.0%}", width, held


TABLES["short"] = lambda: _widths("short")
TABLES["studies"] = lambda: _widths("solvers")


@table
def switches() -> Table:
    yield "Written as", "Calls", "Coverage"
    for form, words in (
        ("formula", "A formula with `where`"),
        ("box", "A black box"),
        ("discrete", "A black box of a discrete variable"),
    ):
        rows = where(load("rough")["switches"], form=form)
        yield words, whole(_median(rows, "calls")), covered(*rows)


@table
def narrow() -> Table:
    yield "a", "w", "`audit_samples`", "Calls", "Bias", "Coverage"
    for row in load("rough")["narrow"]:
        sizes = whole(row["audit_samples"]), whole(row["calls"])
        yield row["height"], row["w"], *sizes, f"{row['bias']:.1%}", covered(row)


@table
def budgets() -> Table:
    yield "`max_calls`", "Analyses", "`ok`", "Intervals given", "Of those, right"
    for row in load("rough")["budgets"]:
        ok = round(row["ok"] * row["runs"])
        yield row["max_calls"], row["runs"], ok, row["given"], row["held"]


def _beside_pystra() -> tuple[Rows, Rows]:
    """Our rows and Pystra's, for the problems that it finished with every seed."""
    theirs = load("pystra")
    ours = [
        row
        for row in load("benchmark")["public"]
        if theirs[row["problem"]]["finished"] == theirs[row["problem"]]["runs"]
    ]
    return ours, [theirs[row["problem"]] for row in ours]


def _best_peers() -> Rows:
    peers = [load("peer")[row["problem"]] for row in load("benchmark")["public"]]
    return [methods[best(methods)] for methods in peers]


@table
def rivals() -> Table:
    yield "Method", "Problems", "Median calls", "Median RMSE", "Worst RMSE", "Coverage"
    ours, theirs = _beside_pystra()
    for name, rows in (
        ("**surrel**", ours),
        ("Pystra's active learning, where it finished", theirs),
        ("**surrel**", load("benchmark")["public"]),
        ("OpenTURNS's best sampler for each problem", _best_peers()),
    ):
        errors = f"{_median(rows, 'rmse'):.1%}", f"{max(column(rows, 'rmse')):.1%}"
        coverage = np.average(column(rows, "coverage"), weights=column(rows, "runs"))
        yield name, len(rows), f"{_median(rows, 'calls'):,g}", *errors, f"{coverage:.1%}"


@table
def peers() -> Table:
    yield (
        "Method",
        "Median calls",
        "Median RMSE",
        "Worst RMSE",
        "Coverage",
        "Failed analyses",
        "Seconds",
    )
    data = load("peer")
    for method, name in (
        ("subset simulation", "Subset simulation"),
        ("cross entropy", "Cross entropy"),
        ("cross entropy, 4000", "Cross entropy, 4,000 per level"),
        ("NAIS", "NAIS"),
        ("FORM + importance sampling", "FORM + importance sampling"),
    ):
        rows = [data[row["problem"]][method] for row in load("benchmark")["public"]]
        ended = [row for row in rows if row["calls"]]
        errors = f"{_median(ended, 'rmse'):.1%}", f"{max(column(ended, 'rmse')):.1%}"
        coverage = f"{np.mean(column(rows, 'coverage')):.0%}"
        rest = coverage, sum(column(rows, "failed")), f"{_median(rows, 'seconds'):.2f}"
        yield name, whole(_median(ended, "calls")), *errors, *rest


@table
def public() -> Table:
    yield "Problem", "d", "pf", *_USUAL, "Pystra: calls", "RMSE", "OpenTURNS: calls", "RMSE"
    ours, theirs = _beside_pystra()
    for row, peer in zip(load("benchmark")["public"], _best_peers(), strict=True):
        others = [theirs[ours.index(row)] if row in ours else None, peer]
        pairs = [(whole(x["calls"]), f"{x['rmse']:.1%}") if x else ("-", "-") for x in others]
        yield row["problem"], row["d"], power(row["pf"]), *_usual(row), *pairs[0], *pairs[1]


@table
def paper() -> Table:
    yield "Problem", "pf", *_USUAL
    for row in load("benchmark")["paper"]:
        yield row["problem"], power(row["pf"]), *_usual(row)


@table
def drawn() -> Table:
    names = {"curved": "Paraboloid", "wavy": "Rippled plane", "parallel": "Wedge"}
    yield "Kind", "d", *_USUAL, "`ok`, but over 10% too low"
    for row in load("benchmark")["drawn"]:
        name = names.get(row["kind"], "2 to 4 planes in series")
        yield name, row["d"], *_usual(row), row["too_low"]


@table
def hidden() -> Table:
    yield "Written as", "d", "Found", "Calls"
    for row in load("benchmark")["hidden"]:
        form = "A condition with `or`" if row["form"] == "or" else "One black box"
        found = f"{row['runs'] - row['too_low']} of {row['runs']}"
        yield form, row["d"], found, whole(row["calls"])


@table
def batches() -> Table:
    rows = load("benchmark")["batches"]
    yield "Problem", "`batch` = 4", 16, 32
    for name in dict.fromkeys(column(rows, "problem")):
        own = where(rows, problem=name)
        yield name.removesuffix("-0"), *(f"{x['rounds']:.0f} ({whole(x['calls'])})" for x in own)


@table
def many() -> Table:
    yield "Problem", "d", "Gradients", *_USUAL, "Seconds"
    for row in load("benchmark")["many"]:
        sizes = whole(row["d"]), whole(row["gradient_calls"])
        yield row["problem"], *sizes, *_usual(row), f"{row['seconds']:.1f}"


@table
def headline() -> Table:
    hard, rough, frame = load("hard"), load("rough"), load("calculix")
    yield "Problems", "Model runs, median", "Relative RMSE", "Intervals with the reference"
    opamp, grid, short, *_ = hard["solvers"]
    for name, rows in (
        ("504 newly drawn hard models, in 2 to 30 variables", hard["drawn"][-1:]),
        ("The worst kind of those: a steep hidden response", hard["drawn"][-2:-1]),
        ("24 public formulas", load("benchmark")["public"]),
        ("OpenSees: a building in an earthquake, pf 6e-4, `max_calls=300`", [short]),
        ("OpenSees: a frame that collapses, pf 2e-6", rough["frame"]),
        ("PYPOWER: a power grid, pf 1e-4", [grid]),
        ("ngspice: an op-amp, pf 2e-5", [opamp]),
        ("ngspice: an SRAM cell, pf 4e-6", rough["sram"][:1]),
        ("ngspice: the same with a longer limit, pf 4e-8", rough["sram"][1:]),
    ):
        yield name, whole(_median(rows, "calls")), f"{_median(rows, 'rmse'):.1%}", covered(*rows)
    pf, runs = frame["reference"]["pf"], frame["default"]
    rmse = np.sqrt(np.mean((np.array(column(runs, "pf")) / pf - 1) ** 2))
    held = sum(low <= pf <= high for low, high in column(runs, "interval"))
    found = whole(_median(runs, "calls")), f"{rmse:.1%}", f"{held} of {len(runs)}"
    yield "CalculiX: a portal frame, pf 2e-6", *found


@table
def rules() -> Table:
    yield "Rule", "Problem", "Seeds", "On: calls", "RMSE", "Bad", "Off: calls", "RMSE", "Bad"
    for row in load("steering")["rules"]:
        on, off = ((whole(x[0]), f"{x[1]:.1%}", x[2]) for x in (row["on"], row["off"]))
        yield row["rule"], row["problem"], row["seeds"], *on, *off
