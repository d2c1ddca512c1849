"""A batch of cells in independent parts, which threads can step side by side."""

import os
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ofdma_env.envs.rendering.renderer import Renderer
from ofdma_env.envs.shard import Blueprint, Shard
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.interrupts import interrupts_held
from ofdma_env.support.threads import Helpers, Task

_QUEUES_WORTH_A_THREAD = 2**14  # their step takes about five times as long as waking one


class Shards:
    def __init__(self, blueprint: Blueprint, scenario: Scenario, count: int, threads: int) -> None:
        # Threads work in pairs, of which one steps and one draws, unless the batch has steps for them all.
        large_shards = min(threads, count * scenario.sites * scenario.users // _QUEUES_WORTH_A_THREAD)
        shards = min(max(threads // 2, large_shards, 1), count)
        edges = np.linspace(0, count, shards + 1, dtype=int).tolist()
        self.parts = [Shard(blueprint, scenario, slice(*ends), Renderer(None)) for ends in pairwise(edges)]
        self._helper_count = min(threads, 2 * shards) - 1
        self._helpers: Helpers | None = None
        self._tasks: list[Task] = []

    def run(self, work: Callable[[Shard], None]) -> None:
        """Do `work` on every shard, with the helpers that are free. Only such work may change a shard."""
        if len(self.parts) == 1:
            return work(self.parts[0])
        self._cancel_tasks()
        helpers, self._tasks = self._started_helpers(), [Task(work, shard) for shard in self.parts]
        for task in self._tasks[:0:-1]:  # from the far end, since the caller starts at the first
            helpers.offer(task)
        for task in self._tasks:
            task.run(wait=False)
        for task in self._tasks:
            task.result()

    def draw_ahead(self) -> None:
        """Let the helpers draw the shards' next blocks, which takes one hand-over for many steps."""
        if self._helper_count:
            helpers = self._started_helpers()
            for shard in self.parts:
                shard.batch.blocks.draw_ahead(helpers)

    def _started_helpers(self) -> Helpers:
        if self._helpers is None or self._helpers.process != os.getpid():  # a fork leaves threads behind
            with interrupts_held():
                self._helpers = Helpers(self._helper_count)
        return self._helpers

    def _cancel_tasks(self) -> None:
        """Those that an interrupted caller left."""
        for task in self._tasks:
            task.cancel()

    def close(self) -> None:
        for shard in self.parts:
            shard.renderer.close()
        if self._helpers is not None:
            with interrupts_held():
                self._cancel_tasks()
                self._helpers.close()
                self._helpers = None

    def __getstate__(self) -> dict[str, Any]:
        self._cancel_tasks()
        return vars(self) | {"_helpers": None, "_tasks": []}
