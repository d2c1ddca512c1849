"""Finished runs on disk, each under the hash of everything that decides its numbers."""

import functools
import hashlib
import json
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ofdma_bench.entrants import Entrant
from ofdma_bench.runs import Result, Run
from ofdma_bench.seeds import Purpose
from ofdma_env import Scenario, UsageError
from ofdma_env.compiled import source_digest
from ofdma_env.files import output_folder, write_atomically
from ofdma_env.traces.base import trace_digests

FORMAT_VERSION = 1
_LIBRARIES = ("ofdma-env", "numpy", "numba", "scipy", "gymnasium", "torch", "stable-baselines3")


@functools.cache
def versions() -> dict[str, str]:
    found = {"source": source_digest("ofdma_env", "ofdma_agents", "ofdma_bench")}
    for library in _LIBRARIES:
        try:
            found[library] = version(library)
        except PackageNotFoundError:
            continue
    return found


def plain_scenario(scenario: Scenario) -> dict[str, Any] | None:
    """Its fields as JSON values, or None if it holds a user's own object."""
    try:
        return scenario.to_dict()
    except UsageError:
        return None


def describe(entrant: Entrant, run: Run) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "scenario": plain_scenario(run.scenario),
        "traces": trace_digests(run.scenario),
        "agent": entrant.identity,
        "label": None if entrant.identity else entrant.label,
        "options": {name: repr(value) for name, value in entrant.options.items()},
        "train_slots": run.train_slots,
        "slots": run.slots,
        "seeds": {purpose.name.lower(): run.seed(purpose) for purpose in Purpose},
        "versions": versions(),
    }


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = output_folder(folder)

    def find(self, settings: dict[str, Any]) -> Result | None:
        if settings["scenario"] is None or settings["agent"] is None:
            return None  # a live object may have changed in ways that we cannot see
        try:
            record = json.loads(self._path(settings).read_bytes())
            is_whole = record["settings"] == settings and record["sha256"] == _digest(record["result"])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return record["result"] if is_whole else None

    def keep(self, settings: dict[str, Any], result: Result) -> None:
        record = {"settings": settings, "result": result, "sha256": _digest(result)}
        write_atomically(self._path(settings), json.dumps(record))

    def _path(self, settings: dict[str, Any]) -> Path:
        return self._folder / f"{_digest(settings)[:24]}.json"


def _digest(values: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
