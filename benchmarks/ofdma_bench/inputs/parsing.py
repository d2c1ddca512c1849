"""Values as they are typed on the command line: TOML, JSON or bare words."""

import itertools
import json
import tomllib
import warnings
from collections.abc import Iterable
from typing import Any

from ofdma_env import UsageError

_MOST_NESTED = 20  # no setting needs a quarter of that, and the parsers recurse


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
    if max(itertools.accumulate((one in "[{") - (one in "]}") for one in text), default=0) > _MOST_NESTED:
        raise UsageError(f"{text!r:.80} nests more than {_MOST_NESTED} lists or tables.")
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


def parse_list(text: str) -> list[Any]:
    """With or without its brackets."""
    return parse_value(f"[{text.strip('[]')}]")


def parse_settings(pairs: Iterable[str]) -> dict[str, Any]:
    return merged(map(_parse_pair, pairs))


def _parse_pair(pair: str) -> dict[str, Any]:
    name, equals, value = pair.partition("=")
    if not equals or not name.strip():
        raise UsageError(f"{pair!r:.80} should have the form key=value, such as snr_db=30.")
    return {name.strip(): parse_value(value)}


def merged(parts: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """A name may be repeated, as in a script that overrides its defaults. That never goes unsaid."""
    settings: dict[str, Any] = {}
    for part in parts:
        for name, value in part.items():
            if name in settings and settings[name] != value:
                warnings.warn(f"{name} is given twice. The last one counts: {value!r:.80}.", stacklevel=1)
            settings[name] = value
    return settings


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=repr)
