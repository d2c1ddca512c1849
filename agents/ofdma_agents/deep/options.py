"""The deep agents' options: their defaults, from settings.toml, their meanings and their checks."""

import tomllib
import warnings
from importlib import resources
from typing import Any

from pydantic import Field, StrictBool, create_model

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.mdp.arrivals import has_memoryless_queues
from ofdma_agents.per_user.env import allows_differences
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import range_bounds
from ofdma_env.support.settings import Number, Whole

SETTINGS = tomllib.loads(resources.files("ofdma_agents.deep").joinpath("settings.toml").read_text())
_MANY_USERS = 16  # settings.toml says what changes past this
_MOST_USER_SLOTS = 32_000_000  # by default: the time of training follows slots × users
_SHARES = ("gamma", "gae_lambda", "tau", "exploration_final_eps")
_OURS = {
    "train_slots": "The default length of training",
    "num_envs": "How many cells or networks it trains in at once",
    "per_user": "Whether each user learns from its own cost, or the cell from one reward",
    "observe_bits": "Whether it sees the queued bits",
    "reduce_variance": "Whether a learned potential takes the luck out of its rewards",
    "learn_price": "Whether the price of power is moved until the budget is met",
    "anneal": "Whether the learning rate falls linearly over the training",
    "shared_weights": "False gives one plain neural net for the whole cell",
    "hidden": "The width of its two hidden layers",
    "log_std_init": "The logarithm of its exploration's first standard deviation",
    "log_std_last": "The logarithm of its exploration's last standard deviation, with `per_user`",
    "action_noise": "The standard deviation of its exploration",
}


def is_per_user(name: str, options: dict[str, Any]) -> bool:
    asked = SETTINGS[name] | options
    return "per_user" in SETTINGS[name] and bool(options.get("per_user", asked.get("shared_weights", True)))


def resolve_options(name: str, scenario: Scenario, options: dict[str, Any]) -> dict[str, Any]:
    """Every setting of this agent in this scenario."""
    options = dict(options)
    if name in SETTINGS["priorities"] and options.get("priorities") is False:
        del options["priorities"]
    drawn = {"randomize": bounds} if (bounds := range_bounds(options.pop("randomize", None))) else {}
    defaults, asked = dict(SETTINGS[name]), SETTINGS[name] | options | drawn
    per_user = is_per_user(name, options)
    scenario = scenario if per_user else scenario.lone_cell()
    applies = {
        "rival-bids": per_user and not uses_differences(scenario, asked),
        "network": per_user
        and not scenario.is_nr
        and (scenario.sites > 1 or "observe_neighbours" in options),
        "nr": per_user and scenario.is_nr,
        "priorities": "priorities" in options,
        "hard-limit": scenario.power_limit != "mean",
        "whole-cell": not per_user,
        "other-traffic": not per_user and (drawn or not has_memoryless_queues(scenario)),
        "many-users": not per_user and scenario.users > _MANY_USERS,
    }
    for case in filter(applies.get, applies):
        defaults |= SETTINGS[case].get(name, {})
    if per_user:
        defaults["train_slots"] = min(
            defaults["train_slots"], _MOST_USER_SLOTS // (scenario.sites * scenario.users)
        )
    else:
        defaults.pop("log_std_last", None)
    fields: dict[str, Any] = {option: _field(option, default) for option, default in defaults.items()}
    settings = dict(create_model("Options", __base__=AgentOptions, **fields)(**options))
    if per_user and not settings.get("shared_weights", True):
        raise UsageError("shared_weights: a per-user agent always shares them. Set per_user=false.")
    for option in ("priorities", "observe_bits"):
        if settings.get(option) and not per_user:
            raise UsageError(f"{option}: only a per-user agent can. Leave per_user and shared_weights true.")
    if per_user and scenario.is_nr and (settings["learn_price"] or not settings["observe_bits"]):
        raise UsageError(
            "On the 5G link it sees the bits and uses equal power: leave observe_bits and learn_price."
        )
    if scenario.power_limit != "mean" and settings["learn_price"]:
        raise UsageError(f"learn_price: power has no price under power_limit={scenario.power_limit!r}.")
    if settings.get("priorities") and not settings["observe_bits"]:
        raise UsageError("priorities: this action stops at the queued bits. Leave observe_bits true.")
    return settings | drawn


def uses_differences(scenario: Scenario, settings: dict[str, Any]) -> bool:
    """Whether it is rewarded with `DifferenceCosts`, which count the later slots themselves."""
    return settings["reduce_variance"] and settings["gamma"] == 0 and allows_differences(scenario, settings)


def _field(name: str, default: bool | float) -> tuple[Any, Any]:
    """An option has its default's type, and is not below 0, or 1 for a count, unless it is a logarithm."""
    if isinstance(default, bool):
        return StrictBool, default
    if isinstance(default, int):
        return Whole, Field(default, ge=min(default, 1))
    return Number, Field(default, ge=None if name.startswith("log_") else 0)


def check_trainable(scenario: Scenario, settings: dict[str, Any]) -> None:
    """Checked only before training, so that an agent that was saved with such a value still opens."""
    for name in _SHARES:
        if settings.get(name, 0) > 1:
            raise UsageError(f"{name}: should be at most 1, not {settings[name]}.")
    if settings.get("per_user") and settings["gamma"] == 0 and not uses_differences(scenario, settings):
        warnings.warn(
            "gamma: at 0, and with no potential for this cell or these options, the agent sees what power "
            "costs and not what it saves, so it will learn to be silent. Train a new one with the default.",
            stacklevel=3,
        )


def options_help(name: str) -> str:
    """The part of the agent's docstring that lists its options."""
    lines = [
        f"{option}: {_OURS.get(option, 'As in Stable-Baselines3')} ({default})."
        for option, default in SETTINGS[name].items()
    ] + ["randomize: Fields to draw anew for each episode of training, as the env takes them (none)."]
    if name in SETTINGS["network"]:
        lines.append("observe_neighbours: In a network, whether it sees and heeds the others' prices (True).")
    if name in SETTINGS["priorities"]:
        lines.append("priorities: Whether it sees the bits and sets each user's priority too (False).")
    note = "The defaults are those of the paper's cell. An agent's `options` has the ones that it uses."
    return f"{note}\n\n    " + "\n        ".join(["Options:", *lines])
