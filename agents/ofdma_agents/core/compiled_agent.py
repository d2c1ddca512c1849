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
from ofdma_agents.core.drops import learn_online, trial_batch
from ofdma_agents.core.forms import InForm
from ofdma_agents.core.params import build_params
from ofdma_agents.core.station import show_station, station_spaces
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
    auction,
    clear_tally,
    clipped_log,
    coupling_of,
    grant_at_equal_power,
    new_coupling,
    spent_budgets,
    total_objective_s,
)
from ofdma_env.jit.program import Step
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
    margin_db = 0.0  # of every block on the 5G link
    _sets_levels: ClassVar[bool] = True  # whether `_decide` leaves water levels in the allocation
    _uses_auction: ClassVar[bool] = False  # whether it sets nothing else, and the env's auction follows
    _sets_priorities: ClassVar[bool] = False  # whether on the 5G link it only ranks users, at equal power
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
                the oldest one's wait in seconds, both of shape (users,). On the 5G link, all that it adds.

        Returns:
            `assignment`, each subband's user or −1, and `power`, in units of the noise; both (subbands,).
            On the 5G link also `margin_db`, shape (users,).
        """
        view = self._view_from(observation)
        with self._guard.lock:
            margins = self._show_station(observation, view)
            allocation = self._decide_from(view)
            return {"assignment": allocation.user[0].copy(), "power": allocation.power[0].copy()} | margins

    def _show_station(self, observation: Any, view: View) -> dict[str, np.ndarray]:
        """Returns what the 5G link adds to the action."""
        if self.scenario.is_nr:
            show_station(self._shown, self._station_spaces, observation, view)
            return {"margin_db": np.full(self.scenario.users, self.margin_db)}
        if "resent_user" in observation:
            raise UsageError("This observation is of the 5G link. Make the agent for that scenario.")
        return {}

    @functools.cached_property
    def _station_spaces(self) -> dict[str, Any]:
        return station_spaces(self._shown)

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
        cells.state.params.power_budget[:] = lone.power_budget
        return cells

    @functools.cached_property
    def _told(self) -> Any:
        return new_coupling(self.scenario, self._shown)

    def _live_scheduler(self, site: int = 0) -> Scheduler:
        if site not in self._live or self._live[site][0] != self.power_scale:
            policy = self._policy(self._shown.count)
            params = build_params(self.scenario, self._shown.state.station)
            scheduler = Scheduler(self._code(self.margin_db), policy, self._shown, params, self._told, site)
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
            seed: The episode is that of `env.reset(seed=seed)`, with no time limit. In a deployment it
                starts anew every 6,000 slots, so that it meets many drops.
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
                for count in learn_online(scheduler, batch, stretch):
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

    def _try(
        self, new_policy: Callable[[int], Any], margin_db: float, world: np.uint64, slots: int
    ) -> tuple[Tally, int]:
        """The totals of a frozen policy, in one episode or in a deployment's many, and its slots."""
        batch = trial_batch(self.scenario, world, slots)
        scheduler = self._scheduler(batch, new_policy(batch.count), margin_db)
        for _ in scheduler.play(batch, slots // batch.networks):
            pass
        self.trained_slots += slots
        return batch.tally, slots - slots % batch.networks

    def _scheduler(self, batch: Batch, policy: Any = None, margin_db: float | None = None) -> Scheduler:
        check_same_shape(dict(self.scenario), batch.scenario)  # the kernels index its tables by the batch
        policy = self._policy(batch.count) if policy is None else policy
        code = self._code(self.margin_db if margin_db is None else margin_db)
        params = build_params(batch.scenario, batch.state.station)
        return Scheduler(code, policy, batch, params, coupling_of(batch))

    def _arrays(self) -> dict[str, np.ndarray]:
        return dict(_named_arrays(self.tables))

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        for name, table in _named_arrays(self.tables):
            if (arrays[name].shape, arrays[name].dtype) != (table.shape, table.dtype):
                raise ValueError(f"{name} has the wrong shape or type")
            table[...] = arrays[name]

    def _code(self, margin_db: float) -> Code:
        kind, follows = type(self), auction if self._uses_auction else None
        if self._sets_priorities and self.scenario.is_nr:
            follows = functools.partial(_at_equal_power, self.power_scale)  # type: ignore[assignment]
        return Code(kind._look, kind._decide, kind._observe, follows, margin_db)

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


def _at_equal_power(power_scale: float, cells: Cells) -> list[Step]:
    return [grant_at_equal_power(cells, power_scale)]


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
        return self.agent._sets_levels or (self.agent._sets_priorities and self.agent.scenario.is_nr)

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
