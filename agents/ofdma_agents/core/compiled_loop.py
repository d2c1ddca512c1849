"""The loop that runs a built-in scheduler and the simulator together, a block of slots to a call."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.agent import Progress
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
    kernel,
    view_of,
)


class Transition(NamedTuple):
    """One slot of one cell, as a learner sees it. The last four are per user."""

    seen: View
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
def compile_kernels(decide_inline: Any, observe_inline: Any) -> Kernels:
    def decide(policy: Any, params: Params, view: View, allocation: Allocation) -> None:
        decide_inline(policy, params, view, allocation)

    def observe(policy: Any, params: Params, transition: Transition) -> None:
        observe_inline(policy, params, transition)

    def run(handle: Handle, owned: Any, log: SlotLog, slots: int, learning: bool, qsi: np.ndarray) -> None:
        state = handle.value
        policy, log, qsi = borrowed((owned, log, qsi))
        for slot in range(log.first_slot, log.first_slot + slots):
            view = view_of(state, slot)
            decide_inline(policy, state.params, view, state.allocation)
            for k in range(qsi.size):
                qsi[k] = state.queues.length[k]
            _advance_and_log(state, slot, log)
            if learning:
                arrived, dropped = state.outcome.packets[ARRIVED], state.outcome.packets[DROPPED]
                transition = Transition(view, state.allocation, qsi, state.queues.length, arrived, dropped)
                observe_inline(policy, state.params, transition)

    functions: tuple[Any, ...] = (decide, observe, run)
    for function in functions:
        # A cache file each: workers that compile at once would garble a shared index.
        function.__qualname__ = f"{decide_inline.__module__}.{decide_inline.__name__}.{function.__name__}"
    return Kernels(*map(kernel, functions))


def run_compiled(
    kernels: Kernels,
    policy: Any,
    batch: Batch,
    slots: int,
    *,
    watch: Watcher | None = None,
    on_learned: Progress | None = None,
) -> None:
    """With `on_learned` the policy learns too, from a batch of one cell."""
    qsi, end = np.zeros(batch.scenario.users, np.int64), batch.slot + slots
    while batch.slot < end:
        count = min(end, batch.block_end_slot) - batch.slot
        log = _new_log(batch, count if watch else 0)
        kernels.run(batch.handle, policy, log, count, on_learned is not None, qsi)
        batch.tick(count)
        if watch:
            watch(log)
        if on_learned:
            on_learned(count)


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
