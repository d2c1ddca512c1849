"""A thread for each shard of a batch, of which the caller is the first.

Not a `ThreadPoolExecutor`: an interrupt can leave its locks held, and it hangs in a forked child.
"""

import os
import threading
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any


class Threads:
    """Each takes its tasks in order, so work that an interrupted caller left ends before any later work."""

    def __init__(self, count: int) -> None:
        self.process = os.getpid()
        self._inboxes: list[SimpleQueue] = [SimpleQueue() for _ in range(count - 1)]
        self.close = weakref.finalize(self, _dismiss, self._inboxes)
        for inbox in self._inboxes:
            threading.Thread(target=_serve, args=(inbox,), daemon=True).start()

    def map(self, work: Callable[[Any], Any], arguments: Sequence[Any]) -> list[Any]:
        replies: list[SimpleQueue] = [SimpleQueue() for _ in arguments]
        for inbox, argument, reply in zip(self._inboxes, arguments[1:], replies[1:], strict=True):
            inbox.put((work, argument, reply))
        _run_task((work, arguments[0], replies[0]))
        results = [reply.get() for reply in replies]
        for result in results:
            if isinstance(result, BaseException):
                raise result
        return results


def _serve(inbox: SimpleQueue) -> None:
    while _run_task(inbox.get()):  # in a function, so that an idle thread does not keep the env alive
        pass


def _run_task(task: Any) -> bool:
    if task:
        work, argument, reply = task
        try:
            reply.put(work(argument))
        except BaseException as error:
            reply.put(error)
    return bool(task)


def _dismiss(inboxes: list[SimpleQueue]) -> None:
    for inbox in inboxes:
        inbox.put(None)
