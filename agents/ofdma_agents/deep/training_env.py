"""The env that agents of a whole cell train in: the native vector env under the training rewards."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ofdma_agents.core.agent import CurvePoint
from ofdma_agents.rewards.budget import LearnedPowerPrice
from ofdma_agents.rewards.cells import Beneath
from ofdma_agents.rewards.variance import VarianceReducedReward
from ofdma_env import DownlinkVectorEnv, Scenario
from ofdma_env.engine import Ranges
from ofdma_env.sb3 import DownlinkVecEnv

_STANDARDISING_SLOTS = 100_000  # a dozen rollouts, so that the scale hardly moves within one
_MOST_DEVIATIONS = 20  # cuts only what a nearly constant reward would blow up


class TrueTotals(VectorWrapper):
    """Adds up the true objective and power beneath the training rewards, for the learning curve."""

    def __init__(self, env: DownlinkVectorEnv) -> None:
        super().__init__(env)
        self._cells, self._totals = Beneath(env), np.zeros(3)

    def step(self, actions: Any) -> Any:
        terms = self._cells.terms(True)
        result = _, reward, _, _, info = self.env.step(actions)
        self._totals += (
            self.num_envs,
            -np.sum(reward + terms.prices * info["power"]),
            np.sum(info["power"] / terms.budgets),
        )
        return result

    def take_point(self, trained_slots: int) -> CurvePoint:
        """The means since the last point."""
        (slots, objective_s, budgets), self._totals = self._totals.tolist(), np.zeros(3)
        return CurvePoint(trained_slots, objective_s / slots, budgets / slots)


class _Standardised(VectorWrapper):
    """Rewards at about zero mean and unit spread. The task never ends, so an offset changes nothing."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.state = {"reward_moments": np.zeros(3)}  # slots, mean, mean square

    def step(self, actions: Any) -> Any:
        observation, reward, *rest = self.env.step(actions)
        moments = self.state["reward_moments"]
        moments[0] += self.num_envs
        weight = min(self.num_envs / min(moments[0], _STANDARDISING_SLOTS), 1)
        moments[1:] += weight * (np.array([reward.mean(), reward @ reward / self.num_envs]) - moments[1:])
        # Never below a thousandth of the reward's size, nor 0.
        spread = max(moments[2] - moments[1] ** 2, 1e-6 * moments[2], 1e-300) ** 0.5
        standardised = np.clip((reward - moments[1]) / spread, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        return observation, standardised, *rest


class TrainingEnv(DownlinkVecEnv):
    """`state` holds, in place, all that the wrappers have learned."""

    steps_per_slot = 1

    def __init__(self, scenario: Scenario, ranges: Ranges, action: str, settings: dict[str, Any]) -> None:
        drawn: Any = ranges
        env: Any = DownlinkVectorEnv(
            settings["num_envs"], scenario, action=action, randomize=drawn, autoreset_mode="Disabled"
        )
        env = TrueTotals(env)
        self.take_point = env.take_point
        self.state: dict[str, np.ndarray] = {}
        wanted = {
            LearnedPowerPrice: settings["learn_price"],
            VarianceReducedReward: settings["reduce_variance"],
            _Standardised: settings["learn_price"] or settings["reduce_variance"],
        }
        for wrapper in (wrapper for wrapper, is_wanted in wanted.items() if is_wanted):
            env = wrapper(env)
            self.state |= env.state
        super().__init__(env)
