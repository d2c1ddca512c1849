"""A batch of cells in independent parts, which threads can step side by side."""

import os
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.envs.rendering import Renderer
from ofdma_env.envs.threads import Threads
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch
from ofdma_env.support.interrupts import interrupts_held


class Shard(NamedTuple):
    batch: Batch
    span: slice  # its rows in the whole batch
    renderer: Renderer


class Shards:
    def __init__(self, scenario: Scenario, count: int, threads: int, render_mode: str | None) -> None:
        edges = np.linspace(0, count, min(threads, count) + 1, dtype=int).tolist()
        self.parts = [
            Shard(Batch(scenario, end - start), slice(start, end), Renderer(render_mode))
            for start, end in pairwise(edges)
        ]
        self._threads: Threads | None = None

    def run(self, work: Callable[[Shard], Any]) -> list[Any]:
        """Do `work` on every shard at once. Only such work may change a shard."""
        if len(self.parts) == 1:
            return [work(self.parts[0])]
        if self._threads is None or self._threads.process != os.getpid():  # a fork leaves threads behind
            with interrupts_held():
                self._threads = Threads(len(self.parts))
        return self._threads.map(work, self.parts)

    def gather(self, pick: Callable[[Batch], np.ndarray]) -> np.ndarray:
        """A fresh copy of an array whose last axis runs over the cells or the queues."""
        if len(self.parts) == 1:
            return pick(self.parts[0].batch).copy()
        return np.concatenate([pick(shard.batch) for shard in self.parts], axis=-1)

    def render(self, index: int) -> Any:
        batch, span, renderer = next(shard for shard in self.parts if index < shard.span.stop)
        return renderer.render(batch, index - span.start)

    def close(self) -> None:
        for shard in self.parts:
            shard.renderer.close()
        if self._threads is not None:
            with interrupts_held():
                self.run(lambda shard: None)  # waits for any work that was left
                self._threads.close()
                self._threads = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_threads": None}
