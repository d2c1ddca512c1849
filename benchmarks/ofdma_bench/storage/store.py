"""Finished runs on disk, each under the hash of everything that decides its numbers."""

import functools
import hashlib
import json
import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ofdma_agents import Agent
from ofdma_bench.inputs.agent_specs import AgentSpec
from ofdma_bench.inputs.origins import OUR_PACKAGES
from ofdma_bench.protocol.runs import Result, Run
from ofdma_bench.protocol.seeds import Purpose
from ofdma_bench.storage.fingerprint import code_behind, loaded_state
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import file_digest, output_folder, source_digest, trace_digests, write_atomically

FORMAT_VERSION = 2
_LIBRARIES = ("ofdma-env", "numpy", "numba", "scipy", "gymnasium", "torch", "stable-baselines3")


@functools.cache
def versions() -> dict[str, str]:
    found = {"source": source_digest(*OUR_PACKAGES)}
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


def describe_agent(spec: AgentSpec, agent: Agent) -> dict[str, Any]:
    """Its `agent` is None if the agent may have changed in ways that cannot be seen."""
    if spec.identity is None:
        return {"agent": None, "label": spec.label}
    code = code_behind(Run.__module__, type(agent).__module__, *filter(None, [spec.module]))
    state = loaded_state(code.users_modules, agent) if spec.module else ""
    options = agent.options if spec.is_class else {}  # with the defaults that it filled in
    return {
        "agent": None if state is None else spec.identity,
        "options": {name: repr(value) for name, value in (spec.options | options).items()},
        "made_for": plain_scenario(agent.scenario) if hasattr(agent, "scenario") else None,
        "code": code.digest,
        "state": state,
        "versions": code.libraries | {"python": platform.python_version()},
    }


def describe_run(run: Run) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "scenario": plain_scenario(run.scenario),
        "traces": trace_digests(run.scenario),
        "train_slots": run.train_slots,
        "slots": run.slots,
        "has_optimum": run.optimum is not None,
        "seeds": {
            purpose.name.lower(): run.seed(purpose) for purpose in Purpose if purpose is not Purpose.RECORDING
        },
    }


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = output_folder(folder)

    def find(self, settings: dict[str, Any]) -> Result | None:
        if settings["scenario"] is None or settings["agent"] is None:
            return None  # a live object may have changed in ways that we cannot see
        record = read_record(self._path(settings))
        if record is None or record["settings"] != settings:
            return None
        files = record["result"].get("files_read", {})
        return record["result"] if all(file_digest(path) == files[path] for path in files) else None

    def keep(self, settings: dict[str, Any], result: Result) -> None:
        record = {"settings": settings, "result": result, "sha256": _digest(result)}
        write_atomically(self._path(settings), json.dumps(record))

    def _path(self, settings: dict[str, Any]) -> Path:
        return self._folder / f"{_digest(settings)[:24]}.json"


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
