"""How a run's numbers are laid out, in the store and in a table of runs."""

import json
import math
import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from surrel._types import Array

# The columns that `export` writes about a run, beside its inputs and outputs.
ABOUT_A_RUN = ("model number", "model", "status", "seconds", "finished", "error")


def layout_of(values: Mapping[str, Array]) -> str:
    """The names, and the shape of one point's value of each."""
    return json.dumps({name: array.shape[1:] for name, array in values.items()})


def pack(values: Mapping[str, Array], count: int) -> list[bytes]:
    """Each point's numbers, end to end."""
    columns = [np.reshape(array, (count, -1)) for array in values.values()]
    data = np.hstack([np.empty((count, 0)), *columns]).astype("<f8").tobytes()
    size = len(data) // count
    return [data[row * size : (row + 1) * size] for row in range(count)]


def unpack(layout: str, rows: Sequence[bytes]) -> dict[str, Array]:
    table = np.frombuffer(b"".join(rows), "<f8").reshape(len(rows), len(rows[0]) // 8)
    values, start = {}, 0
    for name, shape in json.loads(layout).items():
        stop = start + math.prod(shape)
        values[name] = table[:, start:stop].reshape(len(rows), *shape).astype(float)
        start = stop
    return values


def checksum(model: int, inputs: object, layout: object, outputs: object, error: object) -> int:
    """A checksum of one run, since SQLite does not notice a changed byte inside a value.

    The arguments may be of any type, because damage can change a value's type too.
    """
    total = zlib.crc32(ascii((model, layout, error)).encode())
    for data in (inputs, outputs):
        total = zlib.crc32(data if isinstance(data, bytes) else b"?", total)
    return total


def cell_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """The headings of a value in a table: its name, or `name[i]` for each entry of a vector."""
    return [f"{name}[{i}]" for i in range(shape[0])] if shape else [name]
