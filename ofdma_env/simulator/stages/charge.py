"""The slot's cost, equation (8), of which the reward is the negative."""

from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import at
from ofdma_env.simulator.stage import Stage
from ofdma_env.simulator.state import State
from ofdma_env.simulator.tally import DROPPED


@kernel
def _charge(own: None, state: State, slot: int) -> None:
    params, outcome, length = state.params, state.outcome, state.queues.length
    cells, users = state.allocation.level.shape
    for cell in range(cells):
        holding_s = 0.0
        for k in range(users):
            queue = at(cell, users, k)
            holding_s += params.holding_cost_s[queue] * length[queue]
        outcome.reward[cell] = -(holding_s + params.power_price[cell] * outcome.power[cell])


@inline
def charge_drop(state: State, queue: int) -> None:
    state.outcome.packets[DROPPED, queue] += 1
    state.outcome.reward[queue // state.allocation.level.shape[1]] -= state.params.drop_cost_s[queue]


class Charge(Stage):
    """The stages that drop a packet add its cost later."""

    kernel = _charge
