"""Holding back Ctrl-C and SIGTERM from code that would swallow their exception."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Runs the signals' Python handlers after the block, and not within it.

    As a decorator, it also covers the release of the function's local objects.
    """
    if threading.current_thread() is not threading.main_thread():  # handlers run only there
        yield
        return

    arrived: list[int] = []

    def record(number: int, _frame: FrameType | None) -> None:
        arrived.append(number)

    usual_handlers = {}
    for number in (signal.SIGINT, signal.SIGTERM):
        if callable(signal.getsignal(number)):
            usual_handlers[number] = signal.signal(number, record)
    try:
        yield
    finally:
        for number, handler in usual_handlers.items():
            signal.signal(number, handler)
        for received in arrived:
            signal.raise_signal(received)
