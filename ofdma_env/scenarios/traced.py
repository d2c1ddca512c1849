"""The traces that a scenario replays, however deeply nested: their content, and their parts."""

import functools
from collections.abc import Iterator
from typing import Any

from ofdma_env.scenarios.scenario import MODEL_FIELDS, Scenario
from ofdma_env.support.files import file_digest
from ofdma_env.support.settings import Settings
from ofdma_env.traces.base import Trace
from ofdma_env.traces.contents import Stamp, file_stamps


def trace_digests(scenario: Scenario) -> dict[str, str | None]:
    """The SHA-256 of each file that the scenario replays."""
    sources = {(path, trace.key): None for trace in _traces(scenario) for path in trace.paths}
    return {file: _digest(file, stamp) for source in sources for file, stamp in file_stamps(*source).items()}


def _traces(value: Any) -> Iterator[Trace]:
    if isinstance(value, Trace):
        yield value
    if isinstance(value, Settings | tuple):
        for part in value:  # a model gives each of its settings as a pair with its name
            yield from _traces(part)


@functools.cache
def _digest(path: str, stamp: Stamp) -> str | None:
    """A trace can be large, so it is hashed again only when its stamp changes."""
    return file_digest(path)


def with_part(scenario: Scenario, part: str) -> Scenario:
    """The scenario with each trace that has a `train_share`, and no part yet, set to this part."""

    def changed(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(changed, value))
        if not any(_traces(value)):
            return value
        is_open = isinstance(value, Trace) and value.train_share is not None and value.part == "all"
        settings = {name: changed(one) for name, one in value}
        return value.model_copy(update=settings | ({"part": part} if is_open else {}))

    return scenario.replace(**{field: changed(getattr(scenario, field)) for field in MODEL_FIELDS})
