"""The traces that a scenario replays: their identity, and their parts for training and testing."""

import functools
from typing import Any

from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.files import file_digest
from ofdma_env.traces.base import Trace
from ofdma_env.traces.contents import file_stamp


def trace_digests(scenario: Scenario) -> dict[str, str | None]:
    """The SHA-256 of each file that the scenario replays."""
    traces = [model for model in (scenario.channel, *scenario.traffic_models) if isinstance(model, Trace)]
    return {path: _digest(path, file_stamp(path)) for trace in traces for path in trace.paths}


@functools.cache
def _digest(path: str, stamp: tuple[int, int]) -> str | None:
    """A trace can be large, so it is hashed again only when its stamp changes."""
    return file_digest(path)


def with_part(scenario: Scenario, part: str) -> Scenario:
    """The scenario with each trace that has a `train_share`, and no part yet, set to this part."""

    def changed(model: Any) -> Any:
        if isinstance(model, tuple):
            return tuple(map(changed, model))
        is_open = isinstance(model, Trace) and model.train_share is not None and model.part == "all"
        return model.model_copy(update={"part": part}) if is_open else model

    return scenario.replace(channel=changed(scenario.channel), traffic=changed(scenario.traffic))
