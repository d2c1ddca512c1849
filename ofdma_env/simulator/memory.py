"""The memory limit: an upper estimate of what a batch would allocate, so that a refusal comes first."""

from ofdma_env.channels.base import Channel, chunk_bytes
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.world import block_slots
from ofdma_env.support.errors import UsageError
from ofdma_env.traffic.base import Traffic
from ofdma_env.traffic.poisson import Poisson
from ofdma_env.traffic.windows import WINDOW_SLOTS

MAX_BYTES = 2 * 2**30

# Bytes, rounded up from the arrays that each thing holds.
_PER_QUEUED_PACKET = 16  # its bits and its slot of birth
_PER_QUEUE = 200  # its counters, level, outcome and random stream
_PER_SUBBAND = 32  # its holder, power and rate
_PER_LINK = 16  # in observations, and again in each slot of delayed CSI
_PER_DRAWN_LINK = 32  # float32 gains and logarithms of two blocks: the old lives until the new is drawn
_PER_DRAWN_IMPAIRED_LINK = 48  # with the CSI or the shadowing as arrays of their own
_PER_COUPLED_LINK = 24  # its interference and scratch, and a share of what neighbours tell
_PER_DRAWN_CROSS_LINK = 16  # float32 gains of two blocks, with the shadowing and one redrawn part
_PER_DRAWN_PACKET = 80  # its slot, queue and bits, before and after sorting
_PER_BEGUN_PACKET, _PER_BLOCK = 24, 80  # on the 5G link
_PER_PYTHON_SOURCE = 2000  # a traffic model's copy, with its generator
_PER_WINDOWED_PACKET = 96  # three arrays, copied as they are joined and sorted


def bytes_needed(scenario: Scenario, networks: int) -> int:
    """A lone cell counts as a network of one site."""
    links, others = scenario.users * scenario.subbands, scenario.sites - 1
    queues = scenario.users * (_PER_QUEUED_PACKET * scenario.buffer + _PER_QUEUE)
    is_plain = scenario.has_exact_csi and not (scenario.shadowing_db or scenario.deployment) and not others
    per_drawn_link = (
        _PER_DRAWN_LINK if is_plain else _PER_DRAWN_IMPAIRED_LINK
    ) + others * _PER_DRAWN_CROSS_LINK
    blocks = block_slots(scenario, networks) * (
        per_drawn_link * links + _PER_DRAWN_PACKET * scenario.packets_per_slot
    )
    per_cell = queues + blocks + _radio_bytes(scenario) + _traffic_bytes(scenario)
    per_cell += (_PER_LINK + _PER_COUPLED_LINK * bool(others)) * links + _PER_SUBBAND * scenario.subbands
    return int(networks * scenario.sites * (per_cell + _station_bytes(scenario)))


def check_memory(scenario: Scenario, networks: int, is_one_batch: bool = True) -> None:
    needed = bytes_needed(scenario, networks) if is_one_batch else networks * bytes_needed(scenario, 1)
    if needed > MAX_BYTES:
        sites = f"{scenario.sites} sites × {scenario.sites} transmitters × " * (scenario.sites > 1)
        raise UsageError(
            f"{networks:,} × {sites}{scenario.users} users × {scenario.subbands} subbands with a buffer of "
            f"{scenario.buffer:,} would take {needed / 2**30:,.2f} GiB; the limit is {MAX_BYTES >> 30} GiB. "
            f"Lower num_envs, {'sites, ' * bool(sites)}users, subbands, buffer or arrival_rate."
        )


def _station_bytes(scenario: Scenario) -> int:
    if not scenario.is_nr:
        return 0
    link = scenario.link
    in_flight = _PER_BEGUN_PACKET * scenario.buffer + _PER_BLOCK * link.harq_processes
    return scenario.users * (
        2 * _PER_QUEUE + in_flight + _PER_LINK * (link.reports_in_flight + 2) * scenario.subbands
    )


def _radio_bytes(scenario: Scenario) -> int:
    channel, chunk = scenario.channel, chunk_bytes(scenario)
    fading = channel.state_bytes(scenario) if isinstance(channel, Channel) else chunk
    true_channels = scenario.sites * (fading + chunk * bool(scenario.shadowing_db))
    in_flight = _PER_LINK * scenario.csi_delay_slots * scenario.users * scenario.subbands
    return true_channels + chunk * bool(scenario.csi_error_db) + in_flight


def _traffic_bytes(scenario: Scenario) -> float:
    per_window = scenario.per_user("arrival_rate") * scenario.slot_s * WINDOW_SLOTS
    return sum(
        _PER_PYTHON_SOURCE
        + _PER_WINDOWED_PACKET * packets * (model.burstiness() if isinstance(model, Traffic) else 1)
        for model, packets in zip(scenario.traffic_models, per_window, strict=True)
        if not isinstance(model, Poisson)
    )
