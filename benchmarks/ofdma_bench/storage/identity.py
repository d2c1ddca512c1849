"""Whether two scenarios, or two agents, are the same. `compare`, `train` and `record` all ask here.

What cannot be identified matches nothing, and each answer then says why.
"""

import os
import platform
import warnings
from pathlib import Path
from typing import Any, NamedTuple, Self

from ofdma_agents import Agent, make_agent
from ofdma_agents.core.saved_folder import FORMAT_1_OPTIONS, folder_digest
from ofdma_bench.inputs.agent_specs import AgentSpec
from ofdma_bench.inputs.scenario_names import differing_fields
from ofdma_bench.protocol.runs import Run
from ofdma_bench.storage.fingerprint import code_behind, loaded_state
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import MODEL_FIELDS, own_stages, trace_digests

OWN_MODEL = "a model object of your own, or a stage, which may have changed unseen"


class Unidentified(Exception):
    """Its text says why."""


class ScenarioIdentity(NamedTuple):
    fields: dict[str, Any] | None  # as JSON values; None if one holds a user's own object
    traces: dict[str, str | None]  # the digest of each file that it reads

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        try:
            fields = None if own_stages(scenario) else scenario.to_dict()
        except UsageError:
            fields = None
        return cls(fields, trace_digests(scenario))

    @classmethod
    def of_saved_agent(cls, manifest: dict[str, Any]) -> Self:
        is_whole = set(MODEL_FIELDS) <= set(manifest["scenario"])
        return cls(manifest["scenario"] if is_whole else None, manifest.get("train_traces") or {})

    def difference(self, stored: "ScenarioIdentity") -> str | None:
        """In what a stored scenario differs, or may differ, from this one. None if they are the same."""
        if self.fields is None or stored.fields is None:
            return OWN_MODEL
        if stored.fields != self.fields and (
            fields := differing_fields(_resolved(stored.fields), _resolved(self.fields))
        ):
            return ", ".join(fields)
        changed = [path for path, digest in self.traces.items() if stored._digest(path) not in (None, digest)]
        return f"the content of {', '.join(changed)}" if changed else None

    def warn_of_unrecorded_traces(self, stored: "ScenarioIdentity", place: object) -> None:
        """Earlier releases did not record them all, and what those stored must still open."""
        if unrecorded := [path for path in self.traces if stored._digest(path) is None]:
            warnings.warn(
                f"{place} does not record the content of {', '.join(unrecorded)}. If that has changed "
                "since, it belongs to another scenario: start anew in another folder.",
                stacklevel=1,
            )

    def check_files_unchanged(self, scenario: Scenario) -> None:
        if changed := [path for path, now in trace_digests(scenario).items() if self.traces.get(path) != now]:
            raise UsageError(f"{changed[0]} changed while this command replayed it. Repeat the command.")

    def _digest(self, path: str) -> str | None:
        if path in self.traces:
            return self.traces[path]
        return {os.path.realpath(own): one for own, one in self.traces.items()}.get(os.path.realpath(path))


def _resolved(value: Any, is_path: bool = False) -> Any:
    """One file is one file, whether it is reached through `..` or a link."""
    if isinstance(value, dict):
        return {name: _resolved(one, name == "path") for name, one in value.items()}
    if isinstance(value, list):
        return [_resolved(one, is_path) for one in value]
    return os.path.realpath(value) if is_path and isinstance(value, str) else value


def agent_identity(spec: AgentSpec, agent: Agent) -> dict[str, Any]:
    """All that decides how `agent`, just built from `spec`, learns and acts."""
    if spec.identity is None:
        raise Unidentified("it came as an object, and not by its name, its folder or module:name")
    if isinstance(spec.source, Path) and folder_digest(spec.source) != spec.identity:
        raise Unidentified("its folder was saved again while it was read")
    code = code_behind(Run.__module__, type(agent).__module__, *filter(None, [spec.module]))
    if code.unreadable:
        raise Unidentified(f"the module {code.unreadable[0]} has no file of its own to read")
    try:
        state = loaded_state(code.users_modules, agent) if spec.module else ""
    except Exception as error:
        raise Unidentified(f"a value that it or its modules hold cannot be read ({error})") from None
    options = agent.options if spec.is_class else {}  # with the defaults that it filled in
    return {
        "agent": spec.identity,
        "options": {name: repr(value) for name, value in (spec.options | options).items()},
        "made_for": ScenarioIdentity.of(agent.scenario)._asdict() if hasattr(agent, "scenario") else None,
        "code": code.digest,
        "state": state,
        "versions": code.libraries | {"python": platform.python_version()},
    }


def learner_difference(spec: AgentSpec, fresh: Agent, stored: Agent) -> str | None:
    """In what a saved learner differs from a new one. Code does not count: a later release resumes it."""
    if stored._builtin_name != fresh._builtin_name:
        return f"it is {stored._builtin_name}"
    if stored.options in (fresh.options, _options_in_format_1(spec, fresh)):
        return None
    return ", ".join(differing_fields(stored.options, fresh.options))


def _options_in_format_1(spec: AgentSpec, fresh: Agent) -> dict[str, Any] | None:
    """What the same command once meant, if anything, so that it still resumes its folder."""
    added = FORMAT_1_OPTIONS.get(str(spec.identity), {})
    try:
        return make_agent(type(fresh), fresh.scenario, **added | spec.options).options
    except UsageError:
        return None
