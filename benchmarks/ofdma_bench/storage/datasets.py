"""Minari datasets: their names, and writing one so that it appears whole or not at all."""

import contextlib
import io
import itertools
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import h5py
import minari
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_storage import MinariStorage
from minari.namespace import NAMESPACE_METADATA_FILENAME
from minari.storage import get_dataset_path

from ofdma_bench.protocol.episodes import Episode
from ofdma_env import UsageError
from ofdma_env.support.files import user_path, write_failures_named
from ofdma_env.support.folders import held_folder, is_held, output_folder, write_files

FORMAT_VERSION = 1  # of the metadata under "ofdma"
_MOST_NAME_CHARACTERS = 60
_ID = re.compile(r"([-\w]{2,99}/)*[-\w]{1,99}-v\d{1,9}", re.ASCII)
_DATA = "data"  # Minari takes any folder with a child of this name for a dataset
_DRAFT = ".recording-"
_INDEX_BYTES = 2**18  # several times what HDF5 writes about one episode's arrays


def datasets_folder(out: str | os.PathLike[str] | None) -> Path:
    with write_failures_named("Minari's folder of datasets"):
        return output_folder(get_dataset_path() if out is None else out)


class DatasetName:
    """The id that was asked for, or one made from the two names, whose version is left open."""

    def __init__(self, asked: str | None, scenario_name: str, label: str) -> None:
        if asked is not None and not (isinstance(asked, str) and _ID.fullmatch(asked)):
            raise UsageError(
                f"dataset_id must look like 'mine/fast-vi-v0', with its version, not {asked!r:.80}."
            )
        if asked and _DATA in asked.lower().split("/"):
            raise UsageError(
                f"dataset_id: Minari cannot list a namespace named {_DATA!r}. Give another name."
            )
        self._asked, self._stem = asked, f"ofdma/{_as_name(scenario_name)}/{_as_name(label)}"

    def free_id(self, folder: Path) -> str:
        names = [self._asked] if self._asked else (f"{self._stem}-v{n}" for n in itertools.count())
        name = next((name for name in names if not user_path("dataset_id", folder / name).exists()), None)
        if name is None:
            raise UsageError(
                f"dataset_id: {folder / str(self._asked)} exists. Delete it, or give another version."
            )
        for namespace in _namespaces(name):
            if self._asked and (folder / namespace / _DATA).exists():
                raise UsageError(f"dataset_id: {folder / namespace} is a dataset, and cannot hold another.")
        return name


def _as_name(text: str) -> str:
    text = re.sub(r"\.(toml|json|ya?ml)$", "", text)
    name = re.sub(r"[^A-Za-z0-9_]+", "-", text)[-_MOST_NAME_CHARACTERS:].strip("-") or "unnamed"
    return name + "_" * (name.lower() == _DATA)


def _namespaces(dataset_id: str) -> list[Path]:
    return list(Path(dataset_id).parents)[:-1]


def write_dataset(
    folder: Path, name: DatasetName, env: gym.Env, episodes: Iterable[Episode], metadata: dict[str, Any]
) -> minari.MinariDataset:
    """It is written apart, and takes its version only when it is whole."""
    with _draft_in(folder) as draft:
        with write_failures_named(folder):
            storage = MinariStorage.new(draft / _DATA, env.observation_space, env.action_space, env.spec)
            (file,) = storage.data_path.glob("*.hdf5")
            h5py.File(empty := io.BytesIO(), "w", track_order=True).close()
            file.write_bytes(empty.getvalue())
        for episode in episodes:
            with write_failures_named(folder):
                _reserve_room(file, episode)
                storage.update_episodes([EpisodeBuffer(**episode._asdict())])
        with held_folder(folder), write_failures_named(folder):
            dataset_id = name.free_id(folder)
            storage.update_metadata(
                metadata | {"dataset_id": dataset_id, "minari_version": minari.__version__}
            )
            marks = [namespace / NAMESPACE_METADATA_FILENAME for namespace in _namespaces(dataset_id)]
            (folder / dataset_id).parent.mkdir(parents=True, exist_ok=True)
            write_files(folder, {str(mark): "{}" for mark in marks if not (folder / mark).exists()})
            draft.rename(folder / dataset_id)
    return minari.MinariDataset((folder / dataset_id / _DATA).resolve())


@contextlib.contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    """A hidden folder, held for as long as it is in use. So one that nobody holds is a killed run's."""
    # Minari measures a dataset's size wrongly under a relative path.
    scratch = folder.resolve() / f"{_DRAFT}{uuid.uuid4().hex}"
    with contextlib.ExitStack() as undo:
        with held_folder(folder), write_failures_named(folder):
            for other in folder.glob(f"{_DRAFT}*"):
                with contextlib.suppress(OSError):  # another user's, or gone by now
                    if not is_held(other):
                        shutil.rmtree(other)
            undo.callback(shutil.rmtree, scratch, ignore_errors=True)
            undo.enter_context(held_folder(scratch))
            (draft := scratch / "dataset").mkdir()
        yield draft


def _reserve_room(file: Path, episode: Episode) -> None:
    """HDF5 crashes the process after a failed write. So a full disk must show before it writes.

    It writes over these zeros, and cuts off the rest when it closes the file.
    """
    parts = [one for part in episode for one in (part.values() if isinstance(part, dict) else [part])]
    needed_bytes = 2 * sum(getattr(part, "nbytes", 0) for part in parts)  # its chunks are padded
    with file.open("ab") as end:
        end.write(bytes(needed_bytes + _INDEX_BYTES))
