"""Holds the methods' linear algebra to one thread.

A threaded sum rounds differently with each number of threads. A method would then ask for other
points when started again with other cores, and the store would serve none of them.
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
