"""How a registration uses its threads, outside the engine's own loops."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .. import _core

A = TypeVar("A")
B = TypeVar("B")


@cache
def _blas_libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


_callers: set[object] = set()
_restorers: list[Callable[[], None]] = []
_lock = threading.Lock()
os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Our matrices are small, and after each of them a BLAS's idle threads would spin on the engine's cores.

    The limit is the whole process's, so the last caller to leave lifts it.
    """
    caller = object()
    try:
        with _lock:
            _callers.add(caller)
            if not _restorers:
                _restorers.append(_blas_libraries().limit(limits=1).restore_original_limits)
        yield
    finally:
        with _lock:
            _callers.discard(caller)
            if _restorers and not _callers:
                _restorers.pop()()


def in_parallel(first: Callable[[], A], second: Callable[[], B]) -> tuple[A, B]:
    """Side by side, for steps that cannot keep all the threads busy alone. Of two errors, the first's counts."""
    if (threads := _core.thread_count()) == 1:
        return first(), second()

    def limited() -> B:
        with _core.ThreadLimit(threads // 2):
            return second()

    with ThreadPoolExecutor(1) as pool, _core.ThreadLimit(threads - threads // 2):
        other = pool.submit(limited)
        return first(), other.result()
