"""Ending a long command in good order."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stopping_on_signal() -> Iterator[Callable[[], bool]]:
    """The first Ctrl-C or termination only makes the given function return true. A second one acts as usual."""
    asked = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def ask(*_: object) -> None:
        asked.set()
        restore()

    usual = {number: signal.signal(number, ask) for number in numbers}
    try:
        yield asked.is_set
    finally:
        restore()
