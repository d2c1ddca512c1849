"""From a name, a file or an object, with changes to its fields, to a `Scenario`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ofdma_env.scenarios.config_files import read_config
from ofdma_env.scenarios.network_fields import with_sites
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.scenarios.scenario import MODEL_FIELDS, Scenario
from ofdma_env.support.errors import UsageError, unknown_name
from ofdma_env.support.settings import Settings, plain
from ofdma_env.traffic.base import Traffic

ScenarioSource = str | os.PathLike[str] | Scenario | Mapping[str, Any]


def load_scenario(source: ScenarioSource = "two-users", /, **changes: Any) -> Scenario:
    """The scenario with this name or in this file, with changes to its fields.

    Args:
        source: A name from `ofdma list`, the path of a TOML, JSON or YAML file, a `Scenario`, or a dict
            of fields.
        **changes: Fields of `Scenario`. A dotted name such as `channel.doppler_hz` changes one
            setting of a model.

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
    if not isinstance(source, str | os.PathLike) or not (Path(source).suffix or Path(source).is_file()):
        raise unknown_name("scenario", source, PRESETS)
    fields = read_config(source)
    try:
        base = fields.pop("base", "two-users")
        if not isinstance(base, str) or base not in PRESETS:
            raise unknown_name("base", base, PRESETS)
        return _changed(PRESETS[base].fields, fields | changes)
    except UsageError as error:
        raise UsageError(f"{source}: {error}") from None


def _changed(base: dict[str, Any], changes: dict[str, Any]) -> Scenario:
    fields = dict(base)
    for name, value in with_sites(changes).items():
        field, _, setting = name.partition(".")
        fields[field] = _with_setting(field, plain(fields.get(field)), setting, value) if setting else value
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


def _with_setting(field: str, spec: Any, setting: str, value: Any) -> Any:
    if field not in MODEL_FIELDS:
        raise unknown_name(f"field with settings, in '{field}.{setting}':", field, MODEL_FIELDS)
    spec = Scenario.model_fields[field].default if spec is None else spec
    if isinstance(spec, list | tuple):
        return [_with_setting(field, one, setting, value) for one in spec]
    if not isinstance(spec, str | dict | Settings):
        raise UsageError(f"{field}.{setting}: set this on your own {type(spec).__name__} object instead.")
    return ({"model": spec} if isinstance(spec, str) else dict(spec)) | {setting: value}
