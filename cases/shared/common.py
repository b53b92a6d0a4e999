"""What the case scripts share: flags, saved measurements, and statistics over seeds.

A script measures and saves to `cases/results/NAME.json`; its `draw()` reads that file alone, so
`make figures` needs no long run. A quick run prints its figures and saves nothing.
"""

import argparse
import json
import resource
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from surrel import Result
from surrel.analysis.seeds import seed_statistics
from surrel.result import plain

CASES = Path(__file__).parent.parent
RESULTS, FIGURES = CASES / "results", CASES.parent / "figures"


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a short run that saves nothing")
    return parser


def save(name: str, data: Any) -> None:
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(plain(data), indent=1) + "\n")


def load(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())


def over_seeds(results: Sequence[Result], reference: float) -> dict[str, float]:
    """Bias, spread, coverage and cost. A run with no interval counts as not covering."""
    found = seed_statistics(results, reference, count_all=True)
    return {
        **{key: found[key] for key in ("runs", "bias", "rmse")},
        **{key: found[key] or 0.0 for key in ("mean", "coverage")},
        **{key: np.nan if found[key] is None else found[key] for key in ("cov", "claimed_cov")},
        "ok": found["ok"] / len(results),
        "calls": float(np.median([result.calls for result in results])),
        "mean_calls": found["calls"],
        "gradient_calls": float(np.median([result.gradient_calls for result in results])),
    }


def peak_megabytes() -> float:
    """The process's peak memory so far. macOS counts it in bytes, and Linux in kilobytes."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    table = Table(*header, title=title, title_justify="left", box=None)
    for row in rows:
        table.add_row(*(Text(f"{x:.4g}" if isinstance(x, float) else str(x)) for x in row))
    Console(width=170).print(table, "")
