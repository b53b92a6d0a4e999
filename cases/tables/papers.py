"""The tables that reproduce papers. A published figure stands in brackets."""

import math
from functools import partial
from typing import Any

import numpy as np

from cases.papers import plate
from cases.shared.common import load
from cases.shared.repeats import Rows, column, where
from cases.tables.cells import TABLES, Table, beside, power, signed, table, whole
from surrel import catalog

_percent = "{:.1%}".format
_rounded = partial(signed, decimals=0)


def _mean(rows: Rows, key: str) -> float:
    return float(np.mean(column(rows, key)))


@table
def li_li_xiu() -> Table:
    head = "Table", "Order", "CE steps", "pf", "Error, %", "Calls"
    yield *head, "Error, surrel's rules", "Calls, surrel's rules"
    for number, found in load("li_li_xiu").items():
        for place, row in enumerate(found["rows"]):
            ours, printed = row["paper"], row["printed"]
            yield (
                "" if place else f"{number}, {found['problem']}",
                row["order"],
                beside(whole, ours["steps"], printed.get("steps")),
                beside(partial(power, decimals=3), ours["pf"], printed.get("pf"))
                + ("" if printed else " (no failure)"),
                f"{ours['error']:.2f}" + (f" ({printed['error']:.3g})" if printed else ""),
                beside(whole, ours["calls"], printed.get("calls")),
                f"{row['surrel']['error']:.2f}",
                whole(row["surrel"]["calls"]),
            )


_CHENG = ("Method", "Seeds", "Error of the mean", "True CoV", "Claimed CoV", "Calls", "Coverage")


def _cheng_rows(name: str) -> Table:
    pf, cov = catalog.get(f"cheng-{name}").pf, "{:.2f}".format
    for label, row in load("cheng")["tables"][name].items():
        if row["paper"]:
            mean, scatter, claimed, calls = row["paper"]
            yield (
                label.replace("sigma", "σ =").replace(", l ", ", l = "),
                whole(row["runs"]),
                beside(signed, row["bias"], mean and mean / pf - 1),
                beside(cov, row["cov"], scatter),
                beside(cov, row["claimed_cov"], claimed),
                beside(whole, row["mean_calls"], calls),
                f"{row['coverage']:.0%}",
            )


def _cheng_by_dimension(name: str) -> Table:
    yield "d", *_CHENG
    for d in (10, 100, 1000):
        yield from ((whole(d), *row) for row in _cheng_rows(f"{name}-{d}"))


TABLES["cheng_1"] = lambda: (_CHENG, *_cheng_rows("four-branches"))
TABLES["cheng_2"] = lambda: (_CHENG, *_cheng_rows("two-regions"))
TABLES["cheng_4"] = lambda: (_CHENG, *_cheng_rows("oscillator"))
TABLES["cheng_5"] = lambda: _cheng_by_dimension("plane")
TABLES["cheng_6"] = lambda: _cheng_by_dimension("two-planes")


@table
def geyer() -> Table:
    rows = load("geyer")["examples"]
    yield "Method", *dict.fromkeys(column(rows, "problem"))
    for method in dict.fromkeys(column(rows, "method")):
        yield method, *(f"{row['median_error']:.0%}" for row in where(rows, method=method))


@table
def song() -> Table:
    yield "Problem", "Density", "Target", "Calls", "Error of the mean", "True CoV"
    for row in where(load("song")["tables"], floor=1):
        error, notes = signed(row["bias"]), row["notes_bias"]
        yield (
            row["problem"],
            "mixture" if row["family"] == "gm" else "one Gaussian",
            f"{row['target']:.0%}",
            beside(whole, row["calls"], row["notes_calls"]),
            error if notes is None else f"{error} ({_rounded(notes)})",
            _percent(row["cov"]),
        )


@table
def song_guard() -> Table:
    def found(row: dict[str, Any]) -> tuple[str, str]:
        if row["bias"] == -1:
            return "no estimate", ""
        return signed(row["bias"]), f"{row['coverage']:.0%}"

    yield "Problem", "The notes' one run", "With the guard", "Coverage", "Without", "Coverage"
    rows = where(load("song")["tables"], family="gm", target=0.05)
    for bare in where(rows, floor=0):
        (guarded,) = where(rows, floor=1, problem=bare["problem"])
        notes = "" if bare["notes_bias"] is None else _rounded(bare["notes_bias"])
        yield bare["problem"], notes, *found(guarded), *found(bare)


@table
def song_classic() -> Table:
    rows = load("song")["classic"]
    yield "Problem", *(f"`{name}`" for name in dict.fromkeys(column(rows, "method")))
    for name in dict.fromkeys(column(rows, "problem")):
        own = where(rows, problem=name)
        yield name, *(f"{_rounded(row['bias'])}, {whole(row['calls'])}" for row in own)


@table
def vibration() -> Table:
    data = load("vibration")
    yield "Failure", "Monte Carlo", "Sampler", "Error of the mean", "True CoV", "Calls"
    for name, samplers in data["samplers"].items():
        plain = data["monte_carlo"][name]
        head = name.removeprefix("vibration-"), f"{power(plain['pf'], 2)} ± {plain['cov']:.0%}"
        for sampler, row in samplers.items():
            error = _rounded(row["mean"] / plain["pf"] - 1)
            yield *head, sampler, error, f"{row['cov']:.0%}", whole(row["calls"])


@table
def uribe_guard() -> Table:
    yield "Problem", "Rules", "Guard", "Claimed CoV", "True CoV", "Calls", "Gradients"
    for place, row in enumerate(load("uribe")["guard"]):
        head = "" if place % 4 else row["problem"], row["rules"], "yes" if row["floor"] else "no"
        covs = f"{row['claimed_cov']:.3f}", f"{row['cov']:.3f}"
        yield *head, *covs, whole(row["calls"]), whole(row["gradient_calls"])


@table
def uribe_indicators() -> Table:
    head = "Points per level", "The paper's algorithm: claimed CoV", "True CoV"
    yield *head, "surrel: claimed CoV", "True CoV"
    rows = where(load("uribe")["indicators"], indicator="logistic")
    for n in dict.fromkeys(column(rows, "samples")):
        both = (where(rows, samples=n, algorithm=name) for name in ("paper", "surrel"))
        yield whole(n), *(f"{_mean(x, key):.3f}" for x in both for key in ("claimed_cov", "cov"))


@table
def uribe_refinement() -> Table:
    def means(rows: Rows) -> tuple[str, ...]:
        counts = (whole(_mean(rows, key)) for key in ("calls", "gradient_calls"))
        return *counts, f"{_mean(rows, 'coverage'):.0%}"

    head = "Problem", "Points per level", "The paper's algorithm: calls", "Gradients", "Coverage"
    yield *head, "surrel: calls", "Gradients", "Coverage"
    for k in (0, 5, 10):
        name = f"quadratic, kappa {k}" if k else "plane"
        for n in (100, 250, 1000):
            rows = where(load("uribe")["refinement"], curvature=k, samples=n)
            paper, ours = (means(where(rows, algorithm=each)) for each in ("paper", "surrel"))
            yield name if n == 100 else "", whole(n), *paper, *ours


@table
def uribe_accuracy() -> Table:
    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(map(whole, (min(values), max(values)))))

    head = "Problem", "Variables", "Rank", "Error of the mean", "True CoV", "Coverage"
    yield *head, "Calls", "Gradients"
    rows = load("uribe")["accuracy"]
    for name, d in dict.fromkeys((row["problem"], row["d"]) for row in rows):
        own = where(rows, problem=name, d=d)
        ranks = span([rank for row in own for rank in row["ranks"]])
        worst = (_percent(np.abs(column(own, key)).max()) for key in ("bias", "cov"))
        costs = (span(column(own, key)) for key in ("calls", "gradient_calls"))
        yield name, whole(d), ranks, *worst, f"{_mean(own, 'coverage'):.0%}", *costs


@table
def plate_meshes() -> Table:
    yield "First ring", "pf", "Its CoV"
    for key in ("first ring 5 mm", "default", "first ring 12 mm"):
        pf, cov = load("plate")["references"][key]
        name = "9.7 mm, the default" if key == "default" else key.removeprefix("first ring ")
        yield name, power(pf, 2), _percent(cov)


@table
def plate_1() -> Table:
    yield "Method", "Seeds", "Calls", "Gradients", "Mean pf", "Claimed CoV", "True CoV", "Off by"
    data = load("plate")
    for name, row, (calls, gradients, pf, cov) in (
        *((f"iCEred, N = {n}", data["icered"][str(n)], x) for n, x in plate.PAPER.items()),
        ("iCEred's defaults", data["icered"]["defaults"], (None,) * 4),
        ("Subset simulation, N = 3,000", data["subset"]["3000"], plate.PAPER_SUBSET),
    ):
        errors = round(row["bias"] / (row["cov"] / math.sqrt(row["runs"])), 1)
        yield (
            name,
            row["runs"],
            beside(whole, row["mean_calls"], calls),
            beside(whole, row["mean_gradient_calls"], gradients),
            beside(partial(power, decimals=2), row["mean"], pf),
            beside(_percent, row["claimed_cov"], cov),
            _percent(row["cov"]),
            f"{errors:+.1f}" if errors else "0.0",
        )
