"""The tables of the methods that stand beside the default."""

import numpy as np

from cases.benchmarks import comparators, cross_entropy
from cases.shared.common import load
from cases.shared.repeats import column, where
from cases.tables.cells import Table, digits, table, whole


def _named(method: str) -> str:
    name, _, option = method.partition(", ")
    return f"`{name}`" + {"": "", "mixture": ", mixture moves", "gm": ', `family="gm"`'}[option]


@table
def other_methods() -> Table:
    yield "Method", "Problems", "Calls", "RMSE", "Coverage", "Least coverage"
    rows = load("cross_entropy")["public"]
    suited = {name: cross_entropy.suited_rows(rows, name) for name in cross_entropy.NAMES}
    suited |= {name: comparators.suited_rows(rows) for name, rows in load("comparators").items()}
    for name, own in suited.items():
        calls, rmse = (np.median(column(own, key)) for key in ("calls", "rmse"))
        worst = min(own, key=lambda row: row["coverage"])
        coverage = (
            f"{np.mean(column(own, 'coverage')):.0%}",
            f"{worst['coverage']:.0%}, {worst['problem']}",
        )
        if name in ("form", "sorm"):
            coverage = "none", ""
        yield _named(name), len(own), whole(calls), f"{rmse:.1%}", *coverage


@table
def modes() -> Table:
    yield "Method", "Parabola", "Four branches", "Two planes in 300 variables"
    rows = load("cross_entropy")["modes"]
    for name in dict.fromkeys(column(rows, "method")):
        yield _named(name), *(f"{row['all_modes']:.0%}" for row in where(rows, method=name))


@table
def reach() -> Table:
    rows = load("cross_entropy")["reach"]
    least, *others = map(whole, dict.fromkeys(column(rows, "d")))
    yield "Method", f"{least} variables", *others
    for name in dict.fromkeys(column(rows, "method")):
        yield _named(name), *(whole(row["calls"]) for row in where(rows, method=name))


@table
def fallbacks() -> Table:
    rows = load("benchmark")["fallbacks"]
    yield "Method", *dict.fromkeys(column(rows, "problem"))
    for name in dict.fromkeys(column(rows, "method")):
        own = where(rows, method=name)
        yield _named(name), *(f"{digits(row['cost'])} ({row['coverage']:.0%})" for row in own)


@table
def speed() -> Table:
    yield "Method", "Samples", "RP22, 2 variables", "RP8, 6 variables"
    rows = load("speed")["times"]
    for name, samples in dict.fromkeys((row["method"], row["samples"]) for row in rows):
        times = (
            ", ".join(digits(1000 * row[key], 3) for key in ("seconds", "peer_seconds"))
            for row in where(rows, method=name, samples=samples)
        )
        yield _named(name), whole(samples), *times
