"""Independent steps side by side, for those that cannot keep all the threads busy alone."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from . import _core

A = TypeVar("A")
B = TypeVar("B")


def both(first: Callable[[], A], second: Callable[[], B]) -> tuple[A, B]:
    """If both raise, the first one's error counts."""
    if (threads := _core.thread_count()) == 1:
        return first(), second()

    def limited() -> B:
        with _core.ThreadLimit(threads // 2):
            return second()

    with ThreadPoolExecutor(1) as pool, _core.ThreadLimit(threads - threads // 2):
        other = pool.submit(limited)
        return first(), other.result()
