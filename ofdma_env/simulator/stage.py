"""What a stage of the slot is, and the cells that it works on."""

import zlib
from typing import Any, TypeVar

import numpy as np

from ofdma_env.channels.base import GainSource
from ofdma_env.jit.kernels import Kernel
from ofdma_env.jit.program import Program
from ofdma_env.jit.tables import Constant, Table
from ofdma_env.phy.auction import VECTOR_LENGTH
from ofdma_env.scenarios.operating_point import power_prices
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.state import new_state
from ofdma_env.simulator.tally import NEVER

T = TypeVar("T")


class Cells:
    """The state of `count` cells, `scenario.sites` in a row for each of `networks`, and their stages.

    They are of the kind of `scenario`, and each network has its own numbers. A lone cell is a network of one.
    """

    def __init__(self, scenario: Scenario, networks: int, tally_from_slot: int = NEVER) -> None:
        self.scenario, self.networks, self.count = scenario, networks, networks * scenario.sites
        self.state: Any = Table(new_state(scenario, self.count, tally_from_slot))
        self.has_details = False  # those of `info="full"`
        self.stages: list[Stage] = []

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        """Give these cells, which form whole networks, the numbers of their rows."""
        for name, array in self.state.params._asdict().items():
            values = power_prices(rows) if name == "power_price" else getattr(rows, name)
            array.reshape(self.count, -1)[cells] = rows.spread(values, cells)

    @property
    def has_short_loops(self) -> bool:
        """Whether there are many cells, and too few subbands to fill a vector."""
        return self.scenario.subbands < VECTOR_LENGTH <= self.count

    @property
    def shape(self) -> tuple[int, int, int]:
        """Cells, users and subbands. With short loops, it pays to compile the busiest for these sizes."""
        users, subbands = self.scenario.users, self.scenario.subbands
        kind = Constant if self.has_short_loops else int
        return self.count, kind(users), kind(subbands)

    def stage(self, kind: type[T]) -> T:
        return next(stage for stage in self.stages if isinstance(stage, kind))

    def program(self, *steps: Any, then: Any = ()) -> Program:
        return Program(steps, self.state, then)


class Stage:
    """One step of a slot: a `kernel` of (own, state, slot), and what it needs around it.

    `own` is a `Table` of the stage's own arrays, which `__init__` makes. A stage keeps no other array that
    its kernel touches, and does not keep `cells`.
    """

    kernel: Kernel
    own: Any = None
    is_ahead = False  # whether its kernel is given the number of the next slot

    @staticmethod
    def is_used(cells: Cells) -> bool:
        """A stage that is not used is neither compiled nor run."""
        return True

    def __init__(self, cells: Cells) -> None:
        pass

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        """Take the numbers of these cells' scenarios, at first and whenever they change."""

    def reset(self, cells: np.ndarray) -> None:
        """These cells begin an episode."""

    def source(self, cells: Cells) -> GainSource | None:
        """Its random draws, which become part of the world. `own.drawn` has those of the block."""
        return None

    @property
    def stream(self) -> int:
        """Which child of a cell's key those draws follow from."""
        return zlib.crc32(type(self).__name__.encode())

    def load(self, state: Any, drawn: np.ndarray) -> None:
        """A new block begins. `drawn` has the shape (slots, cells, …)."""
        self.own.drawn = drawn

    def begin(self, state: Any, slot: int) -> None:
        """This slot's gains have just been drawn, for a new block or for cells that were reset."""

    def info(self, state: Any) -> dict[str, np.ndarray]:
        """Its keys of `info`: arrays that its kernel keeps up to date, with a row for each cell."""
        return {}

    def check(self, state: Any, has_source: bool) -> None:
        """Name the slips in a new stage that would otherwise give wrong numbers, or an obscure error."""
        info, again = self.info(state), self.info(state)
        faults = {
            "`kernel` must be marked @kernel": not isinstance(self.kernel, Kernel),
            "`own` must be a Table": not isinstance(self.own, Table | None),
            "`own.drawn` and `source` go together": hasattr(self.own, "drawn") != has_source,
            "`info` must return arrays that its kernel writes, and no copies": not all(
                np.may_share_memory(info[key], again[key]) for key in info
            ),
        }
        for fault in filter(faults.get, faults):
            raise TypeError(f"{type(self).__name__}: its {fault}.")
