"""From each subband's SNR to its rate, and from the rates to the bits that each user is offered."""

from ofdma_env.jit.kernels import kernel
from ofdma_env.jit.numerics import fill
from ofdma_env.phy.links import rate_nats, shannon_nats, step_nats
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.stages.transmit import true_sinr
from ofdma_env.simulator.state import State, row_in_block


@kernel
def _shannon_rates(own: None, state: State, slot: int) -> None:
    snr, nats = state.outcome.snr, state.outcome.nats
    for i in range(nats.size):
        nats[i] = shannon_nats(state.link, snr[i])


@kernel
def _step_rates(own: None, state: State, slot: int) -> None:
    snr, nats = state.outcome.snr, state.outcome.nats
    for i in range(nats.size):
        nats[i] = step_nats(state.link, snr[i])


class BySubband(Stage):
    """A stage of the links on which each subband has a rate of its own."""

    @staticmethod
    def is_used(cells: Cells) -> bool:
        return not cells.scenario.is_nr


class Rate(BySubband):
    def __init__(self, cells: Cells) -> None:
        self.kernel = _step_rates if cells.state.link.step_snr.size else _shannon_rates


@kernel
def _lose_rates(own: None, state: State, slot: int) -> None:
    row, (cells, subbands) = row_in_block(state, slot), state.allocation.power.shape
    nats = state.outcome.nats
    for cell in range(cells):
        for n in range(subbands):
            i = cell * subbands + n
            nats[i] *= rate_nats(state.link, true_sinr(state, row, cell, n)) >= nats[i]


class Outage(Stage):
    """A rate that was picked from wrong CSI, and that the true channel cannot carry, is lost whole."""

    kernel = _lose_rates

    @staticmethod
    def is_used(cells: Cells) -> bool:
        return BySubband.is_used(cells) and not cells.scenario.has_exact_csi


@kernel
def _deliver(own: None, state: State, slot: int) -> None:
    offered_bits, holder, nats = state.outcome.offered_bits, state.outcome.holder, state.outcome.nats
    fill(offered_bits, 0)
    for i in range(nats.size):
        offered_bits[holder[i]] += state.bits_per_nat * nats[i]


class Deliver(BySubband):
    kernel = _deliver
