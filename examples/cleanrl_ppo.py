"""PPO in one file, in the manner of CleanRL, on Gymnasium's own vector env. It is then set against M-LWDF.

Usage: python examples/cleanrl_ppo.py [training slots] [evaluation slots]
"""

import sys

import gymnasium as gym
import torch
from torch import nn

from ofdma_agents import Agent, LearnedPowerPrice, VarianceReducedReward
from ofdma_bench import compare

train_slots, slots = map(int, sys.argv[1:] or (200_000, 300_000))
ENVS, STEPS, BATCH, EPOCHS, GAMMA, GAE_LAMBDA, CLIP, SPREAD = 32, 64, 512, 4, 0.5, 0.5, 0.2, 0.08
torch.manual_seed(0)
torch.set_num_threads(1)

# The task never ends, so this loop needs no episodes. Without "sync" it is several times faster.
envs = gym.make_vec("ofdma/Downlink-v0", ENVS, "sync", max_episode_steps=-1)
envs = VarianceReducedReward(LearnedPowerPrice(envs))
actor, critic = (
    nn.Sequential(nn.Linear(12, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs))
    for outputs in (2, 1)
)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=3e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, updates := train_slots // (ENVS * STEPS))


def policy(observations):
    return torch.distributions.Normal(0.1 * actor(observations), SPREAD)


observation = torch.from_numpy(envs.reset(seed=0)[0])
for _ in range(updates):
    with torch.no_grad():
        rollout = []
        for _ in range(STEPS):
            action = policy(observation).sample()
            next_observation, reward, *_ = envs.step(action.numpy())
            rollout.append((observation, action, torch.from_numpy(reward).float()))
            observation = torch.from_numpy(next_observation)
        observations, actions, rewards = map(torch.stack, zip(*rollout, strict=True))
        values = critic(torch.cat([observations, observation[None]]))[..., 0]
        advantages = rewards + GAMMA * values[1:] - values[:-1]
        for step in reversed(range(STEPS - 1)):
            advantages[step] += GAMMA * GAE_LAMBDA * advantages[step + 1]
        log_probs = policy(observations).log_prob(actions).sum(-1)
        data = [
            part.flatten(0, 1)
            for part in (observations, actions, log_probs, advantages, advantages + values[:-1])
        ]

    for _ in range(EPOCHS):
        for rows in torch.randperm(ENVS * STEPS).split(BATCH):
            seen, action, old_log_prob, advantage, target = (part[rows] for part in data)
            advantage = (advantage - advantage.mean()) / advantage.std()
            ratio = (policy(seen).log_prob(action).sum(-1) - old_log_prob).exp()
            gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            optimiser.zero_grad()
            ((critic(seen)[:, 0] - target).square() - gain).mean().backward()
            optimiser.step()
    schedule.step()


class Trained(Agent):
    def batch_actor(self, cells):
        return torch.no_grad()(lambda observations: policy(torch.from_numpy(observations)).mean.numpy())


table = compare({"my PPO": Trained, "mlwdf": "mlwdf"}, slots=slots, seeds=3, workers=1)
print(table[["agent", "backlog", "gap", "gap_ci", "drop_rate", "power_ratio"]])
