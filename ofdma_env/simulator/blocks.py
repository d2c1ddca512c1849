"""A world's blocks in order: each is drawn when it is needed, or one ahead by a helper thread."""

import atexit
import copy
import os
from typing import Any

import numpy as np

from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.simulator.state import Block
from ofdma_env.simulator.world import Drawn, World
from ofdma_env.support.interrupts import interrupts_held
from ofdma_env.support.threads import Helpers, Task


class Blocks:
    def __init__(self, world: World) -> None:
        self._world = world
        self._ahead: Task | None = None
        # Blocks reuse these. With two large arrays freed at once, the system would take the memory back.
        self._log_csi: np.ndarray | None = None
        self._spare_log_csi: np.ndarray | None = None

    def take(self, first_slot: int) -> Drawn:
        """The next block. The one before it must not be read again."""
        if self._ahead is None:
            block, by_stage = self._world.next_block(self._log_csi)
        else:
            block, by_stage = self._ahead.result()
            self._ahead, self._spare_log_csi = None, self._log_csi
        self._log_csi = block.log_csi
        return Drawn(Block(first_slot, *block[1:]), by_stage)

    def draw_ahead(self, helpers: Helpers) -> None:
        if self._ahead is None:
            _DRAWING.add(self)
            self._ahead = Task(self._draw_into_spare)
            helpers.offer(self._ahead)

    def _draw_into_spare(self) -> Drawn:
        try:
            return self._world.next_block(self._spare_log_csi)
        finally:
            _DRAWING.discard(self)

    def settle(self, is_needed: bool = True) -> None:
        """Finish the block ahead or give it up, so that no thread is changing the world."""
        if self._ahead is not None and is_needed:
            with interrupts_held():
                self._ahead.run()
        elif self._ahead is not None:
            self._ahead.cancel()
            _DRAWING.discard(self)
            self._ahead = self._spare_log_csi = None

    def tune(self, networks: np.ndarray, rows: ScenarioRows) -> None:
        """Like the two restarts, it must follow `settle`."""
        self._world.tune(networks, rows)

    def restart_all(self, keys: np.ndarray, first_slot: int) -> Drawn:
        self._world.restart(np.arange(len(keys)), keys)
        return self.take(first_slot)

    def restart(self, networks: np.ndarray, keys: np.ndarray, drawn: Drawn, from_slot: int) -> Drawn:
        """`drawn`, in which `networks` have the new worlds of their `keys` from that slot on."""
        ahead = self._ahead and self._ahead.result()
        self._world.restart(networks, keys)
        drawn = self._world.redraw(drawn, networks, from_slot)
        if ahead is not None:
            self._ahead = Task(self._world.redraw, ahead, networks, 0)
        return drawn

    def __getstate__(self) -> dict[str, Any]:
        self.settle()
        return vars(self) | {"_log_csi": None, "_spare_log_csi": None}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(values))  # Ray and joblib hand over read-only arrays


_DRAWING: set[Blocks] = set()  # those whose next block has been offered to a helper, and is not yet drawn


def _settle_all() -> None:
    for blocks in list(_DRAWING):
        blocks.settle()


atexit.register(_settle_all)  # Python frees its arrays without waiting for a helper
if hasattr(os, "register_at_fork"):  # the child would get a world that is half drawn
    os.register_at_fork(before=_settle_all)
