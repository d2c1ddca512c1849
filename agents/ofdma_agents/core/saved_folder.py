"""A saved agent's folder: `agent.json` and the `.npz` file that it names. Neither holds code.

The arrays are written first, under their own hash, and `agent.json` last, so an interrupted save
leaves the previous one whole.
"""

import contextlib
import hashlib
import io
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_env import Scenario, UsageError
from ofdma_env.engine import MAX_BYTES, stated_fields, to_plain
from ofdma_env.support.folders import write_files
from ofdma_env.support.text_files import read_text

FORMAT_VERSION = 2
# Format 1 is the same, but its agents lack some options. With these values they are what they were.
FORMAT_1_OPTIONS: dict[str, dict[str, Any]] = {
    "fast-vi": {"load_bins": 1, "packet_detail": False, "refine": False},
    "ppo": {"per_user": False},
    "td3": {"per_user": False},
}
MANIFEST = "agent.json"
_MAX_MANIFEST_BYTES = 2**24  # a scenario and a learning curve need far less
_ARRAYS_NAME = re.compile(r"arrays-[0-9a-f]{16}\.npz")


def write_folder(
    folder: str | os.PathLike[str], description: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type]
    name = _arrays_name(content.getvalue())
    manifest = {"format_version": FORMAT_VERSION, **description, "arrays": name}
    text = json.dumps(manifest, default=lambda value: value.tolist())
    write_files(folder, {name: content.getvalue(), MANIFEST: text}, outdated=_ARRAYS_NAME.pattern)


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise UsageError(f"{folder} is not a saved agent: it has no {MANIFEST}. `ofdma train` makes one.")
    text = read_text(folder / MANIFEST, _MAX_MANIFEST_BYTES)
    try:
        manifest = json.loads(text)
        version = manifest["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise damaged(folder, error) from None
    if version not in (1, FORMAT_VERSION):
        raise UsageError(
            f"{folder} has format version {version!r}; this release reads 1 to {FORMAT_VERSION}. Upgrade it."
        )
    return manifest


def folder_digest(folder: Path) -> str:
    """Changes whenever the saved agent does, since the manifest names its arrays by their hash."""
    return hashlib.sha256(json.dumps(read_manifest(folder)).encode()).hexdigest()


def storable_fields(scenario: Scenario) -> dict[str, Any]:
    """All fields but those that hold a user's own object."""
    fields = {}
    for name, value in stated_fields(scenario).items():
        with contextlib.suppress(UsageError):
            fields[name] = to_plain(name, value)
    return fields


def _arrays_name(content: bytes) -> str:
    return f"arrays-{hashlib.sha256(content).hexdigest()[:16]}.npz"


def read_arrays(folder: Path, name: str) -> dict[str, np.ndarray]:
    if not _ARRAYS_NAME.fullmatch(name):
        raise ValueError(f"{name!r} is not the name of an arrays file")
    content = (folder / name).read_bytes()
    if _arrays_name(content) != name:
        raise ValueError(f"{name} does not match its checksum")
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        if sum(member.file_size for member in stored.zip.infolist()) > MAX_BYTES:
            raise ValueError(f"{name} unpacks to more than {MAX_BYTES:,} bytes")
        return dict(stored)


def damaged(folder: Path, error: Exception) -> UsageError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    return UsageError(
        f"The saved agent in {folder} is damaged: {cause}. Restore it from a copy, or train it anew."
    )
