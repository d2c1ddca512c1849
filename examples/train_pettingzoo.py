"""PPO with one network for all sites, through TorchRL's PettingZooWrapper. It is then set against two rules.

Usage: python examples/train_pettingzoo.py [training slots] [evaluation slots]
"""

import sys

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

from ofdma_agents import Agent
from ofdma_bench import compare
from ofdma_env import parallel_env

train_slots, slots = map(int, sys.argv[1:] or (30_000, 10_000))
torch.manual_seed(0)
torch.set_num_threads(1)

forms = {"action": "priced-levels", "observation": "users", "observe_neighbours": True}
env = PettingZooWrapper(parallel_env("seven-cells", **forms), seed=0)  # it groups the agents as "site"
seen = [("site", "observation")]


class PerUser(torch.nn.Module):
    """One number from each user's row."""

    def __init__(self):
        super().__init__()
        self.layers = MLP(19, 1, num_cells=[32, 32])
        self.layers[-1].weight.data *= 0.01
        self.layers[-1].bias.data *= 0

    def forward(self, rows):
        return self.layers(rows).squeeze(-1)


class PerSite(PerUser):
    def forward(self, rows):
        return 10 * super().forward(rows).sum(-1, keepdim=True)


network, parameters = PerUser(), [("site", "loc"), ("site", "scale")]
spread = AddStateIndependentNormalScale(4, init_value=-1.5)
actor = ProbabilisticActor(
    TensorDictModule(torch.nn.Sequential(network, spread), seen, parameters),
    parameters,
    env.action_key,
    distribution_class=IndependentNormal,
    return_log_prob=True,
)
loss = ClipPPOLoss(actor, TensorDictModule(PerSite(), seen, [("site", "value")]), entropy_bonus=False)
loss.set_keys(**{name: ("site", name) for name in ("action", "reward", "value", "done", "terminated")})
loss.make_value_estimator(gamma=0.9, lmbda=0.5)
optimiser = torch.optim.Adam(loss.parameters(), lr=2e-3)

for rollout in Collector(
    env, actor, frames_per_batch=500, total_frames=train_slots, auto_register_policy_transforms=False
):
    with torch.no_grad():
        loss.value_estimator(rollout)
    for _ in range(4):
        for rows in torch.randperm(len(rollout)).split(250):
            parts = loss(rollout[rows])
            optimiser.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"]).backward()
            optimiser.step()


class Trained(Agent):
    action, observation, observe_neighbours = forms.values()

    def batch_actor(self, cells):
        return torch.no_grad()(lambda observations: network(torch.from_numpy(observations)).numpy())


start = "interference-pricing(queue_exponent=0,gain_exponent=0)"  # the action 0
agents = {"my PPO": Trained, "before training": start, "max-weight": "max-weight"}
table = compare(agents, "seven-cells", slots=slots, seeds=2, workers=1)
print(table[["agent", "cost_s", "cost_s_ci", "drop_rate", "worst_delay_s", "power_ratio"]])
