"""The tables of the fixed hybrid, the surrogates, the store and the workers."""

import re

from cases.shared.common import load
from cases.shared.repeats import column, where
from cases.tables.cells import Table, covered, digits, table, whole


@table
def hybrid() -> Table:
    head = "Problem and surrogate", "Coverage", "`ok`", "True CoV", "Median calls"
    yield *head, "Sampled the true model", "Unaudited / true"
    for name, row in load("hybrid_audit").items():
        shares = f"{row['coverage']:.1%}", f"{row['ok']:.0%}", f"{row['cov']:.1%}"
        span = "{0:.2f} to {2:.2f}".format(*row["unaudited"])
        name = re.sub(r"max_calls=\d+", r"`\g<0>`", name)
        yield name, *shares, whole(row["calls"]), f"{row['fallback']:.0%}", span


@table
def chaospy() -> Table:
    data = load("hermite_kernel")

    def pair(part: str, theirs: str, ours: str, **wanted: int) -> tuple[str, ...]:
        (row,) = where(data[part], **wanted)
        return tuple(
            whole(x) if isinstance(x, int) else digits(x) for x in (row[theirs], row[ours])
        )

    both, seconds = ("chaospy", "surrel"), ("chaospy seconds", "surrel seconds")
    yield "surrel's own", "Measured", *both
    head = "Gauss weights past level 20", "Largest relative error at level 30"
    yield *head, *pair("outer_weights", *both, level=30)
    yield "", "The same at level 60", *pair("outer_weights", *both, level=60)
    yield (
        "The sum that makes a projection's sparse grid",
        "Model calls for 5 variables at level 5. chaospy repeats nodes that differ by rounding",
        *pair("sparse_grids", "chaospy's", "gauss nodes", level=5),
    )
    aliased = "RMS error for 1 / (1 + (u1² + u2²) / 8) at order 12, on the same grid: aliasing"
    yield "", aliased, *pair("aliasing", *both, order=12)
    head = "Sparse Genz-Keister grids", "Model calls for 5 variables at level 4"
    yield *head, *pair("sparse_grids", "chaospy's nested", "nested nodes", level=4)
    head = "Galerkin's larger grids", "Seconds to build 5 variables at level 8"
    yield *head, *pair("sparse_grids", "chaospy's seconds", "seconds", level=8)
    head = "The basis at high orders", "Largest relative error at order 20"
    yield *head, *pair("basis", "chaospy error", "surrel error", order=20)
    head = "The basis for many terms, and for regression", "Seconds for 252 terms at 2,000 points"
    yield *head, *pair("basis", *seconds, terms=252)
    yield "", "The same for 1,287 terms", *pair("basis", *seconds, terms=1287)
    head = "Evaluating an expansion", "Seconds for a million points of 5 variables at order 5"
    yield *head, *(digits(data["kernel"][key]) for key in seconds)


@table
def kriging() -> Table:
    yield "d", "Runs", "Seconds, ours", "Theirs", "Error, ours", "Theirs"
    for row in load("kriging")["refits"]:
        keys = "seconds", "their_seconds", "error", "their_error"
        yield row["d"], row["runs"], *(digits(row[key]) for key in keys)


def _same(same: bool) -> str:
    return "Yes" if same else "No"


@table
def kills() -> Table:
    head = "Workers", "Kills", "The same result", "Most runs lost at a kill"
    yield *head, "Most runs repeated at a restart"
    for workers, key in ((1, "kills"), (2, "kills with 2 workers")):
        row = load("solvers")[key]
        counts = row["most lost at a kill"], row["most repeated at a restart"]
        yield workers, row["kills"], _same(row["same result"]), *counts


@table
def overhead() -> Table:
    yield "The model", "Milliseconds per run"
    for key, name in (
        ("function, empty store", "A function, with an empty store"),
        ("function", "A function, with 100,000 runs stored"),
        ("function, synced to the disk", "The same, synced to the disk"),
        ("function, 1 worker", "A function on a worker"),
        ("function, Dask with 2 workers", "A function on Dask"),
        ("command, with echo itself", "A command"),
    ):
        yield name, digits(load("solvers")["overhead"][key])


@table
def slurm() -> Table:
    yield "Trial", "Jobs", "Of those, timed out", "The same result", "Runs repeated"
    for name, row in load("slurm").items():
        if "jobs" in row:
            head = name.capitalize(), row["jobs"], row["timed out"]
            yield *head, _same(row["same result"]), row["repeated"]


@table
def reuse() -> Table:
    rows = load("reuse")
    problems = list(dict.fromkeys(column(rows, "problem")))
    yield "The store has", *(name[0].upper() + name[1:] for name in problems), "Coverage"
    for kind, name in (
        ("fresh", "Nothing"),
        ("threshold", "An analysis at another threshold"),
        ("mean", "An analysis with another mean"),
        ("10% off", "Imported runs that are 10% off"),
        ("another model", "Imported runs of another model"),
        ("by hand", "Nothing, and all runs go through `ask`"),
    ):
        own = where(rows, kind=kind)
        yield name, *(whole(row["calls"]) for row in own), covered(*own)
