"""Scenario and sweep files: TOML, JSON or YAML. They hold plain data and never name code."""

import functools
import json
import os
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ofdma_env.support.errors import UsageError
from ofdma_env.support.files import user_path
from ofdma_env.support.text_files import read_text

FORMAT_VERSION = 1
_MAX_BYTES = 2**20  # far more than the per-user lists of the largest cell
_MOST_VALUES = 200_000  # YAML aliases can make a small file expand without bound


def _without_repeats(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    table: dict[Any, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{key!r} is given twice")
        table[key] = value
    return table


def _parse_yaml(text: str) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        def flatten_mapping(self, node: Any) -> None:
            _without_repeats((str(key.value), None) for key, _ in node.value)
            super().flatten_mapping(node)
            node.value = list({str(key.value): (key, value) for key, value in node.value}.values())

    def read_integer(loader: Any, node: Any) -> Any:
        # YAML 1.1 reads 010 as eight, and the range 2:30 as minutes and seconds.
        if ":" in node.value:
            return node.value
        return int(node.value) if node.value.lstrip("+-").isdigit() else loader.construct_yaml_int(node)

    Loader.add_constructor("tag:yaml.org,2002:int", read_integer)
    try:
        return yaml.load(text, Loader)
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).replace('in "<unicode string>", ', "at ").split())) from None


PARSERS: dict[str, Callable[[str], Any]] = {
    ".toml": tomllib.loads,
    ".json": functools.partial(json.loads, object_pairs_hook=_without_repeats),
    ".yaml": _parse_yaml,
    ".yml": _parse_yaml,
}


def read_config(file: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's fields, with each `path` made absolute from the file's own folder."""
    path = user_path("file", file)
    if path.suffix.lower() not in PARSERS:
        raise UsageError(f"{path}: the name must end in one of {', '.join(PARSERS)}.")
    text = read_text(path, _MAX_BYTES, errors="replace")  # a legacy code page does no harm in a comment
    if not text.strip():
        raise UsageError(f"{path}: the file is empty.")
    try:
        values = PARSERS[path.suffix.lower()](text)
        fields = without_version(_anchored(values, path.absolute().parent, False, iter(range(_MOST_VALUES))))
    except RecursionError:
        raise UsageError(f"{path}: its values nest too deeply.") from None
    except ValueError as error:
        read_text(path, _MAX_BYTES)  # names a wrong encoding, which is then the likelier cause
        raise UsageError(f"{path}: {error}") from None
    if "\ufffd" in repr(fields):
        read_text(path, _MAX_BYTES)
    return fields


def without_version(values: Any) -> dict[str, Any]:
    """The fields of a stored scenario, once its format version is known to be readable."""
    if not isinstance(values, dict):
        raise UsageError("it must hold a table of scenario fields, such as users and snr_db.")
    if (version := values.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise UsageError(
            f"format_version: this release reads {FORMAT_VERSION}, not {version!r}. Upgrade ofdma-env."
        )
    return {str(field): value for field, value in values.items() if field != "format_version"}


def _anchored(value: Any, folder: Path, is_path: bool, allowance: Any) -> Any:
    if next(allowance, None) is None:
        raise UsageError(f"it holds more than {_MOST_VALUES:,} values.")
    if isinstance(value, dict):
        return {
            key: _anchored(one, folder, str(key).split(".")[-1] == "path", allowance)
            for key, one in value.items()
        }
    if isinstance(value, list):
        return [_anchored(one, folder, is_path, allowance) for one in value]
    if is_path and isinstance(value, str):
        return str(folder / user_path("path", value.replace("\\", "/")))
    return value
