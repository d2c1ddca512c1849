"""PPO and TD3 on `PerUserEnv`: one neural net, which takes a user's inputs and gives its level.

The critic sees the queued bits even where the actor does not. It only judges actions in training, and without
the bits it cannot tell what a slot's service to a long packet has bought.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from ofdma_agents.per_user.encodings import MOST_OUTPUT
from ofdma_agents.per_user.inputs import HAS_PACKETS, TRAITS

_EMPTY_SHARE = 0.15  # of the rows of empty queues: enough for the critic, and the actor needs none
_ACTOR_RATE_SHARE = 0.1  # of the critic's learning rate, so that the critic keeps up


class Sizes(NamedTuple):
    actor_inputs: int  # the first so many
    critic_inputs: int
    hidden: int


@torch.inference_mode()
def usual_outputs(policy: Any, inputs: np.ndarray) -> np.ndarray:
    """Without exploration, shape (rows, outputs)."""
    return policy.levels(torch.from_numpy(inputs)).numpy()


def _layers(inputs: int, hidden: int) -> nn.Sequential:
    # A rectified unit that gives 0 for every input never learns again. These always can.
    return nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU())


@torch.no_grad()
def _start_plain(first: nn.Linear, last: nn.Linear) -> None:
    """At the level that spends the budget, and blind to a trait until users have differed in it."""
    first.weight[:, TRAITS] = 0
    last.weight *= 0.01 / last.weight.norm()
    last.bias.zero_()


def _is_worth_training(observations: np.ndarray, gamma: float) -> np.ndarray:
    """Without a discounted sum, nothing depends on the value of an empty queue."""
    is_drawn = np.random.random(observations.shape[:-1]) < _EMPTY_SHARE * (gamma > 0)
    return (observations[..., HAS_PACKETS] > 0) | is_drawn


class _Heads(nn.Module):
    def __init__(self, actor_inputs: int, critic_inputs: int, hidden: int) -> None:
        super().__init__()
        self.latent_dim_pi = self.latent_dim_vf = hidden
        self._actor_inputs = actor_inputs
        self.actor, self.critic = _layers(actor_inputs, hidden), _layers(critic_inputs, hidden)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(inputs), self.forward_critic(inputs)

    def forward_actor(self, inputs: Tensor) -> Tensor:
        return self.actor(inputs[:, : self._actor_inputs])

    def forward_critic(self, inputs: Tensor) -> Tensor:
        return self.critic(inputs)


class _PpoPolicy(ActorCriticPolicy):
    """An empty queue's action does nothing. Its log-probability counts as 0, so it moves no weight."""

    def __init__(self, *args: Any, sizes: Sizes, **kwargs: Any) -> None:
        self._sizes = sizes
        super().__init__(*args, **kwargs)
        self.log_std.requires_grad_(False)
        _start_plain(self.mlp_extractor.actor[0], self.action_net)  # type: ignore[arg-type,index]

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _Heads(*self._sizes)  # type: ignore[assignment]

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        actions, values, log_probs = super().forward(obs, deterministic)
        return actions, values, log_probs * obs[:, HAS_PACKETS]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        values, log_probs, entropy = super().evaluate_actions(obs, actions)
        return values, log_probs * obs[:, HAS_PACKETS], entropy

    def levels(self, inputs: Tensor) -> Tensor:
        return self.action_net(self.mlp_extractor.forward_actor(inputs))


class _BusyRollouts(RolloutBuffer):
    def get(self, batch_size: int | None = None) -> Iterator[Any]:  # type: ignore[override]
        if not self.generator_ready:
            next(super().get(1))  # lays the arrays out flat
        rows = np.random.permutation(np.flatnonzero(_is_worth_training(self.observations, self.gamma)))
        rows = rows if rows.size > 1 else np.arange(len(self.observations))
        batches = max(round(rows.size / (batch_size or rows.size)), 1)
        return (self._get_samples(batch) for batch in np.array_split(rows, batches))


class _NoEpisodes:
    def _update_info_buffer(self, infos: Any, dones: Any = None) -> None:
        """No episode ends, and looking for one would take a loop over all users."""


class PerUserPpo(_NoEpisodes, PPO):
    """Its exploration narrows on a schedule, since rivals' noise changes what is best for a user."""

    def __init__(self, env: Any, sizes: Sizes, log_stds: tuple[float, float], **settings: Any) -> None:
        self._log_stds = log_stds
        keywords = {"sizes": sizes, "optimizer_kwargs": {"fused": True, "eps": 1e-5}}
        batch_size = settings.pop("batch_size")  # SB3 warns if it does not divide the rows, but ours vary
        rows = settings["n_steps"] * env.num_envs
        super().__init__(
            _PpoPolicy,
            env,
            batch_size=rows,
            policy_kwargs=keywords,
            rollout_buffer_class=_BusyRollouts,
            **settings,
        )
        self.batch_size = batch_size

    def collect_rollouts(self, *args: Any, **keywords: Any) -> bool:
        (first, last), left = self._log_stds, 1 - self.num_timesteps / self._total_timesteps
        self.policy.log_std.fill_(last + left * (first - last))
        return super().collect_rollouts(*args, **keywords)


class _FirstInputs(BaseFeaturesExtractor):
    def forward(self, inputs: Tensor) -> Tensor:
        return inputs[:, : self.features_dim]


class _DeviationCritic(ContinuousCritic):
    """A parabola in the action's distance from the policy's own, whose terms depend on the state.

    A plain neural net would use the action as a clue to the state, and its slope would mislead the actor.
    """

    def __init__(
        self, usual: Callable[[Tensor], Tensor], noise: float, sizes: Sizes, **keywords: Any
    ) -> None:
        keywords["n_critics"] = 0  # none of SB3's neural nets
        super().__init__(**keywords)
        self._usual, self._unit, self.n_critics = usual, noise or 1, 2
        self._outputs = keywords["action_space"].shape[0]
        self.twins = nn.ModuleList(
            nn.Sequential(_layers(*sizes[1:]), nn.Linear(sizes.hidden, 1 + 2 * self._outputs))
            for _ in range(2)
        )

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return self._values(self.twins, obs, actions)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Tensor:
        return self._values(self.twins[:1], obs, actions)[0]

    def _values(self, twins: Any, inputs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        with torch.no_grad():
            usual = self._usual(inputs)
        deviation = (actions - usual) / self._unit
        terms = (twin(inputs).split([1, self._outputs, self._outputs], dim=1) for twin in twins)
        return tuple(
            value + (deviation * (slope - bend.abs() * deviation)).sum(dim=1, keepdim=True)
            for value, slope, bend in terms
        )


class _Td3Policy(TD3Policy):
    def __init__(self, *args: Any, sizes: Sizes, noise: float, **kwargs: Any) -> None:
        self._sizes, self._noise = sizes, noise
        kwargs.update(net_arch=[sizes.hidden] * 2, activation_fn=nn.SiLU)
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor = super().make_actor(_FirstInputs(self.observation_space, self._sizes.actor_inputs))
        _start_plain(actor.mu[0], actor.mu[-2])  # type: ignore[arg-type]
        return actor

    def make_critic(self, features_extractor: Any = None) -> Any:
        keywords = self._update_features_extractor(self.critic_kwargs, features_extractor)
        return _DeviationCritic(self.actor_target.forward, self._noise, self._sizes, **keywords)

    def levels(self, inputs: Tensor) -> Tensor:
        return self.actor(inputs) * MOST_OUTPUT


class _BusyReplay(ReplayBuffer):
    def __init__(self, *args: Any, gamma: float, **keywords: Any) -> None:
        keywords["handle_timeout_termination"] = False
        super().__init__(*args, **keywords)
        self._gamma = gamma

    def _get_samples(self, batch_inds: np.ndarray, env: Any = None) -> Any:
        samples: Any = super()._get_samples(batch_inds, env)
        kept = _is_worth_training(samples.observations.numpy(), self._gamma)
        kept[0] = True
        return type(samples)(*(part if part is None else part[kept] for part in samples))


class PerUserTd3(_NoEpisodes, TD3):
    def __init__(self, env: Any, sizes: Sizes, noise: float, **settings: Any) -> None:
        self._noise = noise
        keywords = {"sizes": sizes, "noise": noise, "optimizer_kwargs": {"fused": True}}
        settings |= {"replay_buffer_class": _BusyReplay, "replay_buffer_kwargs": {"gamma": settings["gamma"]}}
        super().__init__(_Td3Policy, env, policy_kwargs=keywords, **settings)

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)
        self.actor.optimizer.param_groups[0]["lr"] *= _ACTOR_RATE_SHARE

    def _sample_action(self, learning_starts: int, action_noise: Any = None, n_envs: int = 1) -> Any:
        """SB3 would copy the noise for each user, and draw them one by one."""
        noise: Any = functools.partial(
            np.random.normal, 0, self._noise, (n_envs, *(self.action_space.shape or ()))
        )
        return super()._sample_action(learning_starts, noise, n_envs)
