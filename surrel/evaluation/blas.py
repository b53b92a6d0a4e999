"""Limits the methods' linear algebra to one thread.

The rounding of a sum depends on the number of threads that compute it. If an analysis were started
again on a computer with more cores, its method would ask for slightly different points, and the
store could serve none of them.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_LOCK = threading.Lock()
_holders = 0
_usual: list[tuple[Any, int]] = []


@functools.cache
def _libraries() -> list[Any]:
    # NumPy and SciPy each bring a BLAS, and only those that are loaded can be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _hold(change: int) -> None:
    """Count a user of `one_thread` in (1) or out (-1). While there is any, the limit holds."""
    global _holders, _usual
    with _LOCK:
        if change > 0 and not _holders:
            _usual = [(library, library.num_threads) for library in _libraries()]
        _holders += change
        for library, threads in _usual:
            if threads != 1:
                library.set_num_threads(1 if _holders else threads)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    _hold(1)
    try:
        yield
    finally:
        _hold(-1)


@contextlib.contextmanager
def usual_threads() -> Iterator[None]:
    """Inside `one_thread`, give the user's model its threads back."""
    _hold(-1)
    try:
        yield
    finally:
        _hold(1)
