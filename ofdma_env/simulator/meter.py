"""A count of the slots that this process simulates, through any env or compiled loop."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(eq=False)
class Meter:
    slots: int = 0  # one for each cell of a batch, or for each network


RUNNING: list[Meter] = []


@contextlib.contextmanager
def metered() -> Iterator[Meter]:
    RUNNING.append(meter := Meter())
    try:
        yield meter
    finally:
        RUNNING.remove(meter)
