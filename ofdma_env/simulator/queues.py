"""First-in first-out packet queues, as rings. Queue i belongs to user i % users of cell i // users."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import larger


class Queues(NamedTuple):
    length: np.ndarray  # (queues,) packets
    head: np.ndarray  # (queues,) the oldest packet's place in the ring
    wait_slots: np.ndarray  # (queues,) its wait: 0 if empty, else at least 1
    sent_bits: np.ndarray  # (queues,) the part of it already sent
    bits: np.ndarray  # (queues, buffer) bits still to send
    born_slot: np.ndarray  # (queues, buffer) the slot at whose end the packet arrived


def new_queues(count: int, buffer: int) -> Queues:
    return Queues(
        np.zeros(count, np.int64),
        np.zeros(count, np.uint64),
        np.zeros(count, np.int64),
        np.zeros(count),
        np.zeros((count, buffer)),
        np.zeros((count, buffer), np.int64),
    )


@inline
def place(queues: Queues, i: Any, position: int) -> Any:
    """Where in the ring the packet `position` places behind the head is."""
    buffer = queues.bits.shape[1]
    index = np.int64(queues.head[i]) + position
    return np.uint64(index - buffer if index >= buffer else index)


@inline
def push(queues: Queues, i: Any, bits: float, slot: int) -> bool:
    """Append a packet, unless the buffer is full."""
    if queues.length[i] == queues.bits.shape[1]:
        return False
    tail = place(queues, i, queues.length[i])
    queues.bits[i, tail], queues.born_slot[i, tail] = bits, slot
    queues.length[i] += 1
    queues.wait_slots[i] = larger(queues.wait_slots[i], 1)
    return True


@inline
def pop(queues: Queues, i: Any, slot: int) -> None:
    queues.length[i] -= 1
    queues.sent_bits[i] = 0
    if queues.length[i] == 0:
        # Starting over keeps a long buffer's untouched pages out of memory.
        queues.head[i], queues.wait_slots[i] = 0, 0
    else:
        queues.head[i] = place(queues, i, 1)
        queues.wait_slots[i] = slot - queues.born_slot[i, queues.head[i]]


@inline
def queued_bits(queues: Queues, i: int) -> float:
    total = 0.0
    for position in range(queues.length[i]):
        total += queues.bits[i, place(queues, i, position)]
    return total
