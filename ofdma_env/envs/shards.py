"""A batch of cells in independent parts, which threads can step side by side."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.envs.rendering import Renderer
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch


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
        self._pool: ThreadPoolExecutor | None = None

    def run(self, work: Callable[[Shard], Any]) -> Any:
        """Do `work` on every shard at once, and join the observations that it returns."""
        if len(self.parts) == 1:
            return work(self.parts[0])
        self._pool = self._pool or ThreadPoolExecutor(len(self.parts))
        results = list(self._pool.map(work, self.parts))
        if isinstance(results[0], dict):
            return {key: np.concatenate([result[key] for result in results]) for key in results[0]}
        return np.concatenate(results)

    def gather(self, pick: Callable[[Batch], np.ndarray]) -> np.ndarray:
        """A fresh copy of an array whose last axis runs over the cells or the queues."""
        if len(self.parts) == 1:
            return pick(self.parts[0].batch).copy()
        return np.concatenate([pick(shard.batch) for shard in self.parts], axis=-1)

    def render(self, index: int) -> Any:
        cells, span, renderer = next(shard for shard in self.parts if index < shard.span.stop)
        return renderer.render(cells, index - span.start)

    def close(self) -> None:
        for shard in self.parts:
            shard.renderer.close()
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pool": None}
