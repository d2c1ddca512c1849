"""From a saved folder back to an agent."""

import contextlib
import os
import zipfile
from pathlib import Path
from typing import Any

from ofdma_agents.core.agent import Agent, CurvePoint, check_same_link, check_same_shape
from ofdma_agents.core.saved_folder import FORMAT_1_OPTIONS, damaged, read_arrays, read_manifest
from ofdma_agents.registry import AGENTS, agent_class, build_agent
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.engine import MODEL_FIELDS, ScenarioSource
from ofdma_env.support.files import user_path


def load_agent(folder: str | os.PathLike[str], scenario: ScenarioSource | None = None) -> Agent:
    """A built-in agent from the folder that `Agent.save` or `ofdma train` wrote. No code is loaded.

    Args:
        folder: The folder with `agent.json`.
        scenario: Another scenario. Default: its own. It needs the same users, subbands and buffer,
            and a network's agent the same sites, unless it is `packet-index` or a per-user `ppo` or `td3`.

    Example:
        >>> from ofdma_agents import load_agent, make_agent
        >>> agent = make_agent("fast-vi")
        >>> agent.learn(100)
        >>> agent.save("my-agent")
        >>> load_agent("my-agent").trained_slots
        100
    """
    path = user_path("folder", folder)
    while True:
        manifest = read_manifest(path)
        try:
            return _load(path, manifest, scenario)
        except UsageError:
            if read_manifest(path).get("arrays") == manifest.get("arrays"):  # and no save came in between
                raise


def _load(path: Path, manifest: dict[str, Any], scenario: ScenarioSource | None) -> Agent:
    try:
        if scenario is None and None in (manifest["scenario"].get(field) for field in MODEL_FIELDS):
            raise UsageError(
                "it was trained with your own model object, so pass that scenario to load_agent."
            )
        own = manifest.get("drawn_network") or manifest["scenario"]
        name = str(manifest["agent"])
        cls = agent_class(name)
        fits_any_cell = manifest["options"].get("per_user", not AGENTS[name].is_deep and cls.fits_any_cell)
        target = Scenario(**own) if scenario is None else load_scenario(scenario)
        draws_networks = "randomize" in manifest["options"] and not fits_any_cell
        if manifest["scenario"].get("sites", 1) == 1 and not draws_networks:
            target = target.lone_cell()
        (check_same_link if fits_any_cell else check_same_shape)(manifest["scenario"], target)
        added = FORMAT_1_OPTIONS.get(name, {}) if manifest["format_version"] == 1 else {}
        options, arrays = added | manifest["options"], read_arrays(path, manifest["arrays"])
        if target.power_limit != "mean" and "learn_price" in options:
            options["learn_price"] = False  # power has no price there
        agent = build_agent(cls, target, options, arrays)
        agent.trained_slots = int(manifest["trained_slots"])
        agent.power_scale = float(manifest["power_scale"])
        agent.train_seed, agent.train_traces = manifest.get("train_seed"), manifest.get("train_traces")
        agent.curve = [CurvePoint(*point) for point in manifest["curve"]]
        agent._restore(arrays)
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
        raise damaged(path, error) from None
    return agent


def load_as_trained(folder: Path, scenario: Scenario) -> Agent:
    """The saved policy as it was, to be run in `scenario`.

    That scenario lends only the models which the folder cannot bring back: a user's own objects,
    and traces whose files are gone.
    """
    agent = load_agent(folder, scenario)  # refuses a damaged folder, or one for another shape of cell
    if agent.fits_any_cell:  # its observations tell it all that it knows of a cell
        return agent
    stored = read_manifest(folder)["scenario"]
    fields = {name: value for name, value in stored.items() if name not in MODEL_FIELDS}
    fields |= {name: getattr(scenario, name) for name in MODEL_FIELDS}
    for name in MODEL_FIELDS:
        with contextlib.suppress(UsageError):
            fields = dict(Scenario(**fields | {name: stored.get(name)}))
    return load_agent(folder, Scenario(**fields))
