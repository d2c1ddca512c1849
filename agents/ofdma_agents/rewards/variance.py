"""A training reward with the true reward's long-run mean and far less noise in its returns."""

from typing import Any

import numpy as np

from ofdma_agents.rewards.cells import Slot, Terms
from ofdma_agents.rewards.features import QueueFeatures, plain_increments_s
from ofdma_agents.rewards.least_squares import LeastSquaresFit
from ofdma_agents.rewards.next_slot import NextSlot
from ofdma_agents.rewards.wrappers import RewardRule, SingleReward, VectorReward

_MEMORY_SLOTS = 100_000


class _VarianceRule(RewardRule):
    def __init__(self, env: Any, learn: bool = True, memory_slots: int = _MEMORY_SLOTS) -> None:
        super().__init__(env, learn=learn, memory_slots=memory_slots)  # type: ignore[call-arg]
        self._learns, self._features = learn, QueueFeatures(self._cells.made)
        self._terms: Terms | None = None
        self._next_slots: list[NextSlot | None] = []  # one for each of its scenarios
        plain = self._features.linear_weights(plain_increments_s(self._cells.made))
        self._fit = LeastSquaresFit(plain, self._cells.count, memory_slots)
        self.state = self._fit.state

    def potential(self, queued: np.ndarray) -> np.ndarray:
        """Φ in seconds, shape (cells,), for the packets `queued`, shape (cells, users)."""
        return self._features.of(queued) @ self.state["weights"]

    def _reward(self, reward: np.ndarray, slot: Slot) -> np.ndarray:
        now, dropped, ran = self._features.of(slot.queued), slot.of("dropped"), slot.ran
        if (next_slot := self._next_slot(slot.terms)) is None:
            ahead = self._features.of(slot.queued + slot.of("arrived") - slot.of("delivered") - dropped)
        else:
            means, costs_s = self._means(next_slot, slot), slot.terms.drop_costs_s
            ahead, luck = self._features.with_products(means[..., :-1]), dropped - means[..., -1]
            reward = reward + (luck @ costs_s[0] if len(costs_s) == 1 else np.vecdot(luck, costs_s))
        drift = ahead - now
        shaped = (reward - drift @ self.state["weights"]) * ran
        if self._learns and ran.any():
            self._fit.record(now[ran], drift[ran], -reward[ran])
        return shaped

    def _next_slot(self, terms: Terms) -> NextSlot | None:
        if terms is not self._terms:
            known = dict(
                zip(map(id, self._terms.scenarios if self._terms else ()), self._next_slots, strict=True)
            )
            self._next_slots = [
                known.get(id(one)) or self._features.next_slot(one) for one in terms.scenarios
            ]
            self._terms, self._joined = terms, NextSlot.joined(self._next_slots)
        return self._joined

    def _means(self, next_slot: NextSlot, slot: Slot) -> np.ndarray:
        # To an agent that knows the sizes, departures are not Poisson.
        if self._cells.interface.observe_bits:
            return next_slot.means_after(slot.queued - slot.of("delivered"))
        return next_slot.means(slot.queued, self._cells.rows("offered_bits"))


class SingleVarianceReducedReward(_VarianceRule, SingleReward):
    """What `VarianceReducedReward` gives for a single env."""


class VarianceReducedReward(_VarianceRule, VectorReward):
    """A training reward that credits each action at once with its effect on later queues.

    It replaces the cost c by c + E[Φ(Q′) | state, action] − Φ(Q), where Q and Q′ are the queue lengths
    before and after the slot, and Φ estimates their value. That is potential-based shaping, less the
    zero-mean noise Φ(Q′) − E[Φ(Q′)] (Dai and Gluzman, arXiv 2008.01644). The long-run mean is unchanged,
    and a discount as low as 0.5 is enough. Bootstrap through truncations.

    The expectation is exact for Poisson traffic with exponential sizes; for other traffic, Φ(Q′) itself
    stands in for it. With `observe_bits` it is taken over the arrivals alone. Single rewards then jump as
    packets leave, and the jumps cancel only over many slots, so use a discount near 0.95. The same holds
    with deadlines, a buffer past 200, or `randomize`.

    Only the mean reward of the never-ending task is unchanged. An episode starts with empty queues, so its
    own mean reward is better: by 4% in 2,000 slots of the action 0. Φ never comes from the solver.

    Args:
        env: A single env, or a vector env of ours or of Gymnasium's, alone or under `LearnedPowerPrice`.
        learn: Whether Φ is refitted to the agent's own slots, by least-squares temporal differences.
            Otherwise it stays a linear function of the queue lengths.
        memory_slots: About how many slots that fit remembers, counted over all sub-envs.

    Example:
        >>> import gymnasium as gym
        >>> from ofdma_agents import LearnedPowerPrice, VarianceReducedReward
        >>> envs = VarianceReducedReward(LearnedPowerPrice(gym.make_vec("ofdma/Downlink-v0", num_envs=8)))
        >>> _ = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[1].shape
        (8,)
    """

    single_form = SingleVarianceReducedReward
