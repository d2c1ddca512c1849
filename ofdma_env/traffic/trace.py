"""Packets replayed from a file."""

import math
from typing import Any

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import check_per_user
from ofdma_env.traces.packet_files import PacketFile, Recording, Recordings
from ofdma_env.traces.rows import check_user_count
from ofdma_env.traffic.base import Demand, Traffic


class TrafficTrace(PacketFile, Traffic):
    """The chosen part repeats when it ends. The file sets `arrival_rate` and `packet_bits`.

    Each user starts at its own random point, unless they were recorded together.
    """

    def check(self, demand: Demand, user: int) -> None:
        check_per_user("path", self.path, demand.users)
        content = self.recordings(user, refresh=True)
        check_user_count(self.path_of(user), content.ids, demand.users, len(self.paths))
        start_s, end_s, packets = _part(content.of(user), self.span)
        if packets.start == packets.stop and len(content.ids) == 1:  # one user of many may well be silent
            raise UsageError(
                f"traffic: the {self.part} part of the trace has no packets. Change train_share."
            )
        if end_s - start_s < demand.slot_s:
            raise UsageError(
                f"traffic: the trace lasts {end_s - start_s:g} s, less than a slot. Check time_unit."
            )

    def own_means(self, user: int) -> tuple[float, float]:
        recording = self.recordings(user).of(user)
        return len(recording.bits) / recording.length_s, recording.mean_bits

    def for_user(self, user: int) -> tuple[Any, int]:
        content = self.recordings(user)
        return _Replay(content, self.span), user if len(content.ids) == 1 else 0


class _Replay:
    """One user's place in a trace. It keeps what was read when its env was made."""

    def __init__(self, content: Recordings, span: tuple[float, float]) -> None:
        self._content, self._span = content, span

    def reset(self, demand: Demand, user: int, rng: np.random.Generator) -> None:
        self._user, self._start = user, rng.random()

    def draw(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
        recording = self._content.of(self._user)
        first_s, last_s, packets = _part(recording, self._span)
        times_s, bits, lap_s = recording.times_s[packets], recording.bits[packets], last_s - first_s

        def packets_before(time_s: float) -> int:
            laps = time_s / lap_s + self._start
            return math.floor(laps) * len(bits) + int(times_s.searchsorted(first_s + laps % 1 * lap_s))

        laps, rows = np.divmod(np.arange(packets_before(start_s), packets_before(end_s)), len(bits))
        return np.clip((laps - self._start) * lap_s + times_s[rows] - first_s, start_s, end_s), bits[rows]


def _part(recording: Recording, span: tuple[float, float]) -> tuple[float, float, slice]:
    start_s, end_s = (share * recording.length_s for share in span)
    end = len(recording.bits) if span[1] == 1 else recording.times_s.searchsorted(end_s)
    return start_s, end_s, slice(recording.times_s.searchsorted(start_s), end)
