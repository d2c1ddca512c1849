"""Minari datasets: their names, and writing one so that it appears whole or not at all."""

import itertools
import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import gymnasium as gym
import minari
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_storage import MinariStorage
from minari.storage import get_dataset_path

from ofdma_bench.protocol.episodes import Episode
from ofdma_env import UsageError
from ofdma_env.engine import output_folder

FORMAT_VERSION = 1  # of the metadata under "ofdma"
_MOST_NAME_CHARACTERS = 60


def datasets_folder(out: str | os.PathLike[str] | None) -> Path:
    return output_folder(get_dataset_path() if out is None else out)


def new_dataset_id(folder: Path, asked: str | None, scenario_name: str, label: str) -> str:
    """The one that was asked for, or the first free version of one made from the two names."""
    if asked is None:
        stem = "/".join(["ofdma", _as_name(scenario_name), _as_name(label)])
        return next(name for n in itertools.count() if not (folder / (name := f"{stem}-v{n}")).exists())
    if not isinstance(asked, str) or not re.fullmatch(
        r"([-\w]{2,99}/)*[-\w]{1,99}-v\d{1,9}", asked, re.ASCII
    ):
        raise UsageError(f"dataset_id must look like 'mine/fast-vi-v0', with its version, not {asked!r:.80}.")
    if (folder / asked).exists():
        raise UsageError(f"dataset_id: {folder / asked} exists. Delete it, or give another version.")
    return asked


def _as_name(text: str) -> str:
    text = re.sub(r"\.(toml|json|ya?ml)$", "", text)
    return re.sub(r"[^A-Za-z0-9_]+", "-", text)[-_MOST_NAME_CHARACTERS:].strip("-") or "unnamed"


def write_dataset(
    folder: Path, dataset_id: str, env: gym.Env, episodes: Iterable[Episode], about: dict[str, Any]
) -> minari.MinariDataset:
    with tempfile.TemporaryDirectory(prefix=".recording-", dir=folder) as scratch:
        # Minari measures a dataset's size wrongly under a relative path.
        (draft := Path(scratch).resolve() / "dataset").mkdir()
        storage = MinariStorage.new(draft / "data", env.observation_space, env.action_space, env.spec)
        storage.update_metadata(
            {
                "dataset_id": dataset_id,
                "minari_version": minari.__version__,
                "algorithm_name": about["agent"],
                "description": f"Episodes of {about['agent']} in ofdma-env. The key 'ofdma' has its score.",
                "ofdma": {"format_version": FORMAT_VERSION} | about,
            }
        )
        storage.update_episodes(EpisodeBuffer(**episode._asdict()) for episode in episodes)
        output_folder((folder / dataset_id).parent)
        try:
            draft.rename(folder / dataset_id)
        except OSError as error:
            raise UsageError(f"{folder / dataset_id} cannot be written: {error.strerror}.") from None
    return minari.MinariDataset((folder / dataset_id / "data").resolve())
