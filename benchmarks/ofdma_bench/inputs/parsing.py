"""Values as they are typed on the command line: TOML, JSON or bare words."""

import json
import tomllib
from collections.abc import Iterable
from typing import Any

from ofdma_env import UsageError


def split_at_commas(text: str) -> list[str]:
    """Split where a comma is outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'" and parts[-1].rstrip()[-1:] in ("", "=", "[", "{", ",", ":"):
            quote = character
        else:
            depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0 and not quote:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts if part.strip()]


def parse_value(text: str) -> Any:
    text = text.strip()
    for parse in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: json.loads(text)):
        try:
            return parse()
        except ValueError:
            continue
    if text.startswith("[") and text.endswith("]"):
        return [parse_value(part) for part in split_at_commas(text[1:-1])]
    if text.startswith("{") and text.endswith("}"):
        return parse_settings(split_at_commas(text[1:-1]))
    return text


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    settings = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise UsageError(f"{pair!r} should have the form key=value, such as snr_db=30.")
        settings[name.strip()] = parse_value(value)
    return settings


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=repr)
