"""A built-in scheduler as steps before and after the simulator's own, a block of slots to a call."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.driver import SlotLog, Watcher
from ofdma_agents.core.params import Params
from ofdma_env.engine import ARRIVED, DROPPED, Batch, Cells, State, queued_before, view_of
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import fill
from ofdma_env.jit.primitives import flat
from ofdma_env.jit.program import Program, Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.water_filling import Allocation, View


class Transition(NamedTuple):
    """One slot of one cell or network, as a learner sees it. The last four are per user."""

    seen: Any  # a View, or what else the scheduler decided from
    allocation: Allocation
    qsi: np.ndarray  # before the slot
    next_qsi: np.ndarray
    arrived: np.ndarray
    dropped: np.ndarray


class Scheduling(NamedTuple):
    policy: Any
    params: Params
    coupling: Any  # what the sites of a network tell each other
    first_site: int  # that of the first cell; the others follow in turn
    asked: Any  # (cells, subbands) its powers before a slot's limit cut them; None if nothing does
    qsi: np.ndarray  # scratch
    learned_slots: np.ndarray  # (1,) counted by the kernel, so that no interrupt comes in between


@inline
def own_view(own: Scheduling, state: State, slot: int) -> View:
    return view_of(state, slot)


class Code(NamedTuple):
    """A scheduler's inline functions. `look` gives what the other two see of a slot."""

    look: Callable[..., Any]
    decide: Callable[..., None]
    observe: Callable[..., None]
    auction: Callable[[Cells], list[Step]] | None  # what follows, if `decide` sets only the levels
    margin_db: float


@functools.cache
def _kernels(look: Any, decide: Any, observe: Any) -> tuple[Any, Any]:
    def deciding(own: Scheduling, state: State, slot: int) -> None:
        decide(own.policy, own.params, look(own, state, slot), state.allocation)
        _note_powers(own.asked, state.allocation)

    def learning(own: Scheduling, state: State, slot: int) -> None:
        for k in range(own.qsi.size):
            own.qsi[k] = queued_before(state, k)
        counts = own.qsi, state.queues.length, state.outcome.packets[ARRIVED], state.outcome.packets[DROPPED]
        given = state.allocation
        allocation = Allocation(given.user, _as_asked(own.asked, given.power), given.level)
        observe(own.policy, own.params, Transition(look(own, state, slot), allocation, *counts))
        own.learned_slots[0] += 1

    return kernel(deciding), kernel(learning)


@inline
def _note_powers(asked: Any, allocation: Allocation) -> None:
    if asked is not None:
        for i in range(asked.size):
            flat(asked)[i] = flat(allocation.power)[i]


@inline
def _as_asked(asked: Any, power: np.ndarray) -> np.ndarray:
    """A learner that saw only cut powers would never find its price too low."""
    if asked is None:
        return power
    return asked


class _Margin(NamedTuple):
    decibels: float


@kernel
def _set_margins(own: _Margin, state: State, slot: int) -> None:
    fill(flat(state.station.margin_db), own.decibels)


@inline
def learn_nothing(policy: Any, params: Params, transition: Transition) -> None:
    """The `observe` of a scheduler that does not learn."""


class Scheduler:
    """A policy at work in some cells. It can learn if they are one cell or one network."""

    def __init__(
        self, code: Code, policy: Any, cells: Cells, params: Params, coupling: Any, first_site: int = 0
    ) -> None:
        self._code, self._cells = code, cells
        is_cut = cells.scenario.power_limit == "slot" and code.auction is None
        asked = np.zeros_like(cells.state.allocation.power) if is_cut else None
        counts = np.zeros(cells.state.queues.length.size, np.int64), np.zeros(1, np.int64)
        self.own: Any = Table(Scheduling(policy, params, coupling, first_site, asked, *counts))

    def _steps(self) -> tuple[list[Step], Step]:
        deciding, learning = (Step(one, self.own) for one in _kernels(*self._code[:3]))
        margins = [Step(_set_margins, Table(_Margin(self._code.margin_db)))] * self._cells.scenario.is_nr
        return [
            *margins,
            deciding,
            *(self._code.auction(self._cells) if self._code.auction else ()),
        ], learning

    @functools.cached_property
    def deciding(self) -> Program:
        return self._cells.program(*self._steps()[0])

    @functools.cached_property
    def learning(self) -> Program:
        return self._cells.program(self._steps()[1])

    def play(
        self, batch: Batch, slots: int, learns: bool = False, watch: Watcher | None = None
    ) -> Iterator[int]:
        """Yields the length of each block once it is run."""
        (deciding, learning), end, log = self._steps(), batch.slot + slots, Table(_Log(_new_log(batch, 0)))
        after = [learning] * learns + [Step(_write_log, log)] * bool(watch)
        program = batch.program(*deciding, *batch.stages, *after)
        while batch.slot < end:
            count = min(end, batch.block_end_slot) - batch.slot
            if watch:
                log.rows = _new_log(batch, count)
            program.run(batch.slot, count)
            batch.tick(count)
            if watch:
                watch(log.rows)
            yield count

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not isinstance(value, Program)}


class _Log(NamedTuple):
    rows: SlotLog


def _new_log(batch: Batch, slots: int) -> SlotLog:
    shape = slots, batch.queues.length.size
    return SlotLog(batch.slot, np.empty(shape, np.int64), np.empty(shape), np.empty((slots, batch.count)))


@kernel
def _write_log(own: _Log, state: State, slot: int) -> None:
    log, row = own.rows, slot - own.rows.first_slot
    for i in range(log.qsi.shape[1]):
        log.qsi[row, i], log.offered_bits[row, i] = queued_before(state, i), state.outcome.offered_bits[i]
    for cell in range(log.power.shape[1]):
        log.power[row, cell] = state.outcome.power[cell]
