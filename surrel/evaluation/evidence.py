"""What a report shows of the model itself: its files, and some of its runs."""

import contextlib
import hashlib
import inspect
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surrel._types import Array
from surrel.evaluation.recent import stacked
from surrel.problem.model import Function, Model, Outputs, rows_of

# The runs that are kept, and the most numbers in them, which take 8 MB.
_RUNS, _NUMBERS = 300, 1_000_000
# The most files that get a checksum.
_MOST_FILES = 40


@dataclass(frozen=True)
class SomeRuns:
    """The first runs of an analysis, which are widely spread, and its last, which are near failure.

    `points` are in standard normal space.
    """

    points: Array
    outputs: Outputs

    def joined(self, u: Array, outputs: Outputs) -> "SomeRuns":
        if not outputs:
            return self
        width = u.shape[1] + sum(y[0].size for y in outputs.values())
        most = int(np.clip(_NUMBERS // width, 3, _RUNS))
        u, outputs = u[-most:], rows_of(outputs, slice(-most, None))
        if any(y.shape[1:] != self.outputs.get(name, y).shape[1:] for name, y in outputs.items()):
            return SomeRuns(u.copy(), {name: y.copy() for name, y in outputs.items()})
        points = np.vstack([self.points, u])
        rows = np.delete(np.arange(len(points)), slice(most // 3, most // 3 - most))
        both = stacked([self.outputs, outputs], [len(self.points), len(u)])
        return SomeRuns(points[rows], rows_of(both, rows))


def _source_file(function: Any) -> list[Path]:
    while isinstance(function, partial):
        function = function.func
    with contextlib.suppress(TypeError, ValueError):
        return [Path(inspect.getfile(inspect.unwrap(function)))]
    return []


def provenance(solver: Model) -> dict[str, Any]:
    """The path of each program, and the SHA-256 checksum of each file that is known to be read."""
    sums = {name: hashlib.sha256(data).hexdigest() for name, data in solver.copied_files().items()}
    own = _source_file(solver.function) if isinstance(solver, Function) else []
    for path in [*solver.named_files(), *own][:_MOST_FILES]:
        # A name in a command may be a device or a pipe, which can't be read to its end.
        if os.path.isfile(path):
            with contextlib.suppress(OSError), open(path, "rb") as file:
                name = path.name if path in own else str(path)
                sums[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return {"programs": list(solver.programs()), "files": dict(list(sums.items())[:_MOST_FILES])}
