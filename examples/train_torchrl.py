"""PPO from TorchRL's parts, on the native vector env. It is then set against M-LWDF.

Usage: python examples/train_torchrl.py [training slots] [evaluation slots]
"""

import sys

import gymnasium as gym
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from ofdma_agents import Agent, LearnedPowerPrice, VarianceReducedReward
from ofdma_bench import compare

train_slots, slots = map(int, sys.argv[1:] or (409_600, 300_000))
torch.manual_seed(0)
torch.set_num_threads(1)

env = GymWrapper(VarianceReducedReward(LearnedPowerPrice(gym.make_vec("ofdma/Downlink-v0", 128))))
env.set_seed(0)
network = MLP(12, 2, num_cells=[64, 64])
network[-1].weight.data *= 0.01  # start near the action 0, which about spends the budget
network[-1].bias.data *= 0
spread = AddStateIndependentNormalScale(2, init_value=-2.5)
module = TensorDictModule(torch.nn.Sequential(network, spread), ["observation"], ["loc", "scale"])
actor = ProbabilisticActor(
    module, ["loc", "scale"], distribution_class=IndependentNormal, return_log_prob=True
)
critic = ValueOperator(MLP(12, 1, num_cells=[64, 64]), ["observation"])
advantage = GAE(gamma=0.5, lmbda=0.5, value_network=critic)
loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
optimiser = torch.optim.Adam(loss.parameters(), lr=1e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, train_slots // 4096)

for rollout in Collector(
    env, actor, frames_per_batch=4096, total_frames=train_slots, auto_register_policy_transforms=False
):
    with torch.no_grad():
        steps = advantage(rollout).reshape(-1)
    for _ in range(2):
        for rows in torch.randperm(len(steps)).split(512):
            parts = loss(steps[rows])
            optimiser.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"]).backward()
            optimiser.step()
    schedule.step()


class Trained(Agent):
    def batch_actor(self, cells):
        return torch.no_grad()(lambda observations: network(torch.from_numpy(observations)).numpy())


table = compare({"my PPO": Trained, "mlwdf": "mlwdf"}, slots=slots, seeds=3, workers=1)
print(table[["agent", "backlog", "gap", "gap_ci", "drop_rate", "power_ratio"]])
