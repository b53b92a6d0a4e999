"""The manual's tables of the default method and the hybrid, written from the saved measurements.

A table follows a line `<!-- table: NAME -->` in a page. `python -m cases.tables` rewrites them all,
and a test fails if one is out of date.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cases.benchmarks.benchmark import best
from cases.shared.common import load
from cases.shared.repeats import Rows, column, where

ROOT = Path(__file__).parent.parent
PAGES = (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
# Each function gives the header, and then the rows.
Table = Iterable[Sequence[Any]]
TABLES: dict[str, Callable[[], Table]] = {}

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


def _table(function: Callable[[], Table]) -> Callable[[], Table]:
    TABLES[function.__name__] = function
    return function


def _count(x: float) -> str:
    return f"{x:,.0f}"


def _pf(x: float | None) -> str:
    return f"{x:.1e}".replace("e-0", "e-") if x else "varies"


def _median(rows: Rows, key: str) -> float:
    return float(np.median(column(rows, key)))


def _covered(*rows: dict[str, Any]) -> str:
    """An analysis whose interval is 0 to 1 counts as a miss."""
    return f"{sum(column(rows, 'held'))} of {sum(column(rows, 'runs'))}"


def _usual(row: dict[str, Any]) -> list[str]:
    return [_count(row["calls"]), _count(row["most_calls"]), f"{row['rmse']:.1%}", _covered(row)]


_USUAL = ("Calls", "Most", "RMSE", "Coverage")


def _problems(case: str, *parts: str) -> Table:
    yield "Problem", "d", "pf", *_USUAL, "`ok`", "Seconds"
    for row in (row for part in parts for row in load(case)[part]):
        head = row["problem"], _count(row["d"]), _pf(row["pf"])
        yield *head, *_usual(row), f"{row['ok']:.0%}", f"{row['seconds']:.1f}"


TABLES["solvers"] = lambda: _problems("rough", "sram", "frame")
TABLES["arrays"] = lambda: _problems("rough", "arrays")
TABLES["large"] = lambda: _problems("rough", "members", "variables")
TABLES["published"] = lambda: _problems("rough", "published")
TABLES["kinked"] = lambda: _problems("hard", "kinked")
TABLES["trapped"] = lambda: _problems("hard", "trapped")


@_table
def kinds() -> Table:
    data = load("rough")
    yield "The output", *_USUAL, "Seconds", "New: calls", "RMSE", "Coverage"
    for row, new in zip(data["kinds"], data["drawn"], strict=True):
        own = _OUTPUTS[row["problem"]], *_usual(row), f"{row['seconds']:.1f}"
        yield *own, _count(new["calls"]), f"{new['rmse']:.1%}", _covered(new)


@_table
def new() -> Table:
    yield "Kind", "Models", "`ok`", "Calls", "Coverage", "`ok`, but over 30% off", "Bias when `ok`"
    for row in load("hard")["drawn"]:
        head = row["kind"].title() or "**All**", row["runs"], f"{row['ok']:.0%}"
        yield *head, _count(row["calls"]), _covered(row), row["far_off"], f"{row['ok_bias']:.1%}"


@_table
def new_budgets() -> Table:
    head = "`max_calls`", "Models", "`ok`", "Two bounds", "Within a factor of 10"
    yield *head, "Intervals given", "Of those, right"
    for row in load("hard")["budgets"]:
        head = row["max_calls"], row["runs"], round(row["ok"] * row["runs"])
        yield *head, row["two_bounds"], row["within_ten"], row["given"], row["held"]


def _widths(part: str) -> Table:
    yield "Problem", "d", "pf", "`max_calls`", "Calls", "`ok`", "Upper / lower bound", "Right"
    for row in load("hard")[part]:
        head = row["problem"], row["d"], _pf(row["pf"]), _count(row["max_calls"])
        width = f"{row['width']:.2f}" if row["width"] else "No upper bound"
        held = f"{row['held']} of {row['given']}"
        yield *head, _count(row["calls"]), f"{row['ok']:.0%}", width, held


TABLES["short"] = lambda: _widths("short")
TABLES["studies"] = lambda: _widths("solvers")


@_table
def switches() -> Table:
    yield "Written as", "Calls", "Coverage"
    for form, words in (
        ("formula", "A formula with `where`"),
        ("box", "A black box"),
        ("discrete", "A black box of a discrete variable"),
    ):
        rows = where(load("rough")["switches"], form=form)
        yield words, _count(_median(rows, "calls")), _covered(*rows)


@_table
def narrow() -> Table:
    yield "a", "w", "`audit_samples`", "Calls", "Bias", "Coverage"
    for row in load("rough")["narrow"]:
        sizes = _count(row["audit_samples"]), _count(row["calls"])
        yield row["height"], row["w"], *sizes, f"{row['bias']:.1%}", _covered(row)


@_table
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


@_table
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


@_table
def public() -> Table:
    yield "Problem", "d", "pf", *_USUAL, "Pystra: calls", "RMSE", "OpenTURNS: calls", "RMSE"
    ours, theirs = _beside_pystra()
    for row, peer in zip(load("benchmark")["public"], _best_peers(), strict=True):
        others = [theirs[ours.index(row)] if row in ours else None, peer]
        pairs = [(_count(x["calls"]), f"{x['rmse']:.1%}") if x else ("-", "-") for x in others]
        yield row["problem"], row["d"], _pf(row["pf"]), *_usual(row), *pairs[0], *pairs[1]


@_table
def paper() -> Table:
    yield "Problem", "pf", *_USUAL
    for row in load("benchmark")["paper"]:
        yield row["problem"], _pf(row["pf"]), *_usual(row)


@_table
def drawn() -> Table:
    names = {"curved": "Paraboloid", "wavy": "Rippled plane", "parallel": "Wedge"}
    yield "Kind", "d", *_USUAL, "`ok`, but over 10% too low"
    for row in load("benchmark")["drawn"]:
        name = names.get(row["kind"], "2 to 4 planes in series")
        yield name, row["d"], *_usual(row), row["too_low"]


@_table
def hidden() -> Table:
    yield "Written as", "d", "Found", "Calls"
    for row in load("benchmark")["hidden"]:
        form = "A condition with `or`" if row["form"] == "or" else "One black box"
        found = f"{row['runs'] - row['too_low']} of {row['runs']}"
        yield form, row["d"], found, _count(row["calls"])


@_table
def batches() -> Table:
    rows = load("benchmark")["batches"]
    yield "Problem", "`batch` = 4", 16, 32
    for name in dict.fromkeys(column(rows, "problem")):
        own = where(rows, problem=name)
        yield name.removesuffix("-0"), *(f"{x['rounds']:.0f} ({_count(x['calls'])})" for x in own)


@_table
def many() -> Table:
    yield "Problem", "d", "Gradients", *_USUAL, "Seconds"
    for row in load("benchmark")["many"]:
        sizes = _count(row["d"]), _count(row["gradient_calls"])
        yield row["problem"], *sizes, *_usual(row), f"{row['seconds']:.1f}"


@_table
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
        yield name, _count(_median(rows, "calls")), f"{_median(rows, 'rmse'):.1%}", _covered(*rows)
    pf, runs = frame["reference"]["pf"], frame["default"]
    rmse = np.sqrt(np.mean((np.array(column(runs, "pf")) / pf - 1) ** 2))
    covered = sum(low <= pf <= high for low, high in column(runs, "interval"))
    found = _count(_median(runs, "calls")), f"{rmse:.1%}", f"{covered} of {len(runs)}"
    yield "CalculiX: a portal frame, pf 2e-6", *found


@_table
def hybrid() -> Table:
    head = "Problem and surrogate", "Coverage", "`ok`", "True CoV", "Median calls"
    yield *head, "Sampled the true model", "Unaudited / true"
    for name, row in load("hybrid_audit").items():
        shares = f"{row['coverage']:.1%}", f"{row['ok']:.0%}", f"{row['cov']:.1%}"
        span = "{0:.2f} to {2:.2f}".format(*row["unaudited"])
        name = re.sub(r"max_calls=\d+", r"`\g<0>`", name)
        yield name, *shares, _count(row["calls"]), f"{row['fallback']:.0%}", span


@_table
def rules() -> Table:
    yield "Rule", "Problem", "Seeds", "On: calls", "RMSE", "Bad", "Off: calls", "RMSE", "Bad"
    for row in load("steering")["rules"]:
        on, off = ((_count(x[0]), f"{x[1]:.1%}", x[2]) for x in (row["on"], row["off"]))
        yield row["rule"], row["problem"], row["seeds"], *on, *off


_LIFE = ("Calls", "RMSE", "Coverage", "Years within 20%", "Years covered", "Seconds")


def _assessed(row: dict[str, Any]) -> list[str]:
    years = [f"{row[key]:,} of {row['years']:,}" for key in ("years_near", "years_held")]
    head = _count(row["calls"]), f"{row['rmse']:.1%}", _covered(row)
    return [*head, *(years if row["years"] else "--"), f"{row['seconds']:.0f}"]


def _assessments(*parts: str) -> Table:
    yield "Problem", "pf", *_LIFE
    for row in (row for part in parts for row in load("life")[part]):
        name = row["problem"]
        yield name[0].upper() + name[1:], _pf(row.get("pf")), *_assessed(row)


TABLES["assessed"] = lambda: _assessments("published")
TABLES["assessed_drawn"] = lambda: _assessments("drawn")
TABLES["assessed_frame"] = lambda: _assessments("frame")


@_table
def long_life() -> Table:
    yield "Years", "Calls", "Seconds", "Most", "Peak memory, MB"
    for row in load("life")["long_life"]:
        keys = ("years", "calls", "seconds", "most_seconds", "peak_mb")
        yield [_count(row[key]) for key in keys]


@_table
def life_rivals() -> Table:
    yield "Method", "Calls", "RMSE", "Coverage"
    data = load("life")
    (ours,) = where(data["published"], problem="Sudret")
    for row in (ours, *data["rival"]):
        name = "**surrel**" if row is ours else f"OpenTURNS: {row['method']}"
        yield name, _count(row["calls"]), f"{row['rmse']:.1%}", _covered(row)


@_table
def sweeps() -> Table:
    yield "Model", "Swept", "Calls", "One estimate", "RMSE", "`ok`", "Coverage"
    for row in load("questions")["sweeps"]:
        shares = (f"{row[key]} of {10 * row['seeds']}" for key in ("ok", "held"))
        calls = _count(row["calls"]), _count(row["single"])
        yield row["problem"], row["of"], *calls, f"{row['rmse']:.1%}", *shares


def _of_seeds(row: dict[str, Any], *keys: str) -> list[str]:
    return [f"{row[key]} of {row['seeds']}" for key in keys]


@_table
def designs() -> Table:
    yield "Model", "Calls", "Largest error of beta", "`ok`", "Coverage"
    for row in load("questions")["designs"]:
        head = row["problem"], _count(row["calls"]), f"{row['miss']:.3f}"
        yield *head, *_of_seeds(row, "ok", "held")


@_table
def cheapest() -> Table:
    yield "Problem", "Calls", "Largest error of the cost", "`ok`"
    for row in load("questions")["published"]:
        yield row["problem"], _count(row["calls"]), f"{row['error']:.1%}", *_of_seeds(row, "ok")


@_table
def quantiles() -> Table:
    yield "Model", "Calls", "One estimate", "`ok`", "Coverage"
    for row in load("questions")["quantiles"]:
        head = row["problem"], _count(row["calls"]), _count(row["single"])
        yield *head, *_of_seeds(row, "ok", "held")


def current(text: str) -> str:
    """The page, with its tables as the saved measurements give them."""

    def written(match: re.Match[str]) -> str:
        lines = ["| " + " | ".join(map(str, row)) + " |\n" for row in TABLES[match[2]]()]
        lines.insert(1, "|" + "---|" * (lines[0].count("|") - 1) + "\n")
        # Text straight after a table would be shown as one more row.
        return match[1] + "".join(lines) + "\n" * (match.end() < len(text))

    return re.sub(r"(<!-- table: (\w+) -->\n\n)(\|.*\n)*\n?", written, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(current(page.read_text(encoding="utf-8")), encoding="utf-8")
