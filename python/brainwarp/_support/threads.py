"""How a registration uses its threads, outside the engine's own loops."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from .. import _core

First = TypeVar("First")
Second = TypeVar("Second")


@cache
def _blas_libraries() -> ThreadpoolController:
    """Found once, as the search goes through every loaded library."""
    return ThreadpoolController().select(user_api="blas")


_callers: set[object] = set()  # a token for each call that is inside `serial_blas`
_restorers: list[Callable[[], None]] = []  # holds the way to lift the limit, while there is one
_lock = threading.Lock()  # guards both

# A child process must not inherit the lock from a thread that it does not have.
os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Holds NumPy's and SciPy's BLAS to one thread.

    Our matrices are small, and after each of them a BLAS's idle threads would spin on the engine's cores. The limit is
    the whole process's, so the first caller to enter sets it and the last to leave lifts it.
    """
    caller = object()
    try:
        with _lock:
            _callers.add(caller)
            if not _restorers:
                limit = _blas_libraries().limit(limits=1)
                _restorers.append(limit.restore_original_limits)
        yield
    finally:
        with _lock:
            _callers.discard(caller)
            if _restorers and not _callers:
                restore = _restorers.pop()
                restore()


def in_parallel(first: Callable[[], First], second: Callable[[], Second]) -> tuple[First, Second]:
    """Runs two steps side by side, each with half of the engine's threads, and returns both results.

    It is for steps that cannot keep all the threads busy alone. If both raise, the first's error is the one seen.
    """
    threads = _core.thread_count()
    if threads == 1:
        return first(), second()
    second_threads = threads // 2
    first_threads = threads - second_threads

    def run_second() -> Second:
        with _core.ThreadLimit(second_threads):
            return second()

    with ThreadPoolExecutor(max_workers=1) as pool, _core.ThreadLimit(first_threads):
        pending = pool.submit(run_second)
        return first(), pending.result()
