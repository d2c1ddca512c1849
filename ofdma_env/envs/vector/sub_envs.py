"""A vector env's cells: in one batch where they are of one kind, and each apart where it is of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_env.envs.rendering.renderer import Renderer
from ofdma_env.envs.shapes import copied
from ofdma_env.envs.shard import Blueprint, Shard
from ofdma_env.envs.vector.shards import Shards
from ofdma_env.scenarios.ranges import Family
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.interrupts import interrupts_held


class SubEnvs:
    """A cell that is apart keeps its row in the shared batch, whose results for it are overwritten.

    `scenarios` has one for each cell, and is replaced whenever any of them changes.
    """

    def __init__(
        self, blueprint: Blueprint, made: Scenario, holder: Scenario, count: int, threads: int
    ) -> None:
        self._shared: Shards | None = Shards(blueprint, holder, count, threads)
        self._apart: dict[int, Shard] = {}
        self._threads, self.blueprint = threads, self._shared.parts[0].blueprint
        self.scenarios, self.shards = (made,) * count, self._shared.parts  # a later shard overrides its rows

    def run(self, work: Callable[[Shard], None]) -> None:
        if self._shared is not None:
            self._shared.run(work)
        for shard in self._apart.values():
            work(shard)

    def draw_ahead(self) -> None:
        if self._shared is not None:
            self._shared.draw_ahead()

    def gather(self, pick: Callable[[Shard], Any]) -> Any:
        """A fresh array with a row for each sub-env, or a dict of them, from the shards' own."""
        shards = self.shards
        if len(shards) == 1:
            return copied(pick(shards[0]))
        parts = [pick(shard) for shard in shards]
        if type(parts[0]) is dict:
            return {key: self._joined(shards, [part[key] for part in parts]) for key in parts[0]}
        return self._joined(shards, parts)

    def take_observation(self) -> Any:
        is_one = len(self.shards) == 1
        return self.shards[0].take_observation() if is_one else self.gather(lambda shard: shard.observation)

    def _joined(self, shards: list[Shard], parts: list[np.ndarray]) -> np.ndarray:
        rows = np.empty((len(self.scenarios), *parts[0].shape[1:]), parts[0].dtype)
        for shard, part in zip(shards, parts, strict=True):
            rows[shard.span] = part
        return rows

    def restart(
        self, mask: np.ndarray, keys: dict[int, np.uint64], family: Family, render_mode: str | None
    ) -> None:
        """Begin an episode of this family in each cell of `mask`, from its key if it is given a new one."""
        lasting, cells = self.gather(Shard.lasting), np.flatnonzero(mask)
        lasting["keys"][list(keys), 0] = list(keys.values())
        drawn = dict(zip(cells.tolist(), family.scenarios(lasting["keys"][cells, 0]), strict=True))
        if drawn:
            self._move(drawn, family.holder, render_mode)

        def restart_shard(shard: Shard) -> None:
            shard.take_over(lasting)
            # A new batch starts whole, though some of its rows only stand in for cells that are apart.
            batch, rows = shard.batch, range(shard.span.start, shard.span.stop)
            if len(own := np.flatnonzero(mask[shard.span] | (not batch.has_started))):
                shard.reset(own, [self._scenario_in(shard, rows[index]) for index in own.tolist()])
            shard.observations.write(batch)

        self.run(restart_shard)

    def _scenario_in(self, shard: Shard, row: int) -> Scenario:
        return self.scenarios[row] if self._apart.get(row, shard) is shard else shard.batch.scenario

    def _move(self, drawn: dict[int, Scenario], holder: Scenario | None, render_mode: str | None) -> None:
        """Put cells that are about to be reset in batches that their next scenarios fit."""
        count, shared = len(self.scenarios), self._shared
        apart = {index: shard for index, shard in self._apart.items() if index not in drawn}
        is_free = len(apart) + len(drawn) == count  # no episode goes on in the shared batch
        fits = bool(holder and shared and shared.parts[0].batch.fits(holder))
        if not fits and is_free:
            shared = Shards(self.blueprint, holder, count, self._threads) if holder else None
            for shard in shared.parts if shared else ():
                shard.renderer.set_mode(render_mode)
        if not (fits or (is_free and holder)):
            for index, scenario in drawn.items():
                renderer = self._apart[index].renderer if index in self._apart else Renderer(render_mode)
                apart[index] = Shard(self.blueprint, scenario, slice(index, index + 1), renderer)
        # Only now, since a user's model can fail while it is copied.
        with interrupts_held():
            if self._shared is not None and self._shared is not shared:
                self._shared.close()
            self._shared, self._apart = shared, apart
            self.shards = [*(shared.parts if shared else ()), *apart.values()]
            if any(one is not self.scenarios[index] for index, one in drawn.items()):
                self.scenarios = tuple(drawn.get(index, old) for index, old in enumerate(self.scenarios))

    def reprice(self, changed: Callable[[Scenario], Scenario]) -> None:
        self.scenarios = tuple(map(changed, self.scenarios))
        for shard in self.shards:
            shard.batch.reprice(changed)

    def render(self, index: int, metadata: dict[str, Any]) -> Any:
        shard = self._apart.get(index) or next(one for one in self.shards if index < one.span.stop)
        return shard.renderer.render(shard.batch, index - shard.span.start, metadata)

    def close(self) -> None:
        for shard in self._apart.values():
            shard.renderer.close()
        if self._shared is not None:
            self._shared.close()
