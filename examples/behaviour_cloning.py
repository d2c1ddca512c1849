"""Record fast-vi as a Minari dataset, clone it from that alone, and score the clone beside its teacher.

Usage: python examples/behaviour_cloning.py [episodes] [evaluation slots]
"""

import sys
import tempfile

import numpy as np
import torch
from torch import nn

from ofdma_agents import Agent, make_agent
from ofdma_bench import compare, record

episodes, slots = map(int, sys.argv[1:] or (20, 300_000))
torch.manual_seed(0)
torch.set_num_threads(1)

teacher = make_agent("fast-vi", "two-users")
teacher.learn(teacher.default_train_slots, seed=0)
with tempfile.TemporaryDirectory() as folder:
    dataset = record(teacher, episodes=episodes, slots=slots, out=folder)
    observations = torch.from_numpy(np.concatenate([episode.observations[:-1] for episode in dataset]))
    actions = torch.from_numpy(np.concatenate([episode.actions for episode in dataset]))

network = nn.Sequential(nn.Linear(12, 64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU(), nn.Linear(64, 2))
optimiser = torch.optim.Adam(network.parameters(), lr=1e-2)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, updates := 2000)
for _ in range(updates):
    rows = torch.randint(len(actions), (256,))
    # An empty queue is recorded as −1. Any action would do for it, so it is not worth fitting.
    errors = (network(observations[rows]) - actions[rows]) * (actions[rows] > -1)
    optimiser.zero_grad()
    errors.square().mean().backward()
    optimiser.step()
    schedule.step()


class Clone(Agent):
    def batch_actor(self, cells):
        return torch.no_grad()(lambda observations: network(torch.from_numpy(observations)).numpy())


table = compare({"teacher": teacher, "clone": Clone}, slots=slots, seeds=3, workers=1)
print(table[["agent", "backlog", "gap", "gap_ci", "drop_rate", "power_ratio"]])
