"""Finished runs on disk, each under the hash of everything that decides its numbers."""

import contextlib
import functools
import hashlib
import json
import warnings
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ofdma_agents import Agent
from ofdma_bench.execution.opened_files import content_digest
from ofdma_bench.inputs.agent_specs import AgentSpec
from ofdma_bench.inputs.origins import OUR_PACKAGES
from ofdma_bench.protocol.measure import SLOTS_PER_CELL
from ofdma_bench.protocol.runs import Result, Run
from ofdma_bench.protocol.seeds import Purpose
from ofdma_bench.storage.identity import ScenarioIdentity, Unidentified, agent_identity
from ofdma_env.jit.cache import source_digest
from ofdma_env.support.folders import output_folder, write_files

FORMAT_VERSION = 2
_LIBRARIES = ("ofdma-env", "numpy", "numba", "scipy", "gymnasium", "torch", "stable-baselines3")


@functools.cache
def versions() -> dict[str, str]:
    found = {"source": source_digest(*OUR_PACKAGES)}
    for library in _LIBRARIES:
        with contextlib.suppress(PackageNotFoundError):
            found[library] = version(library)
    return found


def describe_run(run: Run, scenario: ScenarioIdentity) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "scenario": scenario.fields,
        "traces": scenario.traces,
        "train_slots": run.train_slots,
        **({"checkpoints": list(run.checkpoints)} if run.checkpoints else {}),
        "slots": run.slots,
        **({"slots_per_cell": run.slots_per_cell} if run.slots_per_cell != SLOTS_PER_CELL else {}),
        **({"shortens_every_seed": True} if run.shortens_every_seed else {}),
        "has_optimum": run.optimum is not None,
        "seeds": {
            purpose.name.lower(): run.seed(purpose) for purpose in Purpose if purpose is not Purpose.RECORDING
        },
    }


def describe_agent(spec: AgentSpec, agent: Agent) -> dict[str, Any]:
    """Its `agent` is None if it cannot be identified."""
    try:
        return agent_identity(spec, agent)
    except Unidentified as reason:
        warnings.warn(f"The runs of {spec.label} cannot be reused, since {reason}.", stacklevel=1)
        return {"agent": None, "label": spec.label}


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = output_folder(folder)

    @staticmethod
    def can_reuse(settings: dict[str, Any]) -> bool:
        return settings.get("scenario") is not None and settings.get("agent") is not None

    def find(self, settings: dict[str, Any]) -> Result | None:
        if not self.can_reuse(settings):
            return None
        record = read_record(self._folder / run_name(settings))
        if record is None or record["settings"] != settings:
            return None
        files = record["result"].get("files_read", {})
        return record["result"] if all(content_digest(path) == files[path] for path in files) else None

    def keep(self, settings: dict[str, Any], result: Result) -> None:
        record = {"settings": settings, "result": result, "sha256": _digest(result)}
        write_files(self._folder, {run_name(settings): json.dumps(record)})


def run_name(settings: dict[str, Any]) -> str:
    return f"{_digest(settings)[:24]}.json"


def read_record(path: Path) -> dict[str, Any] | None:
    """A run's `settings` and `result`, or None if the file is not whole."""
    try:
        record = json.loads(path.read_bytes())
        is_whole = isinstance(record["settings"], dict) and record["sha256"] == _digest(record["result"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record if is_whole else None


def _digest(values: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
