"""A formula for the water levels, whose few exponents are searched for the cell at hand.

    ln w = ln w₀ + θ·(1, ln Q, (Q / buffer)⁴, ln(1 + W·λ), (W / T)², ln h, ln size, ln mean gain)

Q is the user's queue, W its oldest packet's wait, T its deadline, λ its arrival rate and h its holding
cost. The last three terms are centred over the users. θ = 0 gives every non-empty queue the level w₀ that
spends the budget. The search is SciPy's COBYQA: least cost, subject to the budget, with no derivatives.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import optimize

from ofdma_agents.core.agent import Progress, no_progress
from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_agents.core.network_agent import NetworkAgent, NetworkView
from ofdma_agents.core.params import Params
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import budget_level
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.streams import child_keys, key_from_seed
from ofdma_env.phy.water_filling import Allocation, View
from ofdma_env.support.errors import whole_number

TERMS = ("constant", "queue", "fullness", "wait", "urgency", "holding_cost", "size", "mean_gain")
_QUEUE, _FULLNESS, _WAIT, _URGENCY = range(1, 5)
_PER_USER = slice(5, 8)
# What counts as a step of 1 in the search: about what moves some user's level by a factor of e.
_STEPS = (1, 0.5, 2, 0.5, 2, 0.3, 0.3, 0.3)
_FIRST_RADIUS, _LATER_RADIUS, _LAST_RADIUS = 0.5, 0.2, 0.01
_STEP_DECIMALS = 9
_TRIALS, _LEAST_TRIAL_SLOTS = 150, 2_000  # about ten for each term, and then a second search
_MOST_LOG_LEVEL = 30.0  # so that any θ gives a float32
_NETWORK_TRAINING_SLOTS = 4_000_000
_MOST_LINKS_FOR_LONG_TRAINING, _SHORT_TRAINING_SLOTS = 64, 12_000_000


class Tables(NamedTuple):
    exponents: np.ndarray  # θ, in the order of TERMS


class RulePolicy(NamedTuple):
    exponents: np.ndarray
    unit_level: float
    log_by_user: np.ndarray  # (sites, users) the terms that never change
    log_by_queue: np.ndarray  # (buffer + 1,)
    arrivals_per_slot: np.ndarray  # (users,)


@inline
def _decide(policy: RulePolicy, params: Params, view: View, allocation: Allocation) -> None:
    decide_from_site(policy, params, view, allocation, 0)


@inline
def _decide_in_network(policy: RulePolicy, params: Params, view: NetworkView, allocation: Allocation) -> None:
    decide_from_site(policy, params, view.own, allocation, view.first_site)


@inline
def decide_from_site(
    policy: RulePolicy, params: Params, view: View, allocation: Allocation, first: int
) -> None:
    for cell in range(view.qsi.shape[0]):
        log_by_user = policy.log_by_user[(first + cell) % len(policy.log_by_user)]
        for k in range(view.qsi.shape[1]):
            allocation.level[cell, k] = 0
            if view.qsi[cell, k]:
                wait = view.wait_slots[cell, k]
                log_level = log_by_user[k] + policy.log_by_queue[view.qsi[cell, k]]
                log_level += policy.exponents[_WAIT] * math.log1p(wait * policy.arrivals_per_slot[k])
                log_level += policy.exponents[_URGENCY] * (wait / params.deadline_slots[k]) ** 2
                allocation.level[cell, k] = policy.unit_level * math.exp(min(log_level, _MOST_LOG_LEVEL))


class TunedRule(CompiledAgent):
    """`tuned-rule`: water levels from a formula of eight exponents, which `learn` searches.

    The logarithm of a non-empty queue's level is a weighted sum of these terms, for Q packets queued and an
    oldest packet that has waited W:

    - `constant`: 1.
    - `queue`, `fullness`: ln Q and (Q / buffer)⁴.
    - `wait`, `urgency`: ln(1 + W · arrival rate) and (W / deadline)².
    - `holding_cost`, `size`, `mean_gain`: the logarithms of the user's weight / arrival rate, mean packet
      size and mean gain, less their means over the users.

    SciPy's COBYQA searches for the least cost within the budget, in 150 trials of at least 2,000 slots. By
    default they take 30 million slots in all, 12 million past 64 users × subbands, and 4 million in a
    network. On the 5G link they take 24 million, and the formula also has the logarithms of the unsent bits,
    of the oldest packet's, and of the reported rate.

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("tuned-rule", "eight-users")
        >>> agent.learn(1_000_000)
        >>> agent.exponents["queue"] > 0
        True
    """

    default_train_slots = 30_000_000
    _builtin_name = "tuned-rule"
    _uses_auction = True
    _decide: ClassVar[Any] = _decide
    _further_steps: ClassVar[tuple[tuple[str, float], ...]] = ()  # a subclass's terms, each with its step

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        if scenario.users * scenario.subbands > _MOST_LINKS_FOR_LONG_TRAINING:
            self.default_train_slots = _SHORT_TRAINING_SLOTS
        self._steps = dict(zip(TERMS, _STEPS, strict=True)) | dict(self._further_steps)
        self.tables = Tables(np.zeros(len(self._steps)))
        mean_gains, sites = self.scenario.site_gains.ravel(), self.scenario.sites
        traits = np.vstack(
            [np.tile([scenario.holding_cost_s, scenario.per_user("packet_bits")], sites), mean_gains]
        )
        is_busy = traits[0] > 0
        logs = np.log(traits[:, is_busy])
        self._traits = np.zeros_like(traits)
        self._traits[:, is_busy] = logs - logs.sum(axis=1, keepdims=True) / max(is_busy.sum(), 1)
        differ = np.abs(self._traits).max(axis=1) > 1e-6
        self._has_price, further = scenario.power_limit == "mean", [True] * len(self._further_steps)
        by_queue = scenario.buffer > 1, scenario.buffer > 2
        self._is_searched = np.array(
            [self._has_price, *by_queue, True, scenario.has_deadlines, *differ, *further]
        )

    @property
    def exponents(self) -> dict[str, float]:
        """θ, by the name of its term."""
        return dict(zip(self._steps, self.tables.exponents.tolist(), strict=True))

    @property
    def margin_db(self) -> float:  # type: ignore[override]
        return self._margin_of(self.tables.exponents)

    def _margin_of(self, exponents: np.ndarray) -> float:
        return 0.0

    def learn(self, slots: int, seed: int = 0, progress: Progress = no_progress) -> None:
        """Search θ further, in trials of equal length. Those of one search all replay the same world.

        Args:
            slots: How many slots to simulate in all.
            seed: Decides the worlds.
            progress: Called after each trial with its number of slots.
        """
        end = self.trained_slots + whole_number("slots", slots, least=0)
        trial_slots, key = max(slots // _TRIALS, _LEAST_TRIAL_SLOTS), key_from_seed(seed)
        self._live = {}
        while (left := end - self.trained_slots) > 0:
            key, world = child_keys(np.array([key]), 2)[0]
            length = trial_slots if left >= 2 * trial_slots else left
            self._search(functools.partial(self._trial, world, length, progress), left // length)

    def update(self, observation: Any, info: dict[str, Any]) -> None:
        """Refused: this agent has nothing to learn from one slot."""
        raise UsageError("tuned-rule learns from whole trials, not slot by slot. Call learn() instead.")

    def _search(self, trial: Callable[[np.ndarray], tuple[float, float]], most_trials: int) -> None:
        start, searched = self.tables.exponents.copy(), self._is_searched

        def exponents_at(steps: Any) -> np.ndarray:
            exponents = start.copy()
            exponents[searched] += np.array([*self._steps.values()])[searched] * steps
            return exponents

        def keep(steps: np.ndarray) -> None:
            self.tables.exponents[:] = exponents_at(steps)

        tried: dict[tuple[float, ...], tuple[float, float]] = {}

        def logs_at(steps: np.ndarray) -> tuple[float, float]:
            # COBYQA asks again about earlier points, with other rounding, and does not count those calls.
            if (point := tuple(steps.round(_STEP_DECIMALS))) not in tried:
                tried[point] = trial(exponents_at(steps))
            return tried[point]

        radius = _LATER_RADIUS if start.any() else _FIRST_RADIUS
        options = {"maxfev": most_trials, "initial_tr_radius": radius, "final_tr_radius": _LAST_RADIUS}
        budget = optimize.NonlinearConstraint(lambda steps: logs_at(steps)[1], -np.inf, 0)
        found = optimize.minimize(
            lambda steps: logs_at(steps)[0],
            np.zeros(searched.sum()),
            method="COBYQA",
            constraints=budget if self._has_price else (),
            callback=keep,
            options=options | {"feasibility_tol": 0.002},
        )
        keep(found.x)

    def _trial(
        self, world: np.uint64, slots: int, progress: Progress, exponents: np.ndarray
    ) -> tuple[float, float]:
        """The logarithms of the cost, and of the power in budgets."""
        rule, margin_db = self._rule(exponents, 1.0), self._margin_of(exponents)
        point = self._take_point(*self._try(lambda cells: rule, margin_db, world, slots))
        if not self.curve or self.trained_slots >= 1.2 * self.curve[-1].slots:
            self.curve.append(point)
        progress(slots)
        return math.log(max(point.objective_s, 1e-30)), math.log(max(point.power_ratio, 1e-30))

    def _policy(self, cells: int) -> RulePolicy:
        return self._rule(self.tables.exponents, self.power_scale)

    def _rule(self, exponents: np.ndarray, power_scale: float) -> Any:
        scenario = self.scenario
        lengths = np.maximum(np.arange(scenario.buffer + 1), 1)
        return RulePolicy(
            exponents,
            power_scale * budget_level(scenario),
            (exponents[0] + exponents[_PER_USER] @ self._traits).reshape(scenario.sites, -1),
            exponents[_QUEUE] * np.log(lengths) + exponents[_FULLNESS] * (lengths / scenario.buffer) ** 4,
            scenario.per_user("arrival_rate") * scenario.slot_s,
        )


class NetworkTunedRule(NetworkAgent, TunedRule):
    """`tuned-rule` in a network: one formula, searched with all sites running. A site ignores its neighbours.

    It observes neighbours only to read its own site's number, which tells it its users' mean gains.

    Example:
        >>> from ofdma_agents import make_agent
        >>> make_agent("tuned-rule", "seven-cells").scenario.sites
        7
    """

    _builtin_name = "tuned-rule"
    _decide = _decide_in_network

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self.default_train_slots = _NETWORK_TRAINING_SLOTS
