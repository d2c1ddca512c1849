"""PPO, SAC, TD3 and DQN, as Stable-Baselines3 implements them, on shaped rewards.

Each picks water levels: for the whole cell at once, or user by user with one neural net for all.
Its options are the keys of its table in settings.toml.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise

from ofdma_agents.core.agent import Agent
from ofdma_agents.core.forms import InForm
from ofdma_agents.deep.networks import SharedUserPolicy
from ofdma_agents.deep.per_user import PerUserDeepAgent
from ofdma_agents.deep.per_user_models import PerUserPpo, PerUserTd3, Sizes
from ofdma_agents.deep.per_user_vec_env import PerUserVecEnv
from ofdma_agents.deep.training_env import TrainingEnv
from ofdma_agents.deep.whole_cell import WholeCellAgent
from ofdma_agents.per_user.encodings import MOST_OUTPUT
from ofdma_env.engine import Interface


class Ppo(PerUserDeepAgent):
    """`ppo`: tuned, with one neural net for all users, each of which learns from its own cost.

    It trains for 3 million slots where it uses the model of the queues, 600,000 in a network, 1.5 million on
    the 5G link, and otherwise 1 million. A trained agent keeps its settings. So if it learned with that
    model, it warns when it is trained further in a cell where the model does not apply. Without
    `observe_bits`, `act` also takes the flat observations of its own scenario; they clip long waits, which
    changes its levels a little.

    With `priorities`, it gives each user two corrections to the formulas that `packet-index` starts from.
    That needs one cell, off the 5G link.

    On the 5G link it learns a margin, and a factor on the priority weight / arrival rate / √(the oldest
    packet's unsent bits). A user pays for its delay, its drops and the bids that its blocks displaced, and is
    credited with the waiting that its new block takes off the cell. Its critic sees which blocks failed. In a
    deployment, half of the training cells are made up to 3.5 dB weaker, because the few overloaded placements
    make much of the cost. Its learning curve counts only the other half.

    With `per_user=False`, as in agents that were saved in format 1, it has `SharedUserPolicy`.

    Options: see settings.toml.

    Example:
        >>> from ofdma_agents import make_agent
        >>> make_agent("ppo", "two-users", gamma=0.9).options["gamma"]
        0.9
    """

    _builtin_name = "ppo"

    def _new_model(self, env: PerUserVecEnv, sizes: Sizes, settings: dict[str, Any]) -> PPO:
        del settings["shared_weights"]
        log_stds = settings.pop("log_std_init"), settings.pop("log_std_last")
        return PerUserPpo(env, sizes, log_stds, **settings)


class WholeCellPpo(WholeCellAgent):
    __doc__, _builtin_name = Ppo.__doc__, "ppo"

    def _new_model(self, env: TrainingEnv, settings: dict[str, Any]) -> PPO:
        hidden, policy_kwargs = settings.pop("hidden"), {"log_std_init": settings.pop("log_std_init")}
        if settings.pop("shared_weights"):
            return PPO(SharedUserPolicy, env, policy_kwargs=policy_kwargs | {"hidden": hidden}, **settings)
        return PPO("MlpPolicy", env, policy_kwargs=policy_kwargs | {"net_arch": [hidden] * 2}, **settings)


class StockPpo(WholeCellPpo):
    """`ppo-stock`: Stable-Baselines3's defaults, on the env's own reward.

    Options: see settings.toml.

    Example:
        >>> from ofdma_agents import make_agent
        >>> make_agent("ppo-stock", "two-users", gamma=0.9).options["gamma"]
        0.9
    """

    _builtin_name = "ppo-stock"


def _off_policy(algorithm: Any, env: TrainingEnv, settings: dict[str, Any]) -> Any:
    policy_kwargs = {"net_arch": [settings.pop("hidden")] * 2, "optimizer_kwargs": {"fused": True}}
    return algorithm("MlpPolicy", env, policy_kwargs=policy_kwargs, **settings)


class Sac(WholeCellAgent):
    """`sac`: tuned, on a plain neural net.

    Options: see settings.toml.

    Example:
        >>> from ofdma_agents import make_agent
        >>> make_agent("sac", "two-users", gamma=0.9).options["gamma"]
        0.9
    """

    _builtin_name = "sac"

    def _new_model(self, env: TrainingEnv, settings: dict[str, Any]) -> SAC:
        model = _off_policy(SAC, env, settings)
        with torch.no_grad():
            model.actor.log_std.bias.fill_(-1.5)  # a unit spread would spend many budgets
        return model


class Td3(PerUserDeepAgent):
    """`td3`: tuned, with the neural net and the costs of `ppo`. Its critic is a parabola in the action.

    Options: see settings.toml.

    Example:
        >>> from ofdma_agents import make_agent
        >>> make_agent("td3", "two-users", gamma=0.9).options["gamma"]
        0.9
    """

    _builtin_name = "td3"

    def _new_model(self, env: PerUserVecEnv, sizes: Sizes, settings: dict[str, Any]) -> TD3:
        # SB3 counts both noises in halves of the action's range.
        noise, smoothing = (
            settings.pop(name) / MOST_OUTPUT for name in ("action_noise", "target_policy_noise")
        )
        return PerUserTd3(env, sizes, noise, target_policy_noise=smoothing, **settings)


class WholeCellTd3(WholeCellAgent):
    __doc__, _builtin_name = Td3.__doc__, "td3"

    def _new_model(self, env: TrainingEnv, settings: dict[str, Any]) -> TD3:
        users = self.scenario.users
        noise = NormalActionNoise(np.zeros(users), np.full(users, settings.pop("action_noise")))
        return _off_policy(TD3, env, settings | {"action_noise": noise})


class _DiscreteAsLevels(InForm):
    def act(self, observation: Any) -> np.ndarray:
        discrete = Interface("discrete").actions(self.scenario)
        return discrete.read(self.agent.act(observation), ()).astype(np.float32)


class Dqn(WholeCellAgent):
    """`dqn`: tuned, with an output for each combination of the users' discrete levels.

    Options: see settings.toml.

    Example:
        >>> from ofdma_agents import make_agent
        >>> make_agent("dqn", "two-users", gamma=0.9).options["gamma"]
        0.9
    """

    _builtin_name = "dqn"
    action = "discrete"

    def as_levels(self) -> Agent:
        return _DiscreteAsLevels(self, "levels")

    def _new_model(self, env: TrainingEnv, settings: dict[str, Any]) -> DQN:
        return _off_policy(DQN, env, settings)
