"""What `info="full"` adds: all that an objective of the user's own may need."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.tables import Table
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.stages.serve import Serve, Service
from ofdma_env.simulator.state import State, queued_before
from ofdma_env.simulator.tally import DROPPED


class _Details(NamedTuple):
    service: Service
    slot_s: float
    delay_sum_s: np.ndarray  # (cells, users)
    user_objective_s: np.ndarray  # (cells, users)
    power_ratio: np.ndarray  # (cells,) to the budget


@kernel
def _note_details(own: _Details, state: State, slot: int) -> None:
    params, outcome = state.params, state.outcome
    for i in range(state.queues.length.size):
        flat(own.delay_sum_s)[i] = own.service.delay_slots[i] * own.slot_s
        holding_s = params.holding_cost_s[i] * queued_before(state, i)
        flat(own.user_objective_s)[i] = holding_s + params.drop_cost_s[i] * outcome.packets[DROPPED, i]
    for cell in range(own.power_ratio.size):
        own.power_ratio[cell] = outcome.power[cell] / params.power_budget[cell]


class Details(Stage):
    kernel = _note_details

    @staticmethod
    def is_used(cells: Cells) -> bool:
        return cells.has_details

    def __init__(self, cells: Cells) -> None:
        shape = cells.count, cells.scenario.users
        arrays = np.zeros(shape), np.zeros(shape), np.zeros(cells.count)
        self.own = Table(_Details(cells.stage(Serve).keep_details(), cells.scenario.slot_s, *arrays))

    def info(self, state: Any) -> dict[str, np.ndarray]:
        own = self.own
        return {
            "served_bits": own.service.served_bits.reshape(own.delay_sum_s.shape),
            "delay_sum_s": own.delay_sum_s,
            "user_cost": own.user_objective_s,
            "assignment": state.allocation.user,
            "subband_power": state.allocation.power,
            "cost": own.power_ratio,  # the name that libraries for constrained RL look for
        }
