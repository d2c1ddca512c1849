"""How one traffic model per user serves a batch of cells: a window at a time, which kernels hand out."""

import copy
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.streams import child_keys
from ofdma_env.jit.tables import Table
from ofdma_env.support.errors import UsageError
from ofdma_env.traffic.base import Demand, Packets, Traffic, empty_packets, join

WINDOW_SLOTS = 1024  # that a model draws at a time; its random numbers depend on this, so it must not change
_ROUNDING = 1e-9  # a time on the edge of a slot or a window may be off by this share
_SPARE_ROOM = 1.25  # so that a slightly fuller window does not copy all the others


class _Places(NamedTuple):
    """Each has shape (cells,). Slots count from the cell's restart."""

    next_slot: np.ndarray
    drawn_slots: np.ndarray
    head: np.ndarray  # the window's first packet that has not been handed out
    end: np.ndarray


class PerUserPackets:
    """Runs a copy of each user's model per cell, over windows of a fixed length. `tune` makes them."""

    def __init__(self, users: list[int], demand: Demand, cells: int) -> None:
        self._demand, self._users = demand, np.array(users)
        self._demands, self._models = [demand] * cells, [{} for _ in range(cells)]  # type: ignore[var-annotated]
        self._streams: dict[int, int] = {}
        self._windows = empty_packets(cells, 0)  # a row for each cell, in time order
        self._places: Any = Table(_Places(*(np.zeros(cells, np.int64) for _ in _Places._fields)))

    def tune(self, cells: np.ndarray, rows: Any) -> None:
        last = None
        for cell, demand in rows.each(cells):
            if demand is not last:
                last, models = demand, [(k, demand.traffic_models[k]) for k in self._users.tolist()]
                sources = {k: one.for_user(k) if isinstance(one, Traffic) else (one, k) for k, one in models}
                self._streams = {user: stream for user, (_, stream) in sources.items()}
            self._demands[cell] = demand
            self._models[cell] = {k: copy.deepcopy(model) for k, (model, _) in sources.items()}

    def restart(self, cells: np.ndarray, keys: np.ndarray) -> None:
        for cell, user_keys in zip(cells, child_keys(keys, self._demand.users).tolist(), strict=True):
            for user, model in self._models[cell].items():
                model.reset(self._demands[cell], user, np.random.default_rng(user_keys[self._streams[user]]))
        for name in _Places._fields:
            getattr(self._places, name)[cells] = 0

    def draw(self, cells: np.ndarray, slots: int) -> Packets:
        places, parts = self._places, [self._take(cells, slots)]
        while len(behind := cells[places.drawn_slots[cells] < places.next_slot[cells] + slots]):
            for cell in behind.tolist():
                self._draw_window(cell)
            parts.append(self._take(behind, slots))
        places.next_slot[cells] += slots
        return join(parts)

    def _take(self, cells: np.ndarray, slots: int) -> Packets:
        """What the present windows hold of the next `slots` slots."""
        counts = np.empty_like(cells)
        packets = empty_packets(_count_due(self._windows.slot, self._places, cells, slots, counts))
        _hand_out(self._windows, self._places, cells, counts, packets)
        return packets

    def _draw_window(self, cell: int) -> None:
        first, slot_s = int(self._places.drawn_slots[cell]), self._demand.slot_s
        window_s, models = (first * slot_s, (first + WINDOW_SLOTS) * slot_s), self._models[cell].values()
        drawn = [_as_arrays(model, model.draw(*window_s)) for model in models]
        times_s, bits = map(np.concatenate, zip(*drawn, strict=True))
        if not _are_valid(times_s, bits, *window_s):
            for model, (own_times_s, own_bits) in zip(models, drawn, strict=True):
                _check(model, own_times_s, own_bits, *window_s)
        order, count = times_s.argsort(kind="stable"), len(times_s)
        self._make_room(count)
        slots = (times_s[order] / slot_s + _ROUNDING).astype(np.int64)
        queues = (cell * self._demand.users + self._users).repeat([len(own) for own, _ in drawn])
        self._windows.slot[cell, :count] = np.minimum(np.maximum(slots, first), first + WINDOW_SLOTS - 1)
        self._windows.queue[cell, :count], self._windows.bits[cell, :count] = queues[order], bits[order]
        self._places.head[cell], self._places.end[cell] = 0, count
        self._places.drawn_slots[cell] += WINDOW_SLOTS

    def _make_room(self, count: int) -> None:
        cells, room = self._windows.slot.shape
        if count > room:
            wider = empty_packets(cells, int(_SPARE_ROOM * count))
            for new, old in zip(wider, self._windows, strict=True):
                new[:, :room] = old
            self._windows = wider


def _as_arrays(model: Any, drawn: Any) -> tuple[np.ndarray, np.ndarray]:
    """Copies, since users' models may share a buffer."""
    try:
        times_s, bits = drawn
        times_s = np.array(times_s, float)
        sizes = np.empty(len(times_s))
        sizes[:] = bits = np.asarray(bits, float)
        if times_s.ndim == 1 >= bits.ndim:
            return times_s, sizes
    except (TypeError, ValueError):
        pass
    raise UsageError(
        f"traffic: {type(model).__name__}.draw must return (times_s, bits): a list of times, "
        "with one size or one per time."
    )


def _check(model: Any, times_s: np.ndarray, bits: np.ndarray, start_s: float, end_s: float) -> None:
    origin = f"traffic: {type(model).__name__}.draw"
    if not _are_valid(times_s, bits[:0], start_s, end_s):
        raise UsageError(f"{origin}({start_s}, {end_s}) must return a list of times within that window.")
    if not _are_valid(times_s, bits, start_s, end_s):
        raise UsageError(f"{origin} must return finite sizes above 0 bits.")


@kernel(is_brief=True)
def _are_valid(times_s: np.ndarray, bits: np.ndarray, start_s: float, end_s: float) -> bool:
    is_valid, slack_s = True, _ROUNDING * end_s
    for time_s in times_s:
        is_valid &= (time_s >= start_s - slack_s) & (time_s <= end_s + slack_s)
    for size in bits:
        is_valid &= (size > 0) & (size < np.inf)
    return is_valid


@kernel(is_brief=True)
def _count_due(slot: np.ndarray, places: _Places, cells: np.ndarray, slots: int, counts: np.ndarray) -> int:
    total = 0
    for i in range(cells.size):
        cell = cells[i]
        place = places.head[cell]
        while place < places.end[cell] and slot[cell, place] < places.next_slot[cell] + slots:
            place += 1
        counts[i] = place - places.head[cell]
        total += counts[i]
    return total


@kernel(is_brief=True)
def _hand_out(
    windows: Packets, places: _Places, cells: np.ndarray, counts: np.ndarray, into: Packets
) -> None:
    filled = 0
    for i in range(cells.size):
        cell = cells[i]
        for place in range(places.head[cell], places.head[cell] + counts[i]):
            into.slot[filled] = windows.slot[cell, place] - places.next_slot[cell]
            into.queue[filled], into.bits[filled] = windows.queue[cell, place], windows.bits[cell, place]
            filled += 1
        places.head[cell] += counts[i]
