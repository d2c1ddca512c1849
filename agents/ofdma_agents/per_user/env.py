"""The env that per-user agents train in: a sub-env for each user of each cell, with that user's own cost."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_agents.core.drops import DROP_SLOTS
from ofdma_agents.core.price import log_rise
from ofdma_agents.core.worlds import keys_of
from ofdma_agents.per_user.encodings import MOST_OUTPUT, encoding_for
from ofdma_agents.per_user.groups import Group, Training
from ofdma_agents.per_user.inputs import HAS_PACKETS, count_inputs
from ofdma_agents.rewards.load_potential import has_load_potential
from ofdma_agents.rewards.scale import RewardScale
from ofdma_agents.rewards.user_costs import DifferenceCosts
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.engine import LOG_SPAN, Ranges, ScenarioSource, check_memory
from ofdma_env.support.errors import truth, whole_number

# A steady excess of 100% lowers the levels by a factor of e in this many slots. It starts quick, since the
# first price is a guess, and slows by one for every ten slots.
_FIRST_RESPONSE_SLOTS, _LAST_RESPONSE_SLOTS = 3_000, 30_000
_MOST_SHIFT = 1.5
# A packet's worth grows about as the root of the price, so a level, which is their ratio, falls as that.
_PRICE_PER_LEVEL_EXPONENT = 2
# Cells share a drawn scenario in groups, since each group costs the same calls from Python.
_MOST_GROUPS, _DRAWN_SLOTS = 8, 1000
_HIDDEN_STATION_INPUTS = 3
_NOT_MODELLED = "observe_bits", "priorities", "observe_neighbours", "randomize"


def allows_differences(scenario: Scenario, keywords: dict[str, Any]) -> bool:
    """The model of the queues is that of one fixed cell, and has no place for the sizes of packets."""
    return has_load_potential(scenario) and not any(map(keywords.get, _NOT_MODELLED))


class PerUserEnv(VectorEnv):
    """The vector env that `ppo` trains in: a sub-env for each user of each cell, with that user's own cost.

    One policy serves all sub-envs. It gets a row of inputs, each scaled to about ±2, and gives one output,
    or two with `priorities` or on the 5G link. Input 0 is 1 if the user can be served, and otherwise its
    output does nothing. No episode ends. `PerUserAgent` scores the policy, and docs/trainers.md has more.

    Args:
        scenario: A name, a file or a `Scenario`.
        cells: How many cells, or networks, run side by side. One step simulates a slot in each.
        observe_bits: Whether the queued bits are among the `actor_inputs`.
        priorities: Whether each user has a priority and a level. The policy then sees the bits.
        observe_neighbours: In a network, whether users see and heed the other sites' prices.
        differences: Whether each user's reward is the change in the cell's cost, now and later, that its
            exploration caused. A trainer can then use a discount of 0, and must pass `usual` to `step`.
            This uses the model of the queues, so it fits only where
            `PerUserEnv.fits_differences(scenario)`.
        learn_price: Whether the price of power is moved until the budget is met, where power has one.
        randomize: Fields to draw anew now and then, as the env takes them.

    Attributes:
        actor_inputs: How many of the inputs a policy may use. The rest are for a critic alone.
        learned: The arrays in which it keeps all that it has learned, such as the price.

    Example:
        >>> import numpy as np
        >>> from ofdma_agents import PerUserEnv
        >>> envs = PerUserEnv("eight-users", cells=4)
        >>> inputs, info = envs.reset(seed=0)
        >>> inputs, rewards, terminated, truncated, info = envs.step(np.zeros((32, 1)))
        >>> inputs.shape, envs.actor_inputs, rewards.shape
        ((32, 25), 23, (32,))
    """

    metadata = {"autoreset_mode": AutoresetMode.DISABLED}  # noqa: RUF012, as Gymnasium declares it

    def __init__(
        self,
        scenario: ScenarioSource = "two-users",
        cells: int = 32,
        *,
        observe_bits: bool = False,
        priorities: bool = False,
        observe_neighbours: bool = False,
        differences: bool = False,
        learn_price: bool = True,
        randomize: Any = None,
    ) -> None:
        self.scenario = scenario = load_scenario(scenario)
        self.cells, self._ranges = whole_number("cells", cells), Ranges(scenario, randomize)
        check_memory(scenario, self.cells)
        self._training = training = Training(
            truth("differences", differences),
            truth("priorities", priorities),
            truth("learn_price", learn_price) and scenario.power_limit == "mean" and not scenario.is_nr,
            truth("observe_neighbours", observe_neighbours),
        )
        asked = truth("observe_bits", observe_bits), priorities, observe_neighbours, randomize
        if differences and not allows_differences(scenario, dict(zip(_NOT_MODELLED, asked, strict=True))):
            raise UsageError(
                "differences: it needs Poisson traffic with exponential sizes, no deadlines and a buffer of "
                "up to 200, and none of observe_bits, priorities, observe_neighbours and randomize."
            )
        self._encoding = encoding_for(scenario, observe_bits, priorities, observe_neighbours)
        groups = min(self.cells, _MOST_GROUPS) if self._ranges.bounds else 1
        edges = np.linspace(0, self.cells, groups + 1, dtype=int).tolist()
        self._groups = [Group(scenario, slice(*ends), training) for ends in pairwise(edges)]
        self._is_deployed = bool(scenario.deployment) and not self._ranges.bounds
        self._scale, self._slot = RewardScale(scenario.sites * scenario.users), -1
        self.learned = {
            "level_shift": np.zeros(1),
            "priced_slots": np.zeros(1),
            "reward_sums": self._scale.sums,
        }
        self.learned |= self._groups[0].costs.state
        self._set_spaces()

    @staticmethod
    def fits_differences(scenario: Scenario) -> bool:
        """Whether `differences=True` is possible in this scenario."""
        return has_load_potential(scenario)

    def _set_spaces(self) -> None:
        scenario, self.actor_inputs = self.scenario, self._encoding.actor_inputs
        inputs = max(self.actor_inputs, count_inputs(True, self._training.observes_neighbours))
        inputs += _HIDDEN_STATION_INPUTS * scenario.is_nr
        self.num_envs = self.cells * scenario.sites * scenario.users
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (inputs,), np.float32)
        self.single_action_space = spaces.Box(
            -MOST_OUTPUT, MOST_OUTPUT, (self._encoding.outputs,), np.float32
        )
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        """Start all cells with empty queues in new worlds. What it has learned stays."""
        if options:
            raise UsageError("options: this env takes none.")
        if seed is None:
            seed = int(self.np_random.integers(2**63))
        super().reset(seed=whole_number("seed", seed, least=0))
        keys, self._slot = keys_of(seed, self.cells), 0
        for index, group in enumerate(self._groups):
            self._restart(index, keys[group.span])
        return self._observe(), {}

    def _restart(self, index: int, keys: np.ndarray) -> None:
        if self._ranges.bounds:
            (scenario,) = self._ranges.family.scenarios(keys[:1])
            self._groups[index] = Group(scenario, self._groups[index].span, self._training)
        self._groups[index].start(keys, self._is_deployed)

    def step(self, actions: Any, usual: Any = None) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """One slot in every cell.

        Args:
            actions: The policy's outputs, with their exploration, of shape (num_envs, outputs).
            usual: With `differences`, the same without the exploration.

        Returns:
            Gymnasium's five values. Each user's rewards are centred and scaled to a size of about 0.2.
            `info` has them as costs in seconds, `cost_s`, and two means over the cells: `objective_s`, which
            is the env's cost without its power term, and `power_ratio`.
        """
        if self._slot < 0:
            raise ResetNeeded("Call reset before step.")
        if (usual is not None) != self._training.by_differences:
            raise UsageError(
                "usual: give the policy's outputs without exploration just when differences=True."
            )
        shift = float(self.learned["level_shift"][0])
        chosen = self._decode(self._checked("actions", actions), shift)
        usual = None if usual is None else self._decode(self._checked("usual", usual), shift)
        costs_s = np.concatenate([self._advance(group, chosen, usual, shift) for group in self._groups])
        is_busy = self._inputs[..., HAS_PACKETS].reshape(self.cells, -1) > 0
        rewards = self._scale.apply(-costs_s.reshape(self.cells, -1), is_busy)
        objective_s, budgets = np.sum([group.take_totals() for group in self._groups], axis=0).tolist()
        if self._training.learns_price:
            self._move_shift(budgets - self.cells)
        self._renew_worlds()
        means = {"objective_s": objective_s / self.cells, "power_ratio": budgets / self.cells}
        terminated, truncated = np.zeros((2, self.num_envs), bool)
        return self._observe(), rewards.ravel(), terminated, truncated, means | {"cost_s": costs_s.ravel()}

    def _checked(self, name: str, outputs: Any) -> np.ndarray:
        shape = self.num_envs, self._encoding.outputs
        try:
            array = np.asarray(outputs, np.result_type(np.asarray(outputs), np.float32))
        except (TypeError, ValueError):
            array = np.empty(0, np.float32)
        if array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise UsageError(f"{name}: give finite numbers of shape {shape}.")
        return array.clip(-MOST_OUTPUT, MOST_OUTPUT).reshape(*self._inputs.shape[:2], -1)

    def _advance(self, group: Group, chosen: np.ndarray, usual: Any, shift: float) -> np.ndarray:
        own = chosen.reshape(self.cells, -1)[group.span].reshape(group.batch.count, -1)
        price = group.first_price * math.exp(-_PRICE_PER_LEVEL_EXPONENT * LOG_SPAN * shift)
        if isinstance(group.costs, DifferenceCosts):
            return group.costs.advance(own, price, usual)
        return group.costs.advance(own, price)

    def _move_shift(self, excess_budgets: float) -> None:
        """Power over the budget raises its price, and at once shifts all levels down to match.

        Waiting for the policy to lower them would make the two chase each other.
        """
        shift, slots = self.learned["level_shift"], self.learned["priced_slots"]
        slots += self.cells
        response_slots = min(_FIRST_RESPONSE_SLOTS + slots[0] / 10, _LAST_RESPONSE_SLOTS)
        fall = log_rise(excess_budgets, self.cells, LOG_SPAN * response_slots)
        shift[0] = min(max(shift[0] - fall, -_MOST_SHIFT), _MOST_SHIFT)

    def _renew_worlds(self) -> None:
        """Groups take turns to start afresh in a drawn scenario, and a deployment's cells in new drops.

        The agent is not told, so that counts as a discount of about one part in a thousand.
        """
        self._slot += 1
        turn, slots_into_turn = divmod(self._slot, _DRAWN_SLOTS // len(self._groups))
        if self._ranges.bounds and not slots_into_turn:
            self._restart(index := turn % len(self._groups), self._groups[index].batch.keys)
        elif self._is_deployed:
            ends = np.flatnonzero(np.arange(self.cells) * DROP_SLOTS // self.cells == self._slot % DROP_SLOTS)
            if ends.size:
                self._groups[0].batch.reset(ends)

    def _observe(self) -> np.ndarray:
        for group in self._groups:
            group.observations.write(group.batch)
        rows = np.concatenate([group.observations.rows for group in self._groups])
        self._inputs, self._decode = self._encoding.encode(rows)
        if self.scenario.is_nr:
            hidden = np.concatenate([group.hidden_inputs() for group in self._groups])
            self._inputs = np.concatenate([self._inputs, hidden], axis=2, dtype=np.float32)
        return self._inputs.reshape(self.num_envs, -1)
