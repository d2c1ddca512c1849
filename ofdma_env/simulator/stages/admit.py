"""The packets that remain wait a slot more, and the slot's new ones join them if there is room."""

from ofdma_env.jit.kernels import kernel
from ofdma_env.simulator.queues import push
from ofdma_env.simulator.stage import Stage
from ofdma_env.simulator.stages.charge import charge_drop
from ofdma_env.simulator.state import State, row_in_block
from ofdma_env.simulator.tally import ARRIVED


@kernel
def _admit(own: None, state: State, slot: int) -> None:
    block, queues, row = state.block, state.queues, row_in_block(state, slot)
    for i in range(queues.length.size):
        queues.wait_slots[i] += queues.length[i] > 0
    for packet in range(block.first_packet[row], block.first_packet[row + 1]):
        queue = block.packet_queue[packet]
        state.outcome.packets[ARRIVED, queue] += 1
        if not push(queues, queue, block.packet_bits[packet], slot):
            charge_drop(state, queue)


class Admit(Stage):
    kernel = _admit
