"""Settings as they are written: in a scenario file, and after `--set`."""

import json
import shlex
import sys
from typing import Any

from ofdma_bench.commands.trace.reading import Option
from ofdma_bench.inputs.parsing import parse_value


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{as_toml(name)} = {as_toml(one)}" for name, one in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    return "".join(map(_escaped, json.dumps(value, ensure_ascii=False, default=str)))


def _escaped(character: str) -> str:
    """What the terminal cannot show must still be right when it is pasted."""
    is_shown = character.isprintable() and character.encode(sys.stdout.encoding or "utf-8", "ignore")
    return character if is_shown else f"\\U{ord(character):08x}"


def _as_pair(name: str, value: Any) -> str:
    is_bare = isinstance(value, str) and parse_value(value) == value and as_toml(value) == f'"{value}"'
    return f"{name}={value if is_bare else as_toml(value)}"


def as_pairs(settings: dict[str, Any]) -> str:
    return ", ".join(_as_pair(name, value) for name, value in settings.items() if value is not None)


def other_readings(options: list[Option]) -> list[str]:
    """A line for each, with the arguments that pick it."""

    def argument(name: str, value: Any) -> str:
        return f"--kind {value}" if name == "kind" else f"--set {shlex.quote(_as_pair(name, value))}"

    arguments = [" ".join(argument(*pair) for pair in option.settings.items()) for option in options]
    width = max(map(len, arguments), default=0)
    lines = [f"  {typed:{width}}  # {one.reason}" for typed, one in zip(arguments, options, strict=True)]
    return ["Other readings that may be right:", *lines] if lines else []
