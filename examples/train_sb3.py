"""Train PPO with Stable-Baselines3, and score it against the exact optimum.

Usage: python examples/train_sb3.py [training slots] [evaluation slots]
"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from ofdma_agents import LearnedPowerPrice, VarianceReducedReward
from ofdma_agents.deep import SharedUserPolicy
from ofdma_bench import compare
from ofdma_env.sb3 import DownlinkVecEnv

train_slots, slots = map(int, sys.argv[1:] or (500_000, 300_000))
torch.set_num_threads(1)  # the network is too small to gain from more

envs = gym.make_vec("ofdma/Downlink-v0", num_envs=128, autoreset_mode="Disabled")
envs = VarianceReducedReward(LearnedPowerPrice(envs))
# This reward credits an action at once, so a short horizon is enough.
model = PPO(
    SharedUserPolicy,
    DownlinkVecEnv(envs),
    learning_rate=lambda remaining: 6e-3 * max(remaining, 0),
    n_steps=64,
    batch_size=1024,
    n_epochs=2,
    gamma=0.5,
    gae_lambda=0.5,
    policy_kwargs={"log_std_init": -2.5},
    seed=0,
)
model.learn(train_slots)

table = compare({"my PPO": model, "mlwdf": "mlwdf"}, slots=slots, seeds=3)
print(table[["agent", "backlog", "gap", "gap_ci", "drop_rate", "power_ratio"]])
