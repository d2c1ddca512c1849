"""A policy whose weights are shared across users. Saved SB3 models name this module, so it cannot move."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from ofdma_env import UsageError

_INPUTS = 7  # the columns of `_inputs`
_USERS_WORTH_TRANSPOSING = 32  # torch takes maxima along a short last axis one number at a time


class SharedUserNetwork(nn.Module):
    """From flat observations (batch, size) to one number per user (batch, users).

    Every user passes through the same layers, seeing its own state and the mean of all users'
    encodings. A bias vector per user lets it learn their different weights and rates.

    Args:
        users: The scenario's number of users.
        subbands: Its number of subbands.
        hidden: The width of both layers.

    Example:
        >>> import torch
        >>> from ofdma_agents.deep import SharedUserNetwork
        >>> SharedUserNetwork(users=2, subbands=4)(torch.zeros(64, 12)).shape
        torch.Size([64, 2])
    """

    def __init__(self, users: int, subbands: int, hidden: int = 32) -> None:
        super().__init__()
        self._users, self._subbands = users, subbands
        self.encode = nn.Linear(_INPUTS, hidden)
        self.user_bias = nn.Parameter(torch.zeros(users, hidden))
        self.own = nn.Linear(hidden, hidden)
        self.context = nn.Linear(hidden, hidden, bias=False)
        self.head = nn.Linear(hidden, 1)

    def forward(self, observation: Tensor) -> Tensor:
        """Shape (batch, users), from a flat `observation` of shape (batch, size)."""
        return self._layers(self._inputs(observation))

    def _layers(self, inputs: Tensor) -> Tensor:
        encoded = (self.encode(inputs) + self.user_bias).relu_()
        mixed = (self.own(encoded) + self.context(encoded.mean(dim=1, keepdim=True))).relu_()
        return self.head(mixed).squeeze(-1)

    def _inputs(self, observation: Tensor) -> Tensor:
        # The env picks the subbands, so a level needs only summaries of the gains.
        users, links = self._users, self._users * self._subbands
        gains = observation[:, :links].reshape(-1, users, self._subbands)
        fill, wait = observation[:, links : links + users], observation[:, links + users : links + 2 * users]
        best, lead = _best_and_lead(gains)
        root = fill.clamp(min=0).sqrt()  # `VecNormalize` makes fills negative
        # Each is scaled to about ±2. The root spreads out the short queues, which matter most.
        columns = 2 * gains.mean(dim=2), 2 * best, 2 * lead, 4 * fill - 2, 4 * root - 2
        return torch.stack([*columns, (fill > 0).float(), wait], dim=2)


def _best_and_lead(gains: Tensor) -> tuple[Tensor, Tensor]:
    """Each user's highest gain, and its furthest lead over the mean of all users on a subband."""
    mean, subband_dim = gains.mean(dim=1, keepdim=True), 2
    if gains.shape[1] >= _USERS_WORTH_TRANSPOSING:
        gains, mean, subband_dim = gains.mT.contiguous(), mean.mT, 1
    return gains.amax(dim=subband_dim), (gains - mean).amax(dim=subband_dim)


class _Heads(nn.Module):
    def __init__(self, users: int, subbands: int, hidden: int) -> None:
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf = users, 1
        self.actor, self.critic = (SharedUserNetwork(users, subbands, hidden) for _ in range(2))
        with torch.no_grad():
            self.actor.head.weight *= 0.01  # start at the level that spends the budget
            self.actor.head.bias.zero_()

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        inputs = self.actor._inputs(observation)  # they hold no weights, and cost as much as the layers
        return self.actor._layers(inputs), self._value(self.critic._layers(inputs))

    def forward_actor(self, observation: Tensor) -> Tensor:
        return self.actor(observation)

    def forward_critic(self, observation: Tensor) -> Tensor:
        return self._value(self.critic(observation))

    def _value(self, by_user: Tensor) -> Tensor:
        return by_user.sum(dim=1, keepdim=True) / self.latent_dim_pi**0.5


class SharedUserPolicy(ActorCriticPolicy):
    """A Stable-Baselines3 policy for PPO whose actor and critic are each a `SharedUserNetwork`.

    Args:
        observation_space: That of the default "flat" observations. PPO passes it.
        action_space: That of the default "levels" actions. PPO passes it.
        *args, **kwargs: For `ActorCriticPolicy`.
        hidden: The width of the networks. Give it in `policy_kwargs`.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from ofdma_agents.deep import SharedUserPolicy
        >>> from ofdma_env.sb3 import DownlinkVecEnv
        >>> envs = DownlinkVecEnv("ofdma/Downlink-v0", num_envs=8)
        >>> model = PPO(SharedUserPolicy, envs, policy_kwargs={"hidden": 64})
        >>> model.predict(envs.reset())[0].shape
        (8, 2)
    """

    def __init__(
        self, observation_space: Any, action_space: Any, *args: Any, hidden: int = 32, **kwargs: Any
    ) -> None:
        is_flat = isinstance(observation_space, spaces.Box) and isinstance(action_space, spaces.Box)
        # Gains are the only entries that may be negative.
        links = int((observation_space.low < 0).sum()) if is_flat else 0
        if not is_flat or (observation_space.shape[0] - links) / action_space.shape[0] not in (2, 3):
            raise UsageError(
                "SharedUserPolicy needs action='levels' and observation='flat', not stacked, "
                "and not on the 5G link."
            )
        self._sizes = action_space.shape[0], links // action_space.shape[0], hidden
        kwargs["ortho_init"] = False
        super().__init__(observation_space, action_space, *args, **kwargs)
        self.action_net = nn.Identity()  # a dense layer here would tie the weights to the users' order
        self.value_net = nn.Identity()  # type: ignore[assignment]
        learning_rate = self.optimizer.defaults["lr"]
        self.optimizer = self.optimizer_class(self.parameters(), lr=learning_rate, **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if deterministic:
            return self.mlp_extractor.forward_actor(observation.float())  # spares building a distribution
        return super()._predict(observation)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _Heads(*self._sizes)  # type: ignore[assignment]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"hidden": self._sizes[2]}
