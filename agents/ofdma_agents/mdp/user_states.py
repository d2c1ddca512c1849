"""The state of one user that is looked at alone: its work, its oldest packet's wait, and the cell's load.

    work      the queue, in stages. A packet of a fixed size has several, so that its progress shows
    wait      in bins, of which the last ends at the deadline. Without a deadline there is one
    load      the other users' backlog, which decides how dear the subbands are; in bins that widen
    fullness  of the fullest other buffer. Its packets may be about to be given up, and then are no rivals

A table has all users' entries end to end. A user's are a block for each load and fullness, and a block
has a row for each wait.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_agents.mdp.arrivals import has_fixed_sizes
from ofdma_agents.mdp.departures import packets_per_nat
from ofdma_env import Scenario
from ofdma_env.engine import Traffic
from ofdma_env.jit.kernels import inline

MOST_STAGES, MOST_WAITS, MOST_LOADS = 8, 15, 100
_LOAD_KNEE_PACKETS = 2.0  # below this the bins are about equally wide
_FULL_FROM = (0.65, 0.85)  # the shares of a buffer at which the bins of fullness start
FULLNESSES = len(_FULL_FROM) + 1


class Shape(NamedTuple):
    """Of the table. The first four are per user."""

    stages: np.ndarray  # in a packet
    fixed_size: np.ndarray  # 1 if a packet takes just its mean size, and 0 if it is exponential
    packets: np.ndarray  # the longest queue that has entries
    waits: np.ndarray
    loads: np.ndarray  # (1,)


class UserStates(NamedTuple):
    shape: Shape
    fullnesses: int
    row: np.ndarray  # (users,) entries in a row
    block: np.ndarray  # (users,) and in a block
    first: np.ndarray  # (users + 1,) each user's first entry
    ageing: np.ndarray  # (users,) the part of a bin of the wait that passes in a slot
    load_per_packet: np.ndarray  # (users,) its size, in mean packets of the cell
    bins_per_log_load: float
    buffer: int


class Crowd(NamedTuple):
    """All users' queues in brief."""

    load: float
    longest: int
    second_longest: int


def new_shape(scenario: Scenario, has_detail: bool) -> Shape:
    """With one load. Without detail, sizes count as exponential and deadlines as absent."""
    fixed_size = has_fixed_sizes(scenario) & has_detail
    slots_per_packet = 1 / (scenario.subbands * packets_per_nat(scenario))  # at 1 nat/s/Hz on the whole band
    stages = np.where(fixed_size, np.ceil(slots_per_packet).clip(1, MOST_STAGES), 1)
    has_deadline = np.isfinite(deadline_s := scenario.per_user("deadline_s")) & has_detail
    burstiness = [
        model.burstiness() if isinstance(model, Traffic) else 1 for model in scenario.traffic_models
    ]
    # A queue seldom holds twice the packets that arrive within its deadline.
    most = 2 * scenario.per_user("arrival_rate") * burstiness * np.where(has_deadline, deadline_s, 0)
    packets = np.where(has_deadline, np.minimum(np.ceil(most) + 1, scenario.buffer), scenario.buffer)
    waits = np.where(has_deadline, np.minimum(scenario.deadline_slots, MOST_WAITS), 1)
    return Shape(*(np.array(part, np.int64) for part in (stages, fixed_size, packets, waits, [1])))


def user_states(scenario: Scenario, shape: Shape) -> UserStates:
    row, loads = shape.stages * shape.packets + 1, int(shape.loads[0])
    block, fullnesses = row * shape.waits, FULLNESSES if loads > 1 else 1
    is_timed = (shape.waits > 1) | (shape.packets < scenario.buffer)
    rates, bits = scenario.per_user("arrival_rate"), scenario.per_user("packet_bits")
    load_per_packet = bits / np.average(bits, weights=rates if rates.any() else None)
    return UserStates(
        shape,
        fullnesses,
        row,
        block,
        first=np.append(0, np.cumsum(block * loads * fullnesses)),
        ageing=is_timed * np.minimum(shape.waits / scenario.deadline_slots, 1),
        load_per_packet=load_per_packet,
        bins_per_log_load=(loads - 1) / math.log1p(load_per_packet @ shape.packets / _LOAD_KNEE_PACKETS),
        buffer=scenario.buffer,
    )


@inline
def crowd_of(states: UserStates, qsi: np.ndarray) -> Crowd:
    load, longest, second = 0.0, 0, 0
    for k in range(qsi.size):
        load += states.load_per_packet[k] * qsi[k]
        longest, second = max(longest, qsi[k]), max(second, min(longest, qsi[k]))
    return Crowd(load, longest, second)


@inline
def others_of(states: UserStates, crowd: Crowd, user: int, queued: int) -> tuple[int, float]:
    """The other users' bin of fullness, and where their load lies among its bins."""
    longest, fullness = crowd.second_longest if queued == crowd.longest else crowd.longest, 0
    for share in _FULL_FROM:
        fullness += longest >= share * states.buffer
    load = max(crowd.load - states.load_per_packet[user] * queued, 0.0)
    place = states.bins_per_log_load * math.log1p(load / _LOAD_KNEE_PACKETS)
    return min(fullness, states.fullnesses - 1), min(place, states.shape.loads[0] - 1.0)


@inline
def block_start(states: UserStates, user: int, number: int) -> int:
    """Of the block with the number fullness · loads + load."""
    return states.first[user] + number * states.block[user]


@inline
def wait_and_work(
    states: UserStates, user: int, queued: int, sent_packets: float, wait_slots: int
) -> tuple[int, int]:
    shape = states.shape
    sent_stages = int(min(sent_packets * shape.stages[user] + 0.5, shape.stages[user] - 1))
    wait = int(min(max(wait_slots - 1, 0) * states.ageing[user], shape.waits[user] - 1))
    return (wait, min(queued, shape.packets[user]) * shape.stages[user] - sent_stages) if queued else (0, 0)


@inline
def packets_in(states: UserStates, user: int, work: int) -> int:
    return (work + states.shape.stages[user] - 1) // states.shape.stages[user]


@inline
def place_after(states: UserStates, user: int, wait: int, work: int, served: int) -> int:
    """The place in a block once `served` stages have gone. Packets' waits are taken as evenly spread."""
    left = max(work - served, 0)
    if wait:
        wait = wait * packets_in(states, user, left) // max(packets_in(states, user, work), 1)
    return wait * states.row[user] + left
