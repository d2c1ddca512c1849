"""From a name, a file or an object, with changes to its fields, to a `Scenario`."""

import os
from collections.abc import Mapping
from typing import Any

from ofdma_env.scenarios.changes import changed_fields, overridden
from ofdma_env.scenarios.config_files import read_config
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.errors import UsageError, unknown_name
from ofdma_env.support.files import user_path
from ofdma_env.support.settings import plain
from ofdma_env.traffic.base import Traffic

ScenarioSource = str | os.PathLike[str] | Scenario | Mapping[str, Any]


def load_scenario(source: ScenarioSource = "two-users", /, **changes: Any) -> Scenario:
    """The scenario with this name or in this file, with changes to its fields.

    Args:
        source: A name from `ofdma list`, the path of a TOML, JSON or YAML file, a `Scenario`, or a dict
            of fields.
        **changes: Fields of `Scenario`. A dotted name such as `channel.doppler_hz` changes one
            setting of a model. Their order does not matter.

    Example:
        >>> from ofdma_env import load_scenario
        >>> scenario = load_scenario("pedestrian", users=4, **{"channel.doppler_hz": 30})
        >>> scenario.users, scenario.channel.doppler_hz
        (4, 30.0)
    """
    if isinstance(source, Scenario):
        return _changed(dict(source), changes)  # even with no change: `model_copy` validates nothing
    if isinstance(source, Mapping):
        return load_scenario(Scenario(**{str(name): value for name, value in source.items()}), **changes)
    if isinstance(source, str) and source in PRESETS:
        return _changed(PRESETS[source].fields, changes)
    path = user_path("scenario", source) if isinstance(source, str | os.PathLike) else None
    if path is None or not (path.suffix or path.is_file()):
        raise unknown_name("scenario", source, PRESETS)
    fields = read_config(path)
    try:
        base = fields.pop("base", "two-users")
        if not isinstance(base, str) or base not in PRESETS:
            raise unknown_name("base", base, PRESETS)
        return _changed(PRESETS[base].fields, overridden(fields, changes))
    except UsageError as error:
        raise UsageError(f"{source}: {error}") from None


def _changed(base: dict[str, Any], changes: dict[str, Any]) -> Scenario:
    fields = changed_fields(base, changes)
    scenario = Scenario(**fields)
    if all(
        isinstance(model, Traffic) and model.own_means(k) for k, model in enumerate(scenario.traffic_models)
    ):
        changed = [
            name
            for name in ("arrival_rate", "packet_bits")
            if plain(fields.get(name)) != plain(base.get(name))
        ]
        scenario.warn_unused(changed, "every user's traffic model sets its own rate and size")
    return scenario
