"""What to call a scenario in a title."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ofdma_bench.inputs.parsing import as_text
from ofdma_env import Scenario, load_scenario
from ofdma_env.engine import PRESETS, ScenarioSource

_MOST_CHARACTERS = 20  # of a value


def scenario_title(source: ScenarioSource) -> str:
    """Its name or its file's, or else the nearest named scenario and what differs from it."""
    return _named(source, _changed_settings)


def scenario_name(source: ScenarioSource) -> str:
    """As the title, with models by their names alone. Datasets' ids are made of it, so it must not change."""
    return _named(source, lambda field, value, _: _setting(field, value))


def _named(source: ScenarioSource, tell: Callable[[str, Any, Any], str]) -> str:
    if isinstance(source, str | os.PathLike):
        return Path(source).name
    scenario = source if isinstance(source, Scenario) else load_scenario(source)
    changes = {name: differing_fields(dict(load_scenario(name)), dict(scenario)) for name in PRESETS}
    nearest = min(changes, key=lambda name: len(changes[name]))
    preset = load_scenario(nearest)
    told = ", ".join(
        tell(field, getattr(scenario, field), getattr(preset, field)) for field in changes[nearest]
    )
    return f"{nearest} with {told}" if told else nearest


def differing_fields(one: dict[str, Any], other: dict[str, Any]) -> list[str]:
    return [field for field in other | one if one.get(field) != other.get(field)]


def _changed_settings(field: str, value: Any, usual: Any) -> str:
    if not hasattr(value, "model") or type(value) is not type(usual):
        return _setting(field, value)
    names = differing_fields(dict(usual), dict(value))
    return ", ".join(_setting(f"{field}.{name}", getattr(value, name)) for name in names)


def _setting(field: str, value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else as_text(getattr(value, "model", value))
    return f"{field}={text}" if len(text) <= _MOST_CHARACTERS else f"another {field}"
