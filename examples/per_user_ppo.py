"""PPO in one file, on the env that the built-in `ppo` trains in: one network for all users.

Usage: python examples/per_user_ppo.py [training slots] [evaluation slots]
On the suite: ofdma suite --agents examples.per_user_ppo:PerUserPpo --against published
"""

import sys

import torch
from torch import nn

from ofdma_agents import PerUserAgent, PerUserEnv
from ofdma_bench import compare

HIDDEN, BATCH, CLIP, LEARNING_RATE = 48, 1024, 0.2, 6e-3
# A reward by differences already counts the later slots, so it needs no sum and less exploration.
BY_DIFFERENCES = {"cells": 64, "steps": 8, "gamma": 0.0, "gae_lambda": 0.0, "spread": 0.02}
BY_OWN_COST = {"cells": 32, "steps": 32, "gamma": 0.99, "gae_lambda": 0.9, "spread": 0.06}


def network(inputs, outputs):
    last = nn.Linear(HIDDEN, outputs)
    last.weight.data *= 0.01
    last.bias.data *= 0
    return nn.Sequential(nn.Linear(inputs, HIDDEN), nn.SiLU(), nn.Linear(HIDDEN, HIDDEN), nn.SiLU(), last)


class PerUserPpo(PerUserAgent):
    default_train_slots = 200_000

    def __init__(self, scenario):
        super().__init__(scenario)
        self.differences = scenario.sites == 1 and PerUserEnv.fits_differences(scenario)
        critic_inputs = self.training_env(1).single_observation_space.shape[0]
        self.actor, self.critic = network(self.actor_inputs, self.outputs), network(critic_inputs, 1)
        self.optimiser = torch.optim.Adam([*self.actor.parameters(), *self.critic.parameters()])

    @torch.no_grad()
    def policy(self, inputs):
        return self.actor(torch.from_numpy(inputs)).numpy()

    def learn(self, slots, seed):
        torch.manual_seed(seed)
        cells, steps, gamma, gae_lambda, spread = (
            BY_DIFFERENCES if self.differences else BY_OWN_COST
        ).values()
        envs = self.training_env(cells, differences=self.differences)
        inputs, updates = envs.reset(seed=seed)[0], slots // (cells * steps)
        for update in range(updates):
            rollout = []
            for _ in range(steps):
                usual = self.policy(inputs[:, : self.actor_inputs])
                actions = usual + spread * torch.randn(usual.shape).numpy()
                later, rewards, *_ = envs.step(actions, usual if self.differences else None)
                rollout.append([torch.from_numpy(part) for part in (inputs, usual, actions, rewards)])
                inputs = later
            seen, usual, actions, rewards = map(torch.stack, zip(*rollout, strict=True))
            with torch.no_grad():
                values = self.critic(torch.cat([seen, torch.from_numpy(inputs)[None]]))[..., 0]
            advantages = rewards + gamma * values[1:] - values[:-1]
            for step in reversed(range(steps - 1)):
                advantages[step] += gamma * gae_lambda * advantages[step + 1]
            self.optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
            data = seen, usual, actions, advantages, advantages + values[:-1]
            self.improve(spread, *(part.flatten(0, 1) for part in data))

    def improve(self, spread, *data):
        for rows in torch.randperm(len(data[0])).split(BATCH):
            seen, usual, actions, advantages, targets = (part[rows] for part in data)
            means = self.actor(seen[:, : self.actor_inputs])
            ratio = (((actions - usual).square() - (actions - means).square()).sum(1) / (2 * spread**2)).exp()
            advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)
            gains = torch.min(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
            can_be_served = seen[:, 0]  # the others' actions did nothing
            loss = 0.5 * (self.critic(seen)[:, 0] - targets).square() - can_be_served * gains
            self.optimiser.zero_grad()
            loss.mean().backward()
            nn.utils.clip_grad_norm_(self.optimiser.param_groups[0]["params"], 0.5)
            self.optimiser.step()


if __name__ == "__main__":
    train_slots, slots = map(int, sys.argv[1:] or (200_000, 300_000))
    agents = {"my PPO": PerUserPpo, "mlwdf": "mlwdf"}
    table = compare(agents, "eight-users-penalty", train_slots=train_slots, slots=slots, seeds=3, workers=1)
    print(table[["agent", "backlog", "gap", "gap_ci", "drop_rate", "power_ratio"]])
