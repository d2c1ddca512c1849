"""The two returns between which Minari normalises a score. All datasets of one scenario share them."""

import numpy as np

from ofdma_agents import best_mean_reward
from ofdma_bench.protocol.episodes import episodes_at_once
from ofdma_env import DownlinkVectorEnv, Scenario
from ofdma_env.engine import EPISODE_SLOTS, power_price

_MOST_RANDOM_EPISODES = 16


def reference_returns(scenario: Scenario, is_solved: bool) -> dict[str, float]:
    """Those of random levels, and of the optimum. Where there is none, that of no cost at all."""
    envs = DownlinkVectorEnv(min(_MOST_RANDOM_EPISODES, episodes_at_once(scenario)), scenario)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    worst = np.mean([envs.step(envs.action_space.sample())[1] for _ in range(EPISODE_SLOTS)])
    best = best_mean_reward(scenario) if is_solved and power_price(scenario) else 0.0
    best = best if best > worst else 0.0  # an episode can be over before its queues have filled
    return {"ref_min_score": float(worst) * EPISODE_SLOTS, "ref_max_score": best * EPISODE_SLOTS}
