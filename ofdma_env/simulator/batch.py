"""A batch of independent cells or networks: the one simulator behind every env and the harness."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ofdma_env.jit.streams import child_keys
from ofdma_env.scenarios.operating_point import power_price
from ofdma_env.scenarios.rows import ScenarioRows, are_of_one_kind
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.blocks import Blocks
from ofdma_env.simulator.memory import check_memory
from ofdma_env.simulator.meter import RUNNING
from ofdma_env.simulator.radio import members
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.stages import STAGES
from ofdma_env.simulator.state import Block, view_of
from ofdma_env.simulator.tally import NEVER
from ofdma_env.simulator.world import Drawn, World, block_slots

_MOST_OVERLENGTH = 4  # of a block, for a cell that is busier than the one that it was sized for


class Batch(Cells):
    """Cells on one clock, with a world. Fill in `allocation`, then `advance`.

    Slots from `tally_from_slot` on are added to `tally`. After an exception in `reset`, `advance` or
    `tick`, the cells are in no meaningful state until all of them are reset.
    """

    def __init__(self, scenario: Scenario, networks: int, tally_from_slot: int = NEVER) -> None:
        check_memory(scenario, networks)
        super().__init__(scenario, networks, tally_from_slot)
        self.keys = np.zeros(networks, np.uint64)
        self.slot = self.block_end_slot = 0
        self.scenarios: list[Any] = [scenario] * networks  # each network's own
        self.followers: list[Any] = []  # whatever else has a `tune`, such as actions and observations
        self._compose()
        sources = {stage: stage.source(self) for stage in self.stages}
        for stage, source in sources.items():
            stage.check(self.state, source is not None)
        if len(set(names := [type(stage).__name__ for stage in self.stages])) < len(names):
            raise TypeError(f"A stage's name decides its draws, so none may be in STAGES twice: {names}.")
        self._drawing = [stage for stage, source in sources.items() if source is not None]
        self.blocks = Blocks(World(scenario, networks, {one.stream: sources[one] for one in self._drawing}))
        self.tune(np.arange(self.count), rows := ScenarioRows([scenario]))
        self.blocks.tune(np.arange(networks), rows)
        self._name_parts()

    def _compose(self) -> None:
        made, self.stages = {type(stage): stage for stage in self.stages}, []
        for kind in STAGES:
            if kind.is_used(self):
                self.stages.append(made.get(kind) or kind(self))
        self._slot = self.program(*self.stages)

    def add_details(self) -> None:
        """From now on `info` has the keys of `info="full"`."""
        self.has_details = True
        self._compose()

    def _name_parts(self) -> None:
        state = self.state
        self.params, self.queues, self.tally = state.params, state.queues, state.tally
        self.allocation, self.outcome = state.allocation, state.outcome

    def fits(self, scenario: Scenario) -> bool:
        """Whether a network of this batch can have that scenario."""
        if scenario is self.scenario or not are_of_one_kind(scenario, self.scenario):
            return scenario is self.scenario
        other = copy.copy(self)
        other.scenario = scenario
        slots, own_slots = (block_slots(one, self.networks) for one in (scenario, self.scenario))
        used = [kind for kind in STAGES if kind.is_used(other)]
        return used == list(map(type, self.stages)) and own_slots <= _MOST_OVERLENGTH * slots

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        super().tune(cells, rows)
        for part in (*self.stages, *self.followers):
            part.tune(cells, rows)

    def reset(self, networks: np.ndarray | None = None, scenarios: Sequence[Scenario] = ()) -> None:
        """Empty the queues of `networks` (default: all) and start the next world of their `keys`.

        They keep their scenarios, unless others are given, which must fit.
        """
        networks = np.arange(self.networks) if networks is None else networks
        cells, is_whole, queues = self.cells_of(networks), len(networks) == self.networks, self.queues
        self.blocks.settle(is_needed=not is_whole)
        self._change(dict(zip(networks.tolist(), scenarios, strict=False)))
        self.keys[networks], world_keys = child_keys(self.keys[networks], 2).T
        for array in (queues.length, queues.head, queues.wait_slots, queues.sent_bits):
            array.reshape(self.count, -1)[cells] = 0
        for stage in self.stages:
            stage.reset(cells)
        if is_whole:
            self._load(self.blocks.restart_all(world_keys, self.slot))
        else:
            drawn = Drawn(self.block, [stage.own.drawn for stage in self._drawing])
            self.state.block = self.blocks.restart(networks, world_keys, drawn, self.slot).block
            self._begin()

    def _change(self, scenarios: dict[int, Scenario]) -> None:
        if changed := {index: one for index, one in scenarios.items() if one is not self.scenarios[index]}:
            old = self.scenarios
            networks, rows = np.array(list(changed)), ScenarioRows(list(changed.values()))
            # Should this be cut short, the next reset must not take them for unchanged.
            self.scenarios = [None if index in changed else one for index, one in enumerate(old)]
            self.tune(self.cells_of(networks), rows)
            self.blocks.tune(networks, rows)
            self.scenarios = [changed.get(index, one) for index, one in enumerate(old)]

    def reprice(self, changed: Callable[[Scenario], Scenario]) -> None:
        """Give the running episodes their changed scenarios, which all state the same price."""
        self.scenarios = [one and changed(one) for one in self.scenarios]
        self.scenario = changed(self.scenario)
        self.params.power_price[:] = power_price(self.scenario)

    def cells_of(self, networks: np.ndarray) -> np.ndarray:
        return members(networks, self.scenario.sites)

    def advance(self) -> None:
        if self.slot >= self.block_end_slot:
            raise IndexError("The slot is outside the block that was drawn. Call reset().")
        if not self._slot.run(self.slot):
            raise TypeError("A stage's kernel must return nothing.")
        self.tick(1)

    def tick(self, slots: int) -> None:
        """Move the clock past slots that a program has run, at most to `block_end_slot`."""
        self.slot += slots
        if RUNNING:  # the test alone is quicker than an empty loop
            for meter in RUNNING:
                meter.slots += slots * self.networks
        if self.slot == self.block_end_slot:
            self._load(self.blocks.take(self.slot))

    def _load(self, drawn: Drawn) -> None:
        self.state.block = block = drawn.block
        for stage, own in zip(self._drawing, drawn.by_stage, strict=True):
            stage.load(self.state, own)
        self.block_end_slot = block.first_slot + len(block.gain)
        self._begin()

    def _begin(self) -> None:
        for stage in self.stages:
            stage.begin(self.state, self.slot)

    @property
    def has_started(self) -> bool:
        return self.block_end_slot > 0

    @property
    def block(self) -> Block:
        return self.state.block

    @property
    def csi(self) -> np.ndarray:
        return view_of(self.state, self.slot).csi

    def info(self) -> dict[str, np.ndarray]:
        """The arrays that hold the last slot's `info`, with a row for each cell. They are not copies."""
        info: dict[str, np.ndarray] = {}
        for stage in self.stages:
            for key in info.keys() & (own := stage.info(self.state)).keys():
                raise TypeError(f"{type(stage).__name__}: info[{key!r}] is already another stage's.")
            info |= own
        return info

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values, keys=values["keys"].copy())  # Ray and joblib hand over read-only arrays
        self._name_parts()
