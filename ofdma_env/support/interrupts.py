"""Holding back Ctrl-C for the few stretches of other libraries' code that do not survive it."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

_RAISING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]


@contextlib.contextmanager
def interrupts_held() -> Iterator[None]:
    """Python's handlers of these signals run when the block ends, and not inside it."""
    is_main = threading.current_thread() is threading.main_thread()  # no other thread runs them
    handlers = {
        number: handler for number in _RAISING if is_main and callable(handler := signal.getsignal(number))
    }
    held: dict[int, Any] = {}
    is_holding = True

    def hold(number: int, frame: Any) -> None:
        held[number] = frame
        if not is_holding:  # an interrupt cut the restoring short, and left this in place
            handlers[number](number, frame)

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        is_holding = False
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number, frame in held.items():
            handlers[number](number, frame)
