"""Built-in schedulers: their decision is a kernel, so a whole run stays inside compiled code."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ofdma_agents.core.agent import Agent, CurvePoint, Progress, SlotLog, Watcher, no_progress
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import (
    ARRIVED,
    DROPPED,
    Allocation,
    Cells,
    Handle,
    Rules,
    Settings,
    State,
    View,
    advance,
    borrowed,
    build_rules,
    clear_tally,
    clipped_log,
    inline,
    kernel,
    key_from_seed,
    new_allocation,
    total_objective_s,
    view_of,
    whole_number,
)

_LEAST_STRETCH_SLOTS = 1000  # between points of the learning curve


class Transition(NamedTuple):
    """One slot of one cell, as a learner sees it. The last four are per user."""

    seen: View
    allocation: Allocation
    qsi: np.ndarray  # before the slot
    next_qsi: np.ndarray
    arrived: np.ndarray
    dropped: np.ndarray


@inline
def learn_nothing(policy: Any, rules: Rules, step: Transition) -> None:
    """The `observe` of a scheduler that does not learn."""


class CompiledAgent(Agent):
    """A subclass gives an `Options` model, a `_policy` and two inline functions:

    - `_decide(policy, rules, view, allocation)` fills in the allocation of a batch of cells;
    - `_observe(policy, rules, transition)` learns from one cell's slot.
    """

    action = "allocation"
    observation = "dict"
    Options: ClassVar[type[Settings]] = Settings
    tables: Any = ()  # a named tuple of what a learner has learned
    _decide: ClassVar[Any]
    _observe: ClassVar[Any] = learn_nothing

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario)
        self.settings: Any = self.Options(**options)
        self._rules = build_rules(scenario)
        self._live: tuple[float, Any] | None = None  # the policy that `act` continues, and its scale
        self._last: tuple[View, Allocation] | None = None

    def _policy(self, cells: int) -> Any:
        """A named tuple of what the kernels need. Learned tables are shared, per-cell memory is new."""
        raise NotImplementedError

    def _after_learning(self, slots: int) -> None:
        self.trained_slots += slots

    def act(self, observation: Any) -> dict[str, np.ndarray]:
        view = self._view_from(observation)
        allocation = new_allocation(1, self.scenario.users, self.scenario.subbands)
        self._kernels().decide(self._live_policy(), self._rules, view, allocation)
        self._last = view, allocation
        return {"assignment": allocation.user[0].copy(), "power": allocation.power[0].copy()}

    def update(self, observation: Any, info: dict[str, Any]) -> None:
        """Learn from what `env.step` returned for the last action of `act`."""
        if self._last is None:
            raise UsageError("update() must follow act() and env.step().")
        (view, allocation), self._last = self._last, None
        counts = (self._per_user(name, info[name]) for name in ("arrived", "dropped"))
        step = Transition(view, allocation, view.qsi[0], self._view_from(observation).qsi[0], *counts)
        self._kernels().observe(self._live_policy(), self._rules, step)
        self._after_learning(1)

    def learn(self, slots: int, seed: int = 0, progress: Progress = no_progress) -> None:
        """Learn online from one sample path: that of `env.reset(seed=seed)`, with no time limit."""
        remaining = whole_number("slots", slots, least=0)
        cells = Cells(self.scenario, 1, tally_from_slot=0)
        cells.keys[0] = key_from_seed(seed)
        cells.reset()
        self._live = None
        while remaining:
            stretch, tally = min(remaining, max(_LEAST_STRETCH_SLOTS, self.trained_slots // 5)), cells.tally
            self._run(cells, stretch, True, progress)
            power_ratio = float(tally.power[0]) / stretch / self.scenario.power_budget
            objective_s = total_objective_s(tally, self.scenario) / stretch
            self.curve.append(CurvePoint(self.trained_slots, objective_s, power_ratio))
            clear_tally(tally)
            remaining -= stretch

    def _arrays(self) -> dict[str, np.ndarray]:
        return dict(_named_arrays(self.tables))

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        for name, table in _named_arrays(self.tables):
            if (arrays[name].shape, arrays[name].dtype) != (table.shape, table.dtype):
                raise ValueError(f"{name} has the wrong shape or type")
            table[...] = arrays[name]

    @property
    def _has_levels(self) -> bool:
        return self._acts_by_kernel or super()._has_levels

    @property
    def _acts_by_kernel(self) -> bool:
        """False for a subclass with its own way to act, which the kernel would pass over."""
        return (type(self).act, type(self).batch_actor) == (CompiledAgent.act, Agent.batch_actor)

    def _play(self, cells: Cells, slots: int, watch: Watcher | None = None) -> None:
        if self._acts_by_kernel:
            self._run(cells, slots, False, no_progress, watch)
        else:
            super()._play(cells, slots, watch)

    def _decider(self, cells: Cells) -> Callable[[], None]:
        if not self._acts_by_kernel:
            return super()._decider(cells)
        policy, decide = self._policy(cells.count), self._kernels().decide
        return lambda: decide(policy, cells.rules, cells.view, cells.allocation)

    def _run(
        self, cells: Cells, slots: int, learning: bool, progress: Progress, watch: Watcher | None = None
    ) -> None:
        policy, run = self._policy(cells.count), self._kernels().run
        qsi = np.zeros(self.scenario.users, np.int64)
        end = cells.slot + slots
        while cells.slot < end:
            count = min(end, cells.block_end_slot) - cells.slot
            log = _new_log(cells, count if watch else 0)
            run(cells.handle, policy, log, count, learning, qsi)
            cells.tick(count)
            if watch:
                watch(log)
            if learning:
                self._after_learning(count)
            progress(count)

    def _kernels(self) -> "_Kernels":
        return _compile(type(self)._decide, type(self)._observe)

    def _live_policy(self) -> Any:
        if self._live is None or self._live[0] != self.power_scale:
            self._live = self.power_scale, self._policy(1)
        return self._live[1]

    def _view_from(self, observation: Any) -> View:
        scenario = self.scenario
        if not isinstance(observation, dict):
            raise UsageError("This agent needs an env made with observation='dict', action='allocation'.")
        csi = np.array(observation["csi"], np.float32, order="C")[None]
        if csi.shape[1:] != (scenario.users, scenario.subbands) or np.isnan(csi).any():
            raise UsageError(
                f"csi must be {scenario.users} × {scenario.subbands} numbers, as in the scenario."
            )
        qsi = self._per_user("qsi", observation["qsi"])
        if qsi.max() > scenario.buffer:
            raise UsageError(f"qsi of {qsi.max()} is past this agent's buffer of {scenario.buffer}.")
        wait_slots = self._per_user("age", np.rint(np.divide(observation["age"], scenario.slot_s)))
        return View(csi, clipped_log(csi), qsi[None], wait_slots[None])

    def _per_user(self, name: str, values: Any) -> np.ndarray:
        # Kernels index tables with these, unchecked.
        if np.shape(values) != (self.scenario.users,) or not np.min(values) >= 0:
            raise UsageError(
                f"{name} must be {self.scenario.users} values of at least 0, not {values!r:.80}."
            )
        return np.array(values, np.int64)


def _new_log(cells: Cells, slots: int) -> SlotLog:
    shape = slots, cells.queues.length.size
    return SlotLog(cells.slot, np.empty(shape, np.int64), np.empty(shape), np.empty((slots, cells.count)))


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


def _named_arrays(tables: Any, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in zip(getattr(tables, "_fields", ()), tables, strict=True):
        if isinstance(value, np.ndarray):
            yield prefix + name, value
        elif isinstance(value, tuple):
            yield from _named_arrays(value, f"{prefix}{name}.")


class _Kernels(NamedTuple):
    decide: Callable[..., None]
    observe: Callable[..., None]
    run: Callable[..., None]


@functools.cache
def _compile(decide_inline: Any, observe_inline: Any) -> _Kernels:
    def decide(policy: Any, rules: Rules, view: View, allocation: Allocation) -> None:
        decide_inline(policy, rules, view, allocation)

    def observe(policy: Any, rules: Rules, step: Transition) -> None:
        observe_inline(policy, rules, step)

    def run(handle: Handle, owned: Any, log: SlotLog, slots: int, learning: bool, qsi: np.ndarray) -> None:
        state = handle.value
        policy, log, qsi = borrowed((owned, log, qsi))
        for slot in range(log.first_slot, log.first_slot + slots):
            view = view_of(state, slot)
            decide_inline(policy, state.rules, view, state.allocation)
            for k in range(qsi.size):
                qsi[k] = state.queues.length[k]
            _advance_and_log(state, slot, log)
            if learning:
                arrived, dropped = state.outcome.packets[ARRIVED], state.outcome.packets[DROPPED]
                step = Transition(view, state.allocation, qsi, state.queues.length, arrived, dropped)
                observe_inline(policy, state.rules, step)

    functions: tuple[Any, ...] = (decide, observe, run)
    for function in functions:
        # A cache file each: workers that compile at once would garble a shared index.
        function.__qualname__ = f"{decide_inline.__module__}.{decide_inline.__name__}.{function.__name__}"
    return _Kernels(*map(kernel, functions))
