"""What a traffic source is, and how one object per user serves a batch of cells."""

from __future__ import annotations

import copy
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ofdma_env.jit.streams import child_keys
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Settings

WINDOW_SLOTS = 1024  # that a model draws at a time; its random numbers depend on this, so it must not change
_ROUNDING = 1e-9  # a time on the edge of a slot or a window may be off by this share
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


NO_PACKETS = Packets(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def join(parts: list[Packets]) -> Packets:
    return parts[0] if len(parts) == 1 else Packets(*map(np.concatenate, zip(*parts, strict=True)))


class PacketSource(Protocol):
    """Traffic for a batch of cells. A cell's packets depend on its key alone, however the draws are cut."""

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

    def own_means(self, user: int) -> tuple[float, float] | None:
        """Packets per second and bits per packet, if the model sets them instead of the scenario."""
        return None

    def for_user(self, user: int) -> tuple[Any, int]:
        """What draws this user's packets, and the user whose random numbers it takes."""
        return self, user


class PerUserPackets:
    """Runs a copy of each user's model per cell, over windows of a fixed length."""

    def __init__(self, models: dict[int, Any], demand: Demand, cells: int) -> None:
        self._demand = demand
        sources = {k: one.for_user(k) if isinstance(one, Traffic) else (one, k) for k, one in models.items()}
        self._streams = {user: stream for user, (_, stream) in sources.items()}
        self._models = [{k: copy.deepcopy(model) for k, (model, _) in sources.items()} for _ in range(cells)]
        self._unused = [NO_PACKETS] * cells
        self._next_slot = np.zeros(cells, np.int64)
        self._drawn_slots = np.zeros(cells, np.int64)

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        for cell, user_keys in zip(cells, child_keys(keys, self._demand.users), strict=True):
            for user, model in self._models[cell].items():
                model.reset(self._demand, user, np.random.default_rng(user_keys[self._streams[user]]))
            self._unused[cell] = NO_PACKETS
        self._next_slot[cells] = self._drawn_slots[cells] = 0

    def draw(self, cells: np.ndarray, slots: int) -> Packets:
        parts = []
        for cell in cells:
            start = self._next_slot[cell]
            while self._drawn_slots[cell] < start + slots:
                self._extend(cell)
            ready = self._unused[cell]
            count = ready.slot.searchsorted(start + slots)
            parts.append(Packets(ready.slot[:count] - start, ready.queue[:count], ready.bits[:count]))
            self._unused[cell] = ready.select(slice(count, None))
        self._next_slot[cells] += slots
        return join(parts)

    def _extend(self, cell: int) -> None:
        first, slot_s = int(self._drawn_slots[cell]), self._demand.slot_s
        parts = [self._unused[cell]]
        for user, model in self._models[cell].items():
            times_s, bits = _checked_window(model, first * slot_s, (first + WINDOW_SLOTS) * slot_s)
            slot = np.clip((times_s / slot_s + _ROUNDING).astype(np.int64), first, first + WINDOW_SLOTS - 1)
            parts.append(Packets(slot, np.full(len(slot), cell * self._demand.users + user), bits))
        merged = join(parts)
        self._unused[cell] = merged.select(np.argsort(merged.slot, kind="stable"))
        self._drawn_slots[cell] += WINDOW_SLOTS


def _checked_window(model: Any, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
    origin = f"traffic: {type(model).__name__}.draw"
    drawn = model.draw(start_s, end_s)
    try:
        times_s, bits = (np.asarray(part, float) for part in drawn)
        bits = np.broadcast_to(bits, (len(times_s),))
    except (TypeError, ValueError):
        raise UsageError(f"{origin} must return (times_s, bits), with one size or one per time.") from None
    slack_s = _ROUNDING * end_s
    if times_s.ndim != 1 or not ((times_s >= start_s - slack_s) & (times_s <= end_s + slack_s)).all():
        raise UsageError(f"{origin}({start_s}, {end_s}) must return a list of times within that window.")
    if not ((bits > 0) & (bits < np.inf)).all():
        raise UsageError(f"{origin} must return finite sizes above 0 bits.")
    order = np.argsort(times_s, kind="stable")
    return times_s[order], bits[order]
