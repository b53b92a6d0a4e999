"""The model's latest outputs, for a gradient that reads them, so that no run is made twice."""

from collections import OrderedDict
from collections.abc import Callable, Sequence

import numpy as np

from surrel._types import Array
from surrel.problem.model import Outputs, rows_of

# The memory for these outputs: 256 MB. The oldest are dropped first.
_BYTES = 2**28
# The bytes that Python needs for one array, beside its numbers.
_OVERHEAD = 300


def stacked(parts: Sequence[Outputs], counts: Sequence[int]) -> Outputs:
    """The outputs of several batches, joined.

    A batch in which every run failed has no outputs, and gets rows of NaN.
    """
    shapes = {name: values.shape[1:] for part in parts for name, values in part.items()}
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full((count, *shape), np.nan)
                for part, count in zip(parts, counts, strict=True)
            ]
        )
        for name, shape in shapes.items()
    }


class RecentOutputs:
    def __init__(self) -> None:
        self._by_point: OrderedDict[bytes, Outputs] = OrderedDict()

    def add(self, u: Array, outputs: Outputs) -> None:
        for row, point in enumerate(u):
            self._by_point[point.tobytes()] = rows_of(outputs, np.array([row]))
        each = sum(values[0].nbytes + _OVERHEAD for values in (u, *outputs.values()))
        while len(self._by_point) > _BYTES // each:
            self._by_point.popitem(last=False)

    def at(self, u: Array, run: Callable[[Array], Outputs]) -> Outputs:
        """The outputs at `u`. Points that have not been seen are passed to `run`."""
        found = [self._by_point.get(point.tobytes(), {}) for point in u]
        unseen = [row for row, outputs in enumerate(found) if not outputs]
        fresh = run(u[unseen])
        for at, row in enumerate(unseen):
            found[row] = rows_of(fresh, slice(at, at + 1))
        return stacked(found, [1] * len(u))
