"""A vector env's cells: in one batch where they share a scenario, and each apart where it has its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_env.envs.rendering import Renderer
from ofdma_env.envs.shards import Shard, ShardMaker, Shards
from ofdma_env.scenarios.operating_point import power_price
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import LASTING, Batch


class SubEnvs:
    """A cell that is apart keeps its row in the shared batch, whose results for it are overwritten.

    `scenarios` has one for each cell, and is replaced whenever any of them changes.
    """

    def __init__(self, scenario: Scenario, count: int, threads: int, new_shard: ShardMaker) -> None:
        self._count, self._threads, self._new_shard = count, threads, new_shard
        self._shared: Shards | None = Shards(scenario, count, threads, new_shard)
        self._apart: dict[int, Shard] = {}
        self.shared_scenario, self.scenarios = scenario, (scenario,) * count

    def run(self, work: Callable[[Shard], None]) -> None:
        if self._shared is not None:
            self._shared.run(work)
        for shard in self._apart.values():
            work(shard)

    def draw_ahead(self) -> None:
        if self._shared is not None:
            self._shared.draw_ahead()

    def gather(self, pick: Callable[[Batch], np.ndarray]) -> np.ndarray:
        """A fresh copy of an array over the cells or the queues, with a row for each cell."""
        if self._shared is None:
            return np.array([pick(self._apart[index].batch) for index in range(self._count)])
        rows = self._shared.gather(pick).reshape(self._count, -1)
        for index, shard in self._apart.items():
            rows[index] = pick(shard.batch)
        return rows

    def is_all_in(self, scenario: Scenario) -> bool:
        return not self._apart and self.shared_scenario is scenario

    def move(self, scenarios: dict[int, Scenario], usual: Scenario, render_mode: str | None) -> None:
        """Put cells that are about to be reset in batches of their next scenarios."""
        lasting = [self.gather(pick) for pick in LASTING]
        shared_scenario, shared = self._next_shared(scenarios, usual, render_mode)
        apart = {index: shard for index, shard in self._apart.items() if index not in scenarios}
        for index, scenario in scenarios.items():
            if scenario is not shared_scenario:
                renderer = self._apart[index].renderer if index in self._apart else Renderer(render_mode)
                apart[index] = self._new_shard(scenario, slice(index, index + 1), renderer)
        # Only now, since a user's model can fail while it is copied.
        if self._shared is not None and self._shared is not shared:
            self._shared.close()
        self.shared_scenario, self._shared, self._apart = shared_scenario, shared, apart
        self.scenarios = tuple(scenarios.get(index, old) for index, old in enumerate(self.scenarios))

        def hand_over(shard: Shard) -> None:
            for pick, rows in zip(LASTING, lasting, strict=True):
                pick(shard.batch)[:] = rows[shard.span].ravel()

        self.run(hand_over)

    def _next_shared(
        self, scenarios: dict[int, Scenario], usual: Scenario, render_mode: str | None
    ) -> tuple[Scenario, Shards | None]:
        if any(index not in scenarios and index not in self._apart for index in range(self._count)):
            return self.shared_scenario, self._shared  # an episode goes on in it
        first, *others = scenarios.values()
        scenario = first if len(scenarios) == self._count and all(one is first for one in others) else usual
        if not any(one is scenario for one in scenarios.values()):
            return scenario, None
        if self._shared is not None and scenario is self.shared_scenario:
            return scenario, self._shared
        shared = Shards(scenario, self._count, self._threads, self._new_shard)
        shared.run(lambda shard: shard.renderer.set_mode(render_mode))
        return scenario, shared

    def reprice(self, changed: Callable[[Scenario], Scenario]) -> None:
        self.scenarios = tuple(map(changed, self.scenarios))
        self.shared_scenario = changed(self.shared_scenario)
        price = power_price(self.shared_scenario)
        self.run(lambda shard: shard.batch.set_power_price(price))

    def render(self, index: int, metadata: dict[str, Any]) -> Any:
        shards = [self._apart[index]] if index in self._apart or self._shared is None else self._shared.parts
        shard = next(shard for shard in shards if index < shard.span.stop)
        return shard.renderer.render(shard.batch, index - shard.span.start, metadata)

    def close(self) -> None:
        for shard in self._apart.values():
            shard.renderer.close()
        if self._shared is not None:
            self._shared.close()
