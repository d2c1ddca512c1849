"""`solve`: the optimum of a scenario, at its power budget or at a fixed price."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_agents.exact.chain import Chain
from ofdma_agents.exact.iteration import Mixture, Part, Point, iterate, meet_budget
from ofdma_agents.exact.sampling import joint_gains, winning_gains
from ofdma_agents.exact.solution import Solution, cached
from ofdma_agents.joint_states import count_states
from ofdma_agents.outlook import MAX_USERS
from ofdma_agents.queue_law import has_memoryless_queues
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.errors import unknown_name
from ofdma_env.links import Shannon
from ofdma_env.operating_point import budget_level, default_power_price, power_price

ASSIGNMENTS = ("best", "strongest")
MAX_STATES = 3_000
MAX_JOINT_SUBBANDS = 16
TARGET_GAP_BOUND = 0.005
_TOLERANCE = 1e-3
_MOST_SAMPLED_GAINS = 2**22
_MOST_MINIMISATIONS = 6_000_000  # in one sweep


def obstacle(scenario: Scenario, assignment: str = "best") -> str | None:
    """Why the solver does not apply, or None if it does."""
    is_rayleigh = scenario.channel == Rayleigh() and not scenario.shadowing_db
    if not is_rayleigh or not scenario.has_exact_csi or type(scenario.link) is not Shannon:
        return "The solver covers i.i.d. Rayleigh fading, exact CSI and the Shannon link. Use fast-vi as a yardstick."
    if not has_memoryless_queues(scenario):
        return "The solver covers Poisson traffic with exponential sizes and no deadlines. Use fast-vi as a yardstick."
    if not scenario.per_user("arrival_rate").any():
        return "arrival_rate: no user has traffic, so there is nothing to schedule."
    if scenario.buffer + 1 > MAX_STATES:
        return f"buffer: the solver's limit is {MAX_STATES:,} states. Lower it, or use the agent fast-vi."
    too_large = scenario.users > MAX_USERS or count_states(scenario) > MAX_STATES
    if assignment == "best" and (
        too_large or (scenario.users > 1 and scenario.subbands > MAX_JOINT_SUBBANDS)
    ):
        return (
            f"The joint solver's limits are {MAX_USERS} users, {MAX_JOINT_SUBBANDS} subbands and {MAX_STATES:,} states; "
            f"this cell has {scenario.users} users, {scenario.subbands} subbands and {scenario.buffer + 1}^{scenario.users} "
            "states. Use --assignment strongest, or the agents fast-vi and decomposed-vi."
        )
    return None


def check_solvable(scenario: Scenario, assignment: str) -> None:
    if assignment not in ASSIGNMENTS:
        raise unknown_name("assignment", assignment, ASSIGNMENTS)
    if reason := obstacle(scenario, assignment):
        raise UsageError(reason)


def solve(
    source: Any = "two-users",
    *,
    assignment: str = "best",
    price: float | None = None,
    progress: Callable[[str], None] = lambda status: None,
) -> Solution:
    """The optimum of a scenario or env: at the power budget, or at `price` if one is given.

    `assignment="strongest"` gives each subband to the strongest user (Theorem 2), for any number
    of users. Results are cached on disk by scenario.
    """
    scenario = _scenario_of(source).replace(power_price=None)
    check_solvable(scenario, assignment)
    if price is not None and not 0 < price < np.inf:
        raise UsageError(f"price must be finite and above 0, not {price}.")
    return cached(scenario, assignment, price, lambda: _solve(scenario, assignment, price, progress))


def best_mean_reward(env: Any) -> float:
    """The highest mean reward per step that any policy reaches in `env` in the long run."""
    scenario = _scenario_of(env)
    return solve(scenario, price=power_price(scenario)).mean_reward


def _scenario_of(source: Any) -> Scenario:
    if hasattr(source, "get_attr"):
        return source.get_attr("scenario")[0]
    return source.unwrapped.scenario if hasattr(source, "unwrapped") else load_scenario(source)


def user_groups(scenario: Scenario, assignment: str) -> list[list[int]]:
    """The users with traffic: all in one group, or in groups of identical ones if they are decoupled."""
    users = np.flatnonzero(scenario.per_user("arrival_rate")).tolist()
    if assignment == "best":
        return [users]
    fields = [scenario.per_user(name) for name in ("arrival_rate", "packet_bits", "weights")]
    kinds = np.unique(np.column_stack([*fields, scenario.mean_gains])[users], axis=0, return_inverse=True)[1]
    return [
        [user for user, kind in zip(users, kinds, strict=True) if kind == group]
        for group in range(kinds.max() + 1)
    ]


def _solve(
    scenario: Scenario, assignment: str, price: float | None, progress: Callable[[str], None]
) -> Solution:
    """Solve on a small sample of channels, then on larger ones until the bound is met."""
    groups, is_joint = user_groups(scenario, assignment), assignment == "best"
    chains = [Chain(scenario, group if is_joint else group[:1]) for group in groups]
    samples, sweeps = 128 if is_joint else 2048, 0
    parts: list[Part] = []

    def on_sweep() -> None:
        nonlocal sweeps
        sweeps += 1
        progress(f"policy iteration {sweeps}, {samples:,} channel samples")

    def solve_at(price: float, near: Point) -> Point:
        return iterate(
            parts, price, [part.potential(price) for part in near.evaluations], _TOLERANCE, on_sweep
        )

    point = None
    while True:
        parts = [
            Part(chain, 1, joint_gains(scenario, group, samples))
            if is_joint
            else Part(chain, len(group), winning_gains(scenario, group[0], samples))
            for chain, group in zip(chains, groups, strict=True)
        ]
        is_rough = point is None
        if point is None:
            first_price = price or default_power_price(scenario)
            linear = [
                budget_level(scenario) * first_price * chain.lengths @ (1 / chain.packets_per_nat)
                for chain in chains
            ]
            point = iterate(parts, first_price, linear, _TOLERANCE, on_sweep)
        else:
            point = solve_at(point.price, point)
        mixture = (
            Mixture(point, point, 0.0)
            if price
            else meet_budget(solve_at, point, scenario.power_budget, _TOLERANCE)
        )
        solution = _summarise(scenario, assignment, groups, mixture, at_budget=price is None)
        growth = 8 if is_rough else 2
        is_largest = (
            growth * samples * sum(len(chain.lengths) for chain in chains) > _MOST_MINIMISATIONS
            or growth * sum(part.gains.size for part in parts) > _MOST_SAMPLED_GAINS
        )
        if is_largest or (not is_rough and solution.gap_bound <= TARGET_GAP_BOUND):
            return solution
        point, samples = mixture.main, growth * samples


def _summarise(
    scenario: Scenario, assignment: str, groups: list[list[int]], mixture: Mixture, at_budget: bool
) -> Solution:
    main, lengths = mixture.main, scenario.buffer + 1
    shape = (lengths,) * scenario.users if assignment == "best" else (scenario.users, lengths)
    queued, dropped, potential, law = (
        np.zeros(scenario.users),
        np.zeros(scenario.users),
        np.zeros(shape),
        np.zeros(shape),
    )
    if assignment == "strongest":
        law[:, 0] = 1
    for part, group in enumerate(groups):
        shared = [
            mixture.mean(lambda point, i=part, name=name: getattr(point.evaluations[i], name))
            for name in ("queued", "dropped", "law")
        ]  # type: ignore[misc]
        queued[group], dropped[group] = shared[:2]
        own_potential = main.evaluations[part].potential(main.price)
        if assignment == "best":
            # The queue of a user without traffic stays empty, and its potential is flat.
            own_shape = tuple(lengths if user in group else 1 for user in range(scenario.users))
            potential[...], law[tuple(map(slice, own_shape))] = (
                own_potential.reshape(own_shape),
                shared[2].reshape(own_shape),
            )
        else:
            potential[group], law[group] = own_potential, shared[2]
    objective_s, power = (
        float(mixture.mean(value)) for value in (lambda p: p.objective_s, lambda p: p.power)
    )
    spent = scenario.power_budget if at_budget else power
    lower_bound_s = max(end.lower_bound_s - end.price * spent for end in (main, mixture.other))
    return Solution(
        backlog=float(scenario.per_user("weights") @ queued),
        drop_rate=float(dropped.sum() / scenario.packets_per_slot),
        power_price=main.price,
        gap_bound=float((abs(objective_s - lower_bound_s) + main.sampling_error_s) / objective_s),
        objective_s=objective_s,
        power_ratio=power / scenario.power_budget,
        mean_reward=-(objective_s + main.price * power),
        potential=potential,
        stationary_law=law,
    )
