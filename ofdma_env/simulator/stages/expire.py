"""Packets that have reached their deadline are dropped."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.tables import Table
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.simulator.queues import pop
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.stages.charge import charge_drop
from ofdma_env.simulator.state import State
from ofdma_env.simulator.tally import LATE


class _Deadlines(NamedTuple):
    slots: np.ndarray  # (cells, users) at least 1, which is more than an empty queue's wait


@kernel
def _expire(own: _Deadlines, state: State, slot: int) -> None:
    queues, deadline_slots = state.queues, flat(own.slots)
    for i in range(deadline_slots.size):
        while queues.wait_slots[i] >= deadline_slots[i]:
            state.outcome.packets[LATE, i] += 1
            charge_drop(state, i)
            pop(queues, i, slot)


class Expire(Stage):
    kernel = _expire

    @staticmethod
    def is_used(cells: Cells) -> bool:
        return cells.scenario.has_deadlines

    def __init__(self, cells: Cells) -> None:
        self.own = Table(_Deadlines(np.ones((cells.count, cells.scenario.users), np.int64)))

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        self.own.slots[cells] = rows.spread(rows.deadline_slots, cells)

    def info(self, state: Any) -> dict[str, np.ndarray]:
        return {"late": state.outcome.packets[LATE].reshape(self.own.slots.shape)}
