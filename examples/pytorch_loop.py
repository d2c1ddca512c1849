"""A plain PyTorch policy gradient on `gym.make_vec`, with the best reachable reward as its yardstick.

Usage: python examples/pytorch_loop.py [steps]
"""

import sys

import gymnasium as gym
import numpy as np
import torch

from ofdma_agents import VarianceReducedReward, best_mean_reward
from ofdma_agents.deep import SharedUserNetwork

(steps,) = map(int, sys.argv[1:] or [3000])
torch.manual_seed(0)
torch.set_num_threads(1)

# The task never ends, so this loop needs no episodes.
envs = VarianceReducedReward(gym.make_vec("ofdma/Downlink-v0", num_envs=512, max_episode_steps=-1))
actor, critic = (SharedUserNetwork(users=2, subbands=4) for _ in range(2))
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=3e-3)

observation, _ = envs.reset(seed=0)
rewards = []
for step in range(1, steps + 1):
    state = torch.from_numpy(observation)
    policy = torch.distributions.Normal(0.1 * actor(state), 0.08)
    action = policy.sample()
    observation, reward, _, _, _ = envs.step(action.numpy())

    # The shaped reward already holds the action's effect on later queues.
    advantage = torch.from_numpy(reward).float() - critic(state).mean(dim=1)
    loss = advantage.square().mean() - (policy.log_prob(action).sum(dim=1) * advantage.detach()).mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()

    rewards.append(reward.mean())
    if step % 500 == 0 or step == steps:
        print(f"step {step}: mean reward {np.mean(rewards[-500:]):.4f}")

print(f"best possible: {best_mean_reward(envs):.4f}")
