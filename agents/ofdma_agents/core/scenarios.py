"""The scenario of whatever a user passes for one: a name, a file, a `Scenario` or an env."""

from typing import Any

from ofdma_env import Scenario, UsageError, load_scenario


def one_scenario_of(source: Any, yardstick: str) -> Scenario:
    if is_env(source) and (drawn := env_attribute(source, "randomized_fields")):
        raise UsageError(
            f"This env draws {', '.join(drawn)} anew for each episode, so it has no one {yardstick}. "
            "Pass a scenario, such as that of the current episode."
        )
    return scenario_of(source)


def scenario_of(source: Any) -> Scenario:
    return env_attribute(source, "scenario") if is_env(source) else load_scenario(source)


def is_env(source: Any) -> bool:
    return hasattr(source, "unwrapped")


def env_attribute(env: Any, name: str) -> Any:
    base = env.unwrapped
    try:
        return base.get_attr(name)[0] if hasattr(base, "get_attr") else getattr(base, name)
    except AttributeError:
        raise UsageError(f"This {type(base).__name__} is not an ofdma env: it has no {name}.") from None
