"""Built-in schedulers: their decision is a kernel, so a whole run stays inside compiled code."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from ofdma_agents.core.agent import (
    Agent,
    AgentOptions,
    BuiltInAgent,
    CurvePoint,
    Progress,
    check_same_shape,
    no_progress,
)
from ofdma_agents.core.compiled_loop import Code, Scheduler, learn_nothing, own_view
from ofdma_agents.core.driver import Driver, Watcher, driver_for
from ofdma_agents.core.forms import InForm
from ofdma_agents.core.params import build_params
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import (
    ARRIVED,
    DELIVERED,
    DROPPED,
    NEVER,
    Batch,
    Cells,
    Guard,
    Tally,
    clear_tally,
    clipped_log,
    coupling_of,
    new_coupling,
    spent_budgets,
    total_objective_s,
)
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.phy.water_filling import Allocation, View
from ofdma_env.support.errors import whole_number

# A point of the learning curve for each fifth more training: evenly spaced on a logarithmic axis.
_STRETCHES_SO_FAR, _LEAST_STRETCH_SLOTS = 5, 1000
_SAVED_AS = {"arrival_pmf": "arrival_law"}  # saved arrays keep the names that their fields once had


class CompiledAgent(BuiltInAgent):
    """A built-in scheduler. It acts in an env with `action="allocation"` and `observation="dict"`.

    A subclass gives an `Options` model, a `_policy` and two inline functions:

    - `_decide(policy, params, view, allocation)` fills in the allocation of a batch of cells;
    - `_observe(policy, params, transition)` learns from one cell's slot.
    """

    action = "allocation"
    observation = "dict"
    Options: ClassVar[type[AgentOptions]] = AgentOptions
    tables: Any = ()  # a named tuple of what a learner has learned
    _sets_levels: ClassVar[bool] = True  # whether `_decide` leaves water levels in the allocation
    _uses_auction: ClassVar[bool] = False  # whether it sets nothing else, and the env's auction follows
    _look: ClassVar[Any] = own_view
    _decide: ClassVar[Any]
    _observe: ClassVar[Any] = learn_nothing

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario if self.knows_networks else scenario.lone_cell())
        if "randomize" in options:
            raise UsageError(
                "randomize: this agent's tables and settings are made for one cell. Only the deep agents, "
                "such as ppo, train on a range of cells."
            )
        self.settings: Any = self.Options(**options)
        self._guard = Guard()  # `act` shares its arrays between calls, so threads must take turns
        self._live: dict[int, tuple[float, Scheduler]] = {}  # by site: what `act` continues, and its scale
        self._last: Scheduler | None = None

    def _policy(self, cells: int) -> Any:
        """A named tuple of what the kernels need. Learned tables are shared, per-cell memory is new."""
        raise NotImplementedError

    def _after_learning(self, slots: int) -> None:
        self.trained_slots += slots

    def act(self, observation: Any) -> dict[str, np.ndarray]:
        """The action for one slot, in an env made with `action="allocation"` and `observation="dict"`.

        Args:
            observation: `csi`, the gains, shape (users, subbands); `qsi`, the packets queued, and `age`,
                the oldest one's wait in seconds, both of shape (users,).

        Returns:
            `assignment`, each subband's user or −1, and `power`, in units of the noise; both (subbands,).
        """
        view = self._view_from(observation)
        with self._guard.lock:
            allocation = self._decide_from(view)
            return {"assignment": allocation.user[0].copy(), "power": allocation.power[0].copy()}

    def _decide_from(self, view: View, site: int = 0) -> Allocation:
        """Hold the lock until the allocation has been read."""
        state = self._shown.state
        state.block.csi[0], state.block.log_csi[0] = view.csi, view.log_csi
        state.queues.length[:], state.queues.wait_slots[:] = view.qsi.ravel(), view.wait_slots.ravel()
        self._last = self._live_scheduler(site)
        self._last.deciding.run(0)
        return state.allocation

    @functools.cached_property
    def _shown(self) -> Cells:
        """Cells with one slot and no world, which hold what `act` was last shown."""
        lone = self.scenario.model_copy(update={"sites": 1, "buffer": 1})
        cells = Cells(lone, self.scenario.sites if self.is_central else 1)
        cells.state.params.power_cap[:] = lone.power_cap
        return cells

    @functools.cached_property
    def _told(self) -> Any:
        return new_coupling(self.scenario, self._shown)

    def _live_scheduler(self, site: int = 0) -> Scheduler:
        if site not in self._live or self._live[site][0] != self.power_scale:
            policy, params = self._policy(self._shown.count), build_params(self.scenario)
            scheduler = Scheduler(self._code(), policy, self._shown, params, self._told, site)
            self._live[site] = self.power_scale, scheduler
        return self._live[site][1]

    def as_levels(self) -> Agent:
        return _AsLevels(self, "levels")

    def update(self, observation: Any, info: dict[str, Any]) -> None:
        """Learn from one slot of your own loop.

        Args:
            observation: What `env.step` returned for the last action of `act`.
            info: The `info` of that step.
        """
        if self._last is None:
            raise UsageError("update() must follow act() and env.step().")
        with self._guard.lock:
            self._last, state = None, self._shown.state
            arrived, dropped = (self._per_user(name, info[name]) for name in ("arrived", "dropped"))
            next_length = self._view_from(observation).qsi[0]
            delivered = state.queues.length + arrived - dropped - next_length
            state.outcome.packets[[ARRIVED, DELIVERED, DROPPED]] = arrived, delivered, dropped
            state.queues.length[:] = next_length
            if type(self)._observe is not learn_nothing:
                self._live_scheduler().learning.run(0)
        self._after_learning(1)

    def learn(self, slots: int, seed: int = 0, progress: Progress = no_progress) -> None:
        """Learn online, in compiled code, from one long episode.

        Args:
            slots: How many more slots to learn from.
            seed: The episode is that of `env.reset(seed=seed)`, with no time limit.
            progress: Called now and then with the number of slots done since its last call.
        """
        remaining = whole_number("slots", slots, least=0)
        batch = Batch(self.scenario, 1, tally_from_slot=0)
        batch.keys[0] = key_from_seed(seed)
        batch.reset()
        self._live = {}
        while remaining:
            stretch = min(remaining, max(_LEAST_STRETCH_SLOTS, self.trained_slots // _STRETCHES_SO_FAR))
            scheduler, before = self._scheduler(batch), self.trained_slots
            try:
                for count in scheduler.play(batch, stretch, learns=True):
                    self._after_learning(count)
                    progress(count)
            finally:
                self.trained_slots = before + int(scheduler.own.learned_slots[0])
            self.curve.append(self._take_point(batch.tally, stretch))
            remaining -= stretch

    def _take_point(self, tally: Tally, slots: int) -> CurvePoint:
        objective_s = total_objective_s(tally, self.scenario) / slots
        power_ratio = spent_budgets(tally, self.scenario, slots)
        clear_tally(tally)
        return CurvePoint(self.trained_slots, objective_s, power_ratio)

    def _scheduler(self, batch: Batch, policy: Any = None) -> Scheduler:
        check_same_shape(dict(self.scenario), batch.scenario)  # the kernels index its tables by the batch
        policy = self._policy(batch.count) if policy is None else policy
        return Scheduler(self._code(), policy, batch, build_params(batch.scenario), coupling_of(batch))

    def _arrays(self) -> dict[str, np.ndarray]:
        return dict(_named_arrays(self.tables))

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        for name, table in _named_arrays(self.tables):
            if (arrays[name].shape, arrays[name].dtype) != (table.shape, table.dtype):
                raise ValueError(f"{name} has the wrong shape or type")
            table[...] = arrays[name]

    @classmethod
    def _code(cls) -> Code:
        return Code(cls._look, cls._decide, cls._observe, cls._uses_auction)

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
        if (
            np.shape(values) != (self.scenario.users,)
            or not 0 <= np.min(values) <= np.max(values) < NEVER / 2
        ):
            raise UsageError(
                f"{name} must be {self.scenario.users} finite values of at least 0, not {values!r:.80}."
            )
        return np.array(values, np.int64)


class _AsLevels(InForm):
    agent: CompiledAgent

    def act(self, observation: Any) -> np.ndarray:
        with self.agent._guard.lock:
            self.agent.act(observation)
            return self.actions.nearest(self.agent._shown.state.allocation)[0]


class _KernelDriver(Driver):
    """Stays in compiled code, where the kernels apply `power_scale` themselves."""

    agent: CompiledAgent
    has_levels = True

    @property
    def sets_levels(self) -> bool:
        return self.agent._sets_levels

    def decider(self, batch: Batch) -> Callable[[], Any]:
        deciding = self.agent._scheduler(batch).deciding
        return lambda: deciding.run(batch.slot)

    def play(self, batch: Batch, slots: int, watch: Watcher | None = None) -> None:
        for _ in self.agent._scheduler(batch).play(batch, slots, watch=watch):
            pass


@driver_for.register
def _driver(agent: CompiledAgent) -> Driver:
    """The kernel would pass over a subclass's own way to act."""
    owner = next(kind for kind in type(agent).__mro__ if "act" in vars(kind))
    acts_by_kernel = (
        owner.__module__.startswith("ofdma_agents.") and type(agent).batch_actor is Agent.batch_actor
    )
    return _KernelDriver(agent) if acts_by_kernel else Driver(agent)


def _named_arrays(tables: Any, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in zip(getattr(tables, "_fields", ()), tables, strict=True):
        if isinstance(value, np.ndarray):
            yield prefix + _SAVED_AS.get(name, name), value
        elif isinstance(value, tuple):
            yield from _named_arrays(value, f"{prefix}{name}.")
