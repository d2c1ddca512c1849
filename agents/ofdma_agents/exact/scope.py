"""Which cells the solver covers, and how it splits their users into chains."""

import numpy as np

from ofdma_agents.mdp.arrivals import has_memoryless_queues, unknown_fields
from ofdma_agents.mdp.departures import MAX_USERS, packets_per_nat
from ofdma_agents.mdp.joint_states import count_states
from ofdma_agents.mdp.kinds import user_kinds
from ofdma_agents.mdp.sorted_states import count_sorted_states
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Rayleigh, own_stages
from ofdma_env.phy.links import Shannon
from ofdma_env.support.errors import unknown_name

ASSIGNMENTS = ("best", "strongest")
MAX_STATES = 3_000  # a chain's matrices are dense, and factorised in every sweep
MAX_JOINT_SUBBANDS = 16  # the local search tries every pair of them
MAX_SORTED_STATES = 200_000
MAX_SORTED_ENTRIES = 20_000_000  # in a table with a column for each user, or for each length
MOST_QUICK_SIZE = 12_000_000
MAX_DECOUPLED_STATES = 2**25  # squared and summed over the chains, each of which holds dense matrices
_INSTEAD = "Use the agent fast-vi as a yardstick."


def obstacle(scenario: Scenario, assignment: str = "best") -> str | None:
    """Why the solver does not apply, or None if it does."""
    if scenario.sites > 1:
        return "The solver covers one cell. In a network, use the agent wmmse as a yardstick."
    if scenario.is_nr:
        return f"link: the solver knows nothing of the 5G link's late reports and retransmissions. {_INSTEAD}"
    if stages := own_stages(scenario):
        return f"The solver knows nothing of the stage {stages[0]}. {_INSTEAD}"
    if unknown := unknown_fields(scenario):
        return f"{unknown[0]}: the solver covers only its default. {_INSTEAD}"
    is_shannon = type(scenario.link) is Shannon and scenario.link == Shannon(gap_db=scenario.link.gap_db)
    is_rayleigh = scenario.channel == Rayleigh() and not scenario.shadowing_db
    if not is_rayleigh or not scenario.has_exact_csi or not is_shannon:
        return f"The solver covers i.i.d. Rayleigh fading, exact CSI and the Shannon link. {_INSTEAD}"
    if not has_memoryless_queues(scenario):
        return f"The solver covers Poisson traffic with exponential sizes and no deadlines. {_INSTEAD}"
    if not scenario.per_user("arrival_rate").any():
        return "arrival_rate: no user has traffic, so there is nothing to schedule."
    lengths = scenario.buffer + 1
    if lengths > MAX_STATES:
        return f"buffer: the solver's limit is {MAX_STATES:,} states. {_INSTEAD}"
    if assignment == "strongest":
        if len(user_groups(scenario, assignment)) * lengths**2 > MAX_DECOUPLED_STATES:
            return (
                f"buffer: distinct users × (buffer + 1)² must be at most {MAX_DECOUPLED_STATES:,}. {_INSTEAD}"
            )
    elif reason := _too_large(scenario):
        return (
            f'{reason} Use `ofdma solve --assignment strongest`, `solve(..., assignment="strongest")`, '
            "or the agents fast-vi and decomposed-vi."
        )
    return None


def _too_large(scenario: Scenario) -> str | None:
    users, lengths = _count_busy_users(scenario), scenario.buffer + 1
    if scenario.subbands > MAX_JOINT_SUBBANDS:
        return f"subbands: the solver's limit is {MAX_JOINT_SUBBANDS} subbands."
    if fits_joint_table(scenario):
        return None
    if not _are_equal(scenario):
        return (
            f"For users who differ, the solver's limits are {MAX_USERS} users and {MAX_STATES:,} states; "
            f"this cell has {scenario.users} users and {lengths}^{scenario.users} states."
        )
    states = count_sorted_states(users, scenario.buffer)
    limit = min(MAX_SORTED_STATES, MAX_SORTED_ENTRIES // max(users, lengths))
    if states > limit:
        return (
            f"{users} equal users with a buffer of {scenario.buffer} have "
            f"{f'{states:,}' if states < 10**12 else 'over a trillion'} sorted states; "
            f"the solver's limit for them is {limit:,}."
        )
    return None


def fits_joint_table(scenario: Scenario) -> bool:
    return scenario.users <= MAX_USERS and count_states(scenario) <= MAX_STATES


def is_solved_sorted(scenario: Scenario) -> bool:
    """Two users are solved quickly either way, and their joint search is the more exact."""
    is_worth_sorting = _count_busy_users(scenario) == MAX_USERS or not fits_joint_table(scenario)
    return is_worth_sorting and _are_equal(scenario)


def is_slow_to_solve(scenario: Scenario) -> bool:
    """Whether its size, which is fitted to measured times, stands for more than about two minutes."""
    if not is_solved_sorted(scenario):
        return False
    users = _count_busy_users(scenario)
    nats = scenario.subbands * np.log1p(scenario.power_share * scenario.mean_gains.max())
    bursts = min(1 + nats * packets_per_nat(scenario).max(), 12)
    long_buffers = np.clip(scenario.buffer / 10, 1, 4) ** 2
    links, states = users * scenario.subbands, count_sorted_states(users, scenario.buffer)
    return bool((states + 22_000) * links * bursts * long_buffers > MOST_QUICK_SIZE)


def _count_busy_users(scenario: Scenario) -> int:
    return int(np.count_nonzero(scenario.per_user("arrival_rate")))


def _are_equal(scenario: Scenario) -> bool:
    return len(user_groups(scenario, "strongest")) == 1


def check_solvable(scenario: Scenario, assignment: str) -> None:
    if assignment not in ASSIGNMENTS:
        raise unknown_name("assignment", assignment, ASSIGNMENTS)
    if reason := obstacle(scenario, assignment):
        raise UsageError(reason)


def user_groups(scenario: Scenario, assignment: str) -> list[list[int]]:
    """The users with traffic: all in one group, or in groups of identical ones if they are decoupled."""
    users = np.flatnonzero(scenario.per_user("arrival_rate"))
    if assignment == "best":
        return [users.tolist()]
    kinds = user_kinds(scenario)[users]
    return [users[kinds == kind].tolist() for kind in np.unique(kinds)]
