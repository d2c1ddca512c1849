"""What a traffic source is."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ofdma_env.support.settings import Settings

MAX_PACKETS_PER_SLOT = 10_000  # for one user, on average


class Demand(Protocol):
    """All that a built-in source knows of a scenario: its users' `arrival_rate` and `packet_bits`."""

    users: int
    slot_s: float

    def own(self, field: str, user: int) -> Any:
        """One user's value, as it was given."""

    def per_user(self, field: str) -> np.ndarray:
        """Every user's value, or that of its traffic model if the model sets its own."""


class Packets(NamedTuple):
    """Arrivals, in time order within each queue."""

    slot: np.ndarray
    queue: np.ndarray  # cell · users + user
    bits: np.ndarray

    def select(self, index: Any) -> Packets:
        return Packets(self.slot[index], self.queue[index], self.bits[index])


def empty_packets(*shape: int) -> Packets:
    return Packets(np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape))


def join(parts: list[Packets]) -> Packets:
    return parts[0] if len(parts) == 1 else Packets(*map(np.concatenate, zip(*parts, strict=True)))


class PacketSource(Protocol):
    """Traffic for a batch of cells. A cell's packets depend on its key alone, however the draws are cut."""

    def tune(self, cells: np.ndarray, rows: Any) -> None:
        """From their next restart, these cells have the numbers of their `ScenarioRows`."""

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None: ...

    def draw(self, cells: np.ndarray, slots: int) -> Packets:
        """The arrivals of the next `slots` slots, numbered from 0."""


class Traffic(Settings):
    """A built-in source. Like a user's own, it defines `reset(scenario, user, rng)` and
    `draw(start_s, end_s)`, which returns the times and bits of the packets in that window."""

    kind: ClassVar[str] = "traffic setting"

    def check(self, demand: Demand, user: int) -> None:
        """Raise a UsageError if this source cannot serve the user."""

    def burstiness(self) -> float:
        """The rate in a burst over the mean rate."""
        return 1.0

    def has_fixed_sizes(self) -> bool:
        """Whether all packets are of nearly one size."""
        return getattr(self, "sizes", None) == "fixed"

    def own_means(self, user: int) -> tuple[float, float] | None:
        """Packets per second and bits per packet, if the model sets them instead of the scenario."""
        return None

    def for_user(self, user: int) -> tuple[Any, int]:
        """What draws this user's packets, and the user whose random numbers it takes."""
        return self, user
