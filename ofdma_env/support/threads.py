"""Helper threads, and tasks that are done by whoever reaches them first: a helper, or the one who waits.

Not a `ThreadPoolExecutor`: an interrupt can leave its locks held, and it hangs in a forked child.
"""

import os
import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any


class Task:
    def __init__(self, work: Callable[..., Any], *arguments: Any) -> None:
        self._call: Any = work, arguments
        self._outcome: Any = None
        self._is_over, self._lock = False, threading.RLock()

    def run(self, wait: bool = True) -> None:
        """Do the work, unless another thread has begun it. An error is kept for `result`."""
        if self._is_over or (self._call is None and not wait):
            return
        with self._lock:
            call, self._call = self._call, None
            if call is not None:
                try:
                    self._outcome = call[0](*call[1])
                except BaseException as error:
                    self._outcome = error
                self._is_over = True

    def result(self) -> Any:
        self.run()
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome

    def cancel(self) -> None:
        """The work does not run after this returns."""
        if not self._is_over:
            with self._lock:
                self._call, self._is_over = None, True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values, _lock=threading.RLock())


class Helpers:
    """Threads that take tasks in order."""

    def __init__(self, count: int) -> None:
        self.process = os.getpid()
        self._inbox: SimpleQueue[Task | None] = SimpleQueue()
        self.offer = self._inbox.put
        self.close = weakref.finalize(self, _dismiss, self._inbox, count)
        for _ in range(count):
            threading.Thread(target=_serve, args=(self._inbox,), daemon=True).start()


def _serve(inbox: SimpleQueue) -> None:
    while task := inbox.get():
        task.run(wait=False)
        del task  # an idle thread must not keep a result alive


def _dismiss(inbox: SimpleQueue, count: int) -> None:
    for _ in range(count):
        inbox.put(None)
