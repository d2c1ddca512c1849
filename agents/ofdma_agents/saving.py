"""Saved agents: a folder with `agent.json` and the `.npz` file that it names. Neither holds code.

The arrays are written first, under their own hash, and `agent.json` last, so an interrupted save
leaves the previous one whole.
"""

import contextlib
import hashlib
import io
import json
import math
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_agents.agent import Agent, CurvePoint, check_same_shape
from ofdma_agents.registry import AGENTS, make_agent
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.cells import MAX_BYTES
from ofdma_env.files import output_folder, write_atomically
from ofdma_env.presets import ScenarioSource
from ofdma_env.scenario import MODEL_FIELDS, to_plain
from ofdma_env.text_files import read_text

FORMAT_VERSION = 1
MANIFEST = "agent.json"
_MAX_MANIFEST_BYTES = 2**24
_ARRAYS_NAME = re.compile(r"arrays-[0-9a-f]{16}\.npz")


def save_agent(agent: Agent, folder: str | os.PathLike[str]) -> None:
    path = f"{type(agent).__module__.removeprefix('ofdma_agents.')}:{type(agent).__name__}"
    name = next((name for name, entry in AGENTS.items() if entry.path == path), None)
    if name is None:
        raise UsageError(
            f"Only built-in agents can be saved: loading {type(agent).__name__} would run its code."
        )
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **agent._arrays())
    manifest = {
        "format_version": FORMAT_VERSION,
        "agent": name,
        "options": agent.options,
        "scenario": _storable_fields(agent.scenario),
        "trained_slots": agent.trained_slots,
        "train_seed": agent.train_seed,
        "power_scale": agent.power_scale,
        "curve": agent.curve,
        "arrays": _arrays_name(content.getvalue()),
    }
    text, target = json.dumps(manifest, default=lambda value: value.tolist()), output_folder(folder)
    write_atomically(target / str(manifest["arrays"]), content.getvalue())
    write_atomically(target / MANIFEST, text)
    for old in target.iterdir():
        if _ARRAYS_NAME.fullmatch(old.name) and old.name != manifest["arrays"]:
            old.unlink()


def load_agent(folder: str | os.PathLike[str], scenario: ScenarioSource | None = None) -> Agent:
    """The agent saved in `folder`, for its own scenario or another of the same shape."""
    path = Path(folder).expanduser()
    manifest = read_manifest(path)
    try:
        if scenario is None and None in (manifest["scenario"].get(field) for field in MODEL_FIELDS):
            raise UsageError(
                "it was trained with your own model object, so pass that scenario to load_agent."
            )
        cell = Scenario(**manifest["scenario"]) if scenario is None else load_scenario(scenario)
        check_same_shape(manifest["scenario"], cell)
        agent = make_agent(str(manifest["agent"]), cell, **manifest["options"])
        agent.trained_slots, agent.power_scale = (
            int(manifest["trained_slots"]),
            float(manifest["power_scale"]),
        )
        if not 0 < agent.power_scale < math.inf:
            raise ValueError("power_scale is not a positive number")
        agent.train_seed = manifest.get("train_seed")
        agent.curve = [CurvePoint(*point) for point in manifest["curve"]]
        agent._restore(_read_arrays(path, manifest["arrays"]))
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        RuntimeError,
        zipfile.BadZipFile,
    ) as error:
        raise _damaged(path, error) from None
    return agent


def load_as_trained(folder: Path, scenario: Scenario) -> Agent:
    """The saved policy as it was, to be run in `scenario`.

    That scenario lends only the models which the folder cannot bring back: a user's own objects,
    and traces whose files are gone.
    """
    load_agent(folder, scenario)  # refuses a damaged folder, or one for another shape of cell
    stored = read_manifest(folder)["scenario"]
    fields = dict(scenario) | {name: value for name, value in stored.items() if name not in MODEL_FIELDS}
    for name in MODEL_FIELDS:
        with contextlib.suppress(UsageError):
            fields = dict(Scenario(**fields | {name: stored.get(name)}))
    return load_agent(folder, Scenario(**fields))


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise UsageError(f"{folder} is not a saved agent: it has no {MANIFEST}. `ofdma train` makes one.")
    text = read_text(folder / MANIFEST, _MAX_MANIFEST_BYTES)
    try:
        manifest = json.loads(text)
        version = manifest["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise _damaged(folder, error) from None
    if version != FORMAT_VERSION:
        raise UsageError(
            f"{folder} has format version {version!r}; this release reads {FORMAT_VERSION}. Upgrade it."
        )
    return manifest


def folder_digest(folder: Path) -> str:
    """Changes whenever the saved agent does, since the manifest names its arrays by their hash."""
    return hashlib.sha256(json.dumps(read_manifest(folder)).encode()).hexdigest()


def _storable_fields(scenario: Scenario) -> dict[str, Any]:
    """All fields but those that hold a user's own object."""
    fields = {}
    for name, value in scenario:
        with contextlib.suppress(UsageError):
            fields[name] = to_plain(name, value)
    return fields


def _arrays_name(content: bytes) -> str:
    return f"arrays-{hashlib.sha256(content).hexdigest()[:16]}.npz"


def _read_arrays(folder: Path, name: str) -> dict[str, np.ndarray]:
    if not _ARRAYS_NAME.fullmatch(name):
        raise ValueError(f"{name!r} is not the name of an arrays file")
    content = (folder / name).read_bytes()
    if _arrays_name(content) != name:
        raise ValueError(f"{name} does not match its checksum")
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        if sum(member.file_size for member in stored.zip.infolist()) > MAX_BYTES:
            raise ValueError(f"{name} unpacks to more than {MAX_BYTES:,} bytes")
        return dict(stored)


def _damaged(folder: Path, error: Exception) -> UsageError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    return UsageError(
        f"The saved agent in {folder} is damaged: {cause}. Restore it from a copy, or train it anew."
    )
