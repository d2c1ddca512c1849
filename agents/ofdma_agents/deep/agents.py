"""PPO with Stable-Baselines3's own settings."""

from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3 import PPO

from ofdma_agents.agent import Agent, Progress, no_progress
from ofdma_env.sb3 import DownlinkVecEnv


class Ppo(Agent):
    observation = "flat"
    default_train_slots = 500_000

    def learn(self, slots: int, seed: int = 0, progress: Progress = no_progress) -> None:
        torch.set_num_threads(1)
        env = DownlinkVecEnv(num_envs=64, scenario=self.scenario)
        self.model = PPO("MlpPolicy", env, n_steps=128, batch_size=1024, seed=seed % 2**32, device="cpu")
        self.model.learn(slots)
        self.trained_slots = self.model.num_timesteps
        progress(slots)

    def act(self, observation: Any) -> Any:
        return self.model.predict(observation, deterministic=True)[0]

    def batch_actor(self, cells: int) -> Callable[[Any], Any]:
        return self.act
