"""Which cells the solver covers, and how it splits their users into chains."""

import numpy as np

from ofdma_agents.mdp.arrivals import has_memoryless_queues
from ofdma_agents.mdp.departures import MAX_USERS
from ofdma_agents.mdp.joint_states import count_states
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Rayleigh, Shannon, unknown_name

ASSIGNMENTS = ("best", "strongest")
MAX_STATES = 3_000  # a chain's matrices are dense, and factorised in every sweep
MAX_JOINT_SUBBANDS = 16  # the local search tries every pair of them
MAX_DECOUPLED_STATES = 2**25  # squared and summed over the chains, each of which holds dense matrices
_INSTEAD = "Use the agent fast-vi as a yardstick."


def obstacle(scenario: Scenario, assignment: str = "best") -> str | None:
    """Why the solver does not apply, or None if it does."""
    is_rayleigh = scenario.channel == Rayleigh() and not scenario.shadowing_db
    if not is_rayleigh or not scenario.has_exact_csi or type(scenario.link) is not Shannon:
        return f"The solver covers i.i.d. Rayleigh fading, exact CSI and the Shannon link. {_INSTEAD}"
    if not has_memoryless_queues(scenario):
        return f"The solver covers Poisson traffic with exponential sizes and no deadlines. {_INSTEAD}"
    if not scenario.per_user("arrival_rate").any():
        return "arrival_rate: no user has traffic, so there is nothing to schedule."
    users, subbands, lengths = scenario.users, scenario.subbands, scenario.buffer + 1
    if lengths > MAX_STATES:
        return f"buffer: the solver's limit is {MAX_STATES:,} states. {_INSTEAD}"
    if assignment == "strongest":
        if len(user_groups(scenario, assignment)) * lengths**2 > MAX_DECOUPLED_STATES:
            return (
                f"buffer: distinct users × (buffer + 1)² must be at most {MAX_DECOUPLED_STATES:,}. {_INSTEAD}"
            )
    elif users > MAX_USERS or count_states(scenario) > MAX_STATES or subbands > MAX_JOINT_SUBBANDS:
        return (
            f"The joint solver's limits are {MAX_USERS} users, {MAX_JOINT_SUBBANDS} subbands and "
            f"{MAX_STATES:,} states; this cell has {users} users, {subbands} subbands and {lengths}^{users} "
            "states. Use --assignment strongest, or the agents fast-vi and decomposed-vi."
        )
    return None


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
    fields = [scenario.per_user(name) for name in ("arrival_rate", "packet_bits", "weights")]
    _, kinds = np.unique(np.column_stack([*fields, scenario.mean_gains])[users], axis=0, return_inverse=True)
    return [users[kinds == kind].tolist() for kind in range(kinds.max() + 1)]
