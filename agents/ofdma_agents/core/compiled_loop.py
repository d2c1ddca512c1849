"""The loop that runs a built-in scheduler and the simulator together, a block of slots to a call."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from ofdma_agents.core.driver import SlotLog, Watcher
from ofdma_env.engine import (
    ARRIVED,
    DROPPED,
    Allocation,
    Batch,
    Handle,
    Params,
    State,
    View,
    advance,
    borrowed,
    inline,
    is_ours,
    kernel,
    view_of,
)


class Transition(NamedTuple):
    """One slot of one cell or network, as a learner sees it. The last four are per user."""

    seen: Any  # a View, or what else the scheduler decided from
    allocation: Allocation
    qsi: np.ndarray  # before the slot
    next_qsi: np.ndarray
    arrived: np.ndarray
    dropped: np.ndarray


@inline
def learn_nothing(policy: Any, params: Params, transition: Transition) -> None:
    """The `observe` of a scheduler that does not learn."""


class Kernels(NamedTuple):
    decide: Callable[..., None]
    observe: Callable[..., None]
    run: Callable[..., None]


@functools.cache
def compile_kernels(decide_inline: Any, observe_inline: Any, look: Any = view_of) -> Kernels:
    """`look` gives what `decide_inline` sees of a slot."""

    def decide(policy: Any, params: Params, view: View, allocation: Allocation) -> None:
        decide_inline(policy, params, view, allocation)

    def observe(policy: Any, params: Params, transition: Transition) -> None:
        observe_inline(policy, params, transition)

    def run(
        handle: Handle, owned: Any, log: SlotLog, slots: int, learned: np.ndarray, qsi: np.ndarray
    ) -> None:
        state, learning = borrowed(handle.value), learned.size > 0
        policy, log, qsi = borrowed((owned, log, qsi))
        for slot in range(log.first_slot, log.first_slot + slots):
            view = look(state, slot)
            decide_inline(policy, state.params, view, state.allocation)
            for k in range(qsi.size):
                qsi[k] = state.queues.length[k]
            _advance_and_log(state, slot, log)
            if learning:
                arrived, dropped = state.outcome.packets[ARRIVED], state.outcome.packets[DROPPED]
                transition = Transition(view, state.allocation, qsi, state.queues.length, arrived, dropped)
                observe_inline(policy, state.params, transition)
        if learning:
            learned[0] += slots

    # The cache knows a kernel by its name, and keeps none that has a part from outside our packages.
    parts = sorted((decide_inline, observe_inline), key=is_ours)
    for function in cast(Any, (decide, observe, run)):
        function.__module__ = parts[0].__module__
        function.__qualname__ = ".".join(
            [*(f"{one.__module__}.{one.__name__}" for one in parts), function.__name__]
        )
    # `act` shares its scratch between calls, so two threads must not be in it at once.
    return Kernels(kernel(decide, holds_gil=True), kernel(observe, holds_gil=True), kernel(run))


def run_compiled(
    kernels: Kernels,
    policy: Any,
    batch: Batch,
    slots: int,
    *,
    watch: Watcher | None = None,
    learned: np.ndarray | None = None,
) -> Iterator[int]:
    """Yields the length of each block once it is run.

    With `learned` the policy learns too, from a batch of one cell or network. The kernel itself adds the
    slots to `learned[0]`, so that no interrupt comes between the learning and its count.
    """
    qsi, end = np.zeros(batch.scenario.sites * batch.scenario.users, np.int64), batch.slot + slots
    learned = np.zeros(0, np.int64) if learned is None else learned
    while batch.slot < end:
        count = min(end, batch.block_end_slot) - batch.slot
        log = _new_log(batch, count if watch else 0)
        kernels.run(batch.handle, policy, log, count, learned, qsi)
        batch.tick(count)
        if watch:
            watch(log)
        yield count


def _new_log(batch: Batch, slots: int) -> SlotLog:
    shape = slots, batch.queues.length.size
    return SlotLog(batch.slot, np.empty(shape, np.int64), np.empty(shape), np.empty((slots, batch.count)))


@inline
def _advance_and_log(state: State, slot: int, log: SlotLog) -> None:
    row, is_logged = slot - log.first_slot, len(log.qsi) > 0
    for i in range(log.qsi.shape[1] * is_logged):
        log.qsi[row, i] = state.queues.length[i]
    advance(state, slot)
    for i in range(log.qsi.shape[1] * is_logged):
        log.offered_bits[row, i] = state.outcome.offered_bits[i]
    for cell in range(log.power.shape[1] * is_logged):
        log.power[row, cell] = state.outcome.power[cell]
