"""Examples from the public programs of Geyer, Papaioannou and Straub (2019).

Their parabola and series system are `song-parabola` and `song-series`, and their plane in a
varying dimension is `uribe.plane`.
"""

from collections.abc import Iterator
from functools import partial

from surrel.catalog.entry import Entry
from surrel.catalog.song import in_two_normals

_SOURCE = "Geyer, Papaioannou and Straub 2019, Structural Safety 76; from the authors' programs"
_CONVEX = "2.5 + 0.1*(u1 - u2)**2 - (u1 + u2)/sqrt(2)"


def entries() -> Iterator[Entry]:
    yield Entry("geyer-convex", partial(in_two_normals, _CONVEX), 4.20731e-3, _SOURCE)
    both = f"minimum({_CONVEX}, 3.2 + (u1 + u2)/sqrt(2))"
    yield Entry("geyer-convex-and-plane", partial(in_two_normals, both), 4.89444e-3, _SOURCE)
