"""The deep agents' options: their defaults, from settings.toml, their meanings and their checks."""

import tomllib
from importlib import resources
from typing import Any

from pydantic import Field, StrictBool, create_model

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.mdp.arrivals import has_memoryless_queues
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Number, Whole

SETTINGS = tomllib.loads(resources.files("ofdma_agents.deep").joinpath("settings.toml").read_text())
_MANY_USERS = 16  # settings.toml says what changes past this
_SHARES = ("gamma", "gae_lambda", "tau", "exploration_final_eps")
_OURS = {
    "train_slots": "The default length of training",
    "num_envs": "How many cells it trains in at once",
    "reduce_variance": "Whether it trains on `VarianceReducedReward`",
    "learn_price": "Whether it trains under `LearnedPowerPrice`",
    "anneal": "Whether the learning rate falls linearly over the training",
    "shared_weights": "Whether its policy is `SharedUserPolicy`, or a plain network",
    "hidden": "The width of its two hidden layers",
    "log_std_init": "The logarithm of its exploration's first standard deviation",
    "action_noise": "The standard deviation of its exploration",
}


def resolve_options(name: str, scenario: Scenario, options: dict[str, Any]) -> dict[str, Any]:
    """Every setting of this agent in this scenario."""
    applies = {
        "other-traffic": not has_memoryless_queues(scenario),
        "many-users": scenario.users > _MANY_USERS,
    }
    defaults = dict(SETTINGS[name])
    for case in filter(applies.get, applies):
        defaults |= SETTINGS[case].get(name, {})
    fields: dict[str, Any] = {option: _field(default) for option, default in defaults.items()}
    return dict(create_model("Options", __base__=AgentOptions, **fields)(**options))


def _field(default: bool | float) -> tuple[Any, Any]:
    """An option has its default's type, and is not below 0, or 1 for a count, unless its default is."""
    if isinstance(default, bool):
        return StrictBool, default
    if isinstance(default, int):
        return Whole, Field(default, ge=min(default, 1))
    return Number, Field(default, ge=0 if default > 0 else None)


def check_trainable(settings: dict[str, Any]) -> None:
    """Checked only before training, so that an agent that was saved with such a value still opens."""
    for name in _SHARES:
        if settings.get(name, 0) > 1:
            raise UsageError(f"{name}: should be at most 1, not {settings[name]}.")


def options_help(name: str) -> str:
    """The part of the agent's docstring that lists its options, with their defaults on the paper's cell."""
    lines = [
        f"{option}: {_OURS.get(option, 'As in Stable-Baselines3')} ({default})."
        for option, default in SETTINGS[name].items()
    ]
    return "\n        ".join(["Options:", *lines])
