"""The gains and packets of some runs, as one who knew them in advance would list them."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.core.isolation import seeded
from ofdma_agents.core.worlds import Worlds
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import MAX_BYTES, Batch

LOG_STEP = 0.005  # between the gains that are told apart: 0.02 dB
_SLACK = 1e-5  # gains are raised and packets shrunk by this share, which outweighs all rounding
_BYTES_PER_GAIN, _BYTES_PER_SUBBAND, _BYTES_PER_PACKET = 2, 12, 100


class Hindsight(NamedTuple):
    """One world's scored slots, numbered from 0. Its packets are sorted by user, and then by age."""

    gain_steps: np.ndarray  # (users, slots, subbands) int16: ln(gain) / LOG_STEP, rounded up
    first_packet: np.ndarray  # (users + 1,) each user's range in the arrays below
    born_slot: np.ndarray  # at whose end it arrives
    nats: np.ndarray  # its size
    may_overflow: np.ndarray  # whether any scheduler could have a full buffer when it arrives


def check_size(scenario: Scenario, worlds: Worlds) -> None:
    per_slot = _BYTES_PER_GAIN * scenario.links + _BYTES_PER_SUBBAND * (scenario.subbands + 2)
    per_slot += math.ceil(_BYTES_PER_PACKET * scenario.packets_per_slot)
    if worlds.count * worlds.slots * per_slot > MAX_BYTES:
        raise UsageError(
            f"slots: the bound keeps all gains and packets, and its limit is {MAX_BYTES >> 30} GiB. "
            f"In this cell that is {MAX_BYTES // per_slot:,} slots, not {worlds.count * worlds.slots:,}."
        )


def look_back(scenario: Scenario, worlds: Worlds) -> list[Hindsight]:
    """A cell's world follows from its key alone, so they are drawn one by one."""
    with seeded(worlds.seed):
        batch = Batch(scenario, 1)
        return [_record(batch, key, worlds) for key in worlds.keys]


def _record(batch: Batch, key: np.uint64, worlds: Worlds) -> Hindsight:
    scenario, packets = batch.scenario, []
    batch.keys[:] = key
    batch.reset()
    steps = np.empty((scenario.users, worlds.slots, scenario.subbands), np.int16)
    start = batch.slot + worlds.warmup_slots
    while (first := batch.slot - start) < worlds.slots:
        block, slots = batch.block, first + np.arange(len(batch.block.gain))
        is_scored = (slots >= 0) & (slots < worlds.slots)
        # A rate is picked from the CSI, and is lost unless the true gain carries it too.
        gains = np.minimum(block.gain[is_scored, 0], block.csi[is_scored, 0]).clip(min=1e-30)
        steps[:, slots[is_scored]] = np.ceil((np.log(gains, dtype=float) + _SLACK) / LOG_STEP).swapaxes(0, 1)
        packets.append((slots.repeat(np.diff(block.first_packet)), block.packet_queue, block.packet_bits))
        batch.tick(len(slots))
    return Hindsight(
        steps, *_by_user(scenario, worlds.slots, *map(np.concatenate, zip(*packets, strict=True)))
    )


def _by_user(
    scenario: Scenario, slots: int, born_slot: np.ndarray, user: np.ndarray, bits: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Packets of the warm-up are left out, which can only lower the bound."""
    may_overflow = np.ones(user.size, bool)
    for k in np.flatnonzero(np.isfinite(scenario.per_user("deadline_s"))):
        own = born_slot[user == k]
        unexpired = np.arange(own.size) - np.searchsorted(own, own - scenario.deadline_slots[k], "right")
        may_overflow[user == k] = unexpired >= scenario.buffer
    kept = np.flatnonzero((born_slot >= 0) & (born_slot < slots - 1))
    kept = kept[np.argsort(user[kept], kind="stable")]
    first_packet = np.searchsorted(user[kept], np.arange(scenario.users + 1))
    return (
        first_packet,
        born_slot[kept],
        (1 - _SLACK) * bits[kept] / scenario.bits_per_nat,
        may_overflow[kept],
    )
