"""The slot ends, and the station learns what became of earlier blocks: HARQ, and the outer loop."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.jit.tables import Table
from ofdma_env.simulator.nr.station import OFFSET_RANGE_DB, Station
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.stages.nr import flight as column
from ofdma_env.simulator.stages.nr.control import NrStage
from ofdma_env.simulator.stages.nr.decode import Decode
from ofdma_env.simulator.stages.nr.flight import Flight, drop_lost, free_process
from ofdma_env.simulator.state import State

_NEWEST_WEIGHT = 0.05  # in `failure_rate`
_LEARNED = ("offset_db", "scheduled_bits", "last_feedback", "failure_rate", "blocks_in_flight", "margin_db")


class _Feedback(NamedTuple):
    flight: Flight
    olla_step_db: float
    max_transmissions: int
    lost: np.ndarray  # (cells, users) packets, in the last slot


@kernel
def _hear(own: _Feedback, state: State, slot: int) -> None:
    station, flight, (cells, users) = state.station, own.flight, own.lost.shape
    for cell in range(cells):
        flight.clock[cell] += 1
        for k in range(users):
            i, which, own.lost[cell, k] = cell * users + k, 0, 0
            while which < station.blocks_in_flight[cell, k]:
                block = flight.blocks[i, which]
                if block[column.DUE] == flight.clock[cell] and _is_over(own, station, cell, k, block):
                    if not block[column.IS_DECODED]:
                        own.lost[cell, k] += drop_lost(flight, state, i, block[column.NUMBER], slot)
                    free_process(flight, i, which, station.blocks_in_flight[cell, k])
                    station.blocks_in_flight[cell, k] -= 1
                else:
                    which += 1


@inline
def _is_over(own: _Feedback, station: Station, cell: int, k: int, block: np.ndarray) -> bool:
    """Take in one block's feedback."""
    has_failed, target = not block[column.IS_DECODED], block[column.TARGET]
    station.last_feedback[cell, k], block[column.DUE] = 1 - 2 * has_failed, column.WAITING
    if block[column.TRANSMISSIONS] == 1:
        offset_db = station.offset_db[cell, k] + own.olla_step_db * (
            1 if has_failed else target / (target - 1)
        )
        station.offset_db[cell, k] = smaller(larger(offset_db, OFFSET_RANGE_DB[0]), OFFSET_RANGE_DB[1])
        station.failure_rate[cell, k] += _NEWEST_WEIGHT * (has_failed - station.failure_rate[cell, k])
    return not has_failed or block[column.TRANSMISSIONS] >= own.max_transmissions


class Feedback(NrStage):
    kernel = _hear

    def __init__(self, cells: Cells) -> None:
        link, lost = cells.scenario.link, np.zeros((cells.count, cells.scenario.users), np.int64)
        self.own = Table(
            _Feedback(cells.stage(Decode).own.flight, link.olla_step_db, link.max_transmissions, lost)
        )
        self._station = cells.state.station

    def reset(self, cells: np.ndarray) -> None:
        for name in _LEARNED:
            getattr(self._station, name)[cells] = 0

    def info(self, state: Any) -> dict[str, np.ndarray]:
        return {"lost": self.own.lost}
