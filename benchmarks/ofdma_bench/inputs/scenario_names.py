"""What to call a scenario in a title."""

import os
from pathlib import Path
from typing import Any

from ofdma_bench.inputs.parsing import as_text
from ofdma_env import Scenario, load_scenario
from ofdma_env.engine import PRESETS, ScenarioSource

_MOST_CHARACTERS = 20  # of a value


def scenario_name(source: ScenarioSource) -> str:
    """Its name or its file's, or else the nearest named scenario and what differs from it."""
    if isinstance(source, str | os.PathLike):
        return Path(source).name
    scenario = source if isinstance(source, Scenario) else load_scenario(source)
    changes = {name: differing_fields(dict(load_scenario(name)), dict(scenario)) for name in PRESETS}
    nearest = min(changes, key=lambda name: len(changes[name]))
    told = ", ".join(_setting(scenario, field) for field in changes[nearest])
    return f"{nearest} with {told}" if told else nearest


def differing_fields(one: dict[str, Any], other: dict[str, Any]) -> list[str]:
    return [field for field in other | one if one.get(field) != other.get(field)]


def _setting(scenario: Scenario, field: str) -> str:
    value = getattr(scenario, field)
    text = f"{value:g}" if isinstance(value, float) else as_text(getattr(value, "model", value))
    return f"{field}={text}" if len(text) <= _MOST_CHARACTERS else f"another {field}"
