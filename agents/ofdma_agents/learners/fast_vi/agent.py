"""The agent `fast-vi`: its options, and the layout of its tables."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.core.compiled_loop import Kernels, compile_kernels
from ofdma_agents.core.price import new_price
from ofdma_agents.learners.base import MAX_ENTRIES, PotentialLearner, check_entries
from ofdma_agents.learners.fast_vi import joint, per_user_learning
from ofdma_agents.learners.fast_vi.per_user_acting import new_actor
from ofdma_agents.learners.fast_vi.per_user_learning import sweep_periods
from ofdma_agents.learners.fast_vi.tables import LEAST_STEP, Tables
from ofdma_agents.mdp.departures import MAX_USERS
from ofdma_agents.mdp.joint_states import check_states, count_states, queue_lengths
from ofdma_agents.mdp.user_states import (
    FULLNESSES,
    MOST_LOADS,
    MOST_STAGES,
    MOST_WAITS,
    Shape,
    new_shape,
    user_states,
)
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import Whole

MAX_JOINT_STATES = 3_000  # each slot sweeps them all
# The default training, by the most entries that a slot sweeps. Tables by load have more to learn.
_TRAINING_SLOTS = {1_000: 100_000, np.inf: 20_000}
_TRAINING_SLOTS_BY_LOAD = {300: 300_000, 1_500: 100_000, np.inf: 20_000}


class FastVI(PotentialLearner):
    """`fast-vi`: learns every queue state from every slot.

    It knows the cost, the link, the deadlines and the packets' sizes, and learns the arrivals, the fading
    and the price of power. No step size decays to 0, so it follows a cell that changes.

    Options:
        table: "joint", "per-user", or "auto" for a joint one up to three users and 3,000 states, unless
            there are deadlines and `packet_detail` is on.
        load_bins: How many levels of the other users' backlog a per-user table tells apart (16).
        packet_detail: Whether per-user tables use deadlines and fixed sizes (true).
        refine: Whether each slot's allocation from per-user tables is improved by a search (true).
        memory_slots: For how many slots it remembers arrivals (30,000).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("fast-vi", "two-users")
        >>> agent.learn(1_000, seed=0)
        >>> bool(agent.potential[0, 0] == 0 < agent.potential[5, 5])
        True
    """

    class Options(AgentOptions):
        table: Literal["auto", "joint", "per-user"] = "auto"
        load_bins: Annotated[Whole, Field(ge=1, le=MOST_LOADS)] = 16
        packet_detail: StrictBool = True
        refine: StrictBool = True
        memory_slots: Annotated[Whole, Field(ge=1)] = 30_000

    default_train_slots = 100_000
    _builtin_name = "fast-vi"

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self._is_joint = self._wants_joint_table()
        # Their off values are what a joint table does, and agents of format 1 have them.
        parts = options.get("load_bins", 1) != 1, options.get("packet_detail"), options.get("refine")
        if self._is_joint and any(parts):
            raise UsageError(
                "load_bins, packet_detail and refine are parts of per-user tables. Add table='per-user'."
            )
        check_entries(self.scenario, "fast-vi")
        self._lay_out(self._largest_shape())

    def _wants_joint_table(self) -> bool:
        scenario, settings = self.scenario, self.settings
        if settings.table == "auto":
            fits = scenario.users <= MAX_USERS and count_states(scenario) <= MAX_JOINT_STATES
            return fits and not (settings.packet_detail and scenario.has_deadlines)
        if settings.table == "joint":
            self._check_joint_table()
        return settings.table == "joint"

    def _check_joint_table(self) -> None:
        if self.scenario.users > MAX_USERS:
            raise UsageError(f"table='joint' takes at most {MAX_USERS} users. Use table='per-user'.")
        check_states(self.scenario, MAX_JOINT_STATES, "fast-vi's joint table", "table='per-user'")

    def _largest_shape(self) -> Shape:
        """Tables that would pass the limit give up bins of the load first, and then the detail."""
        shape = new_shape(self.scenario, self.settings.packet_detail and not self._is_joint)
        most_entries = MAX_ENTRIES // self.scenario.sites
        if user_states(self.scenario, shape).first[-1] > most_entries:
            shape = new_shape(self.scenario, has_detail=False)
        room = most_entries // (FULLNESSES * user_states(self.scenario, shape).first[-1])
        loads = 1 if self._is_joint else min(self.settings.load_bins, max(room, 1))
        return shape._replace(loads=np.array([loads]))

    def _lay_out(self, shape: Shape) -> None:
        """Start as water-filling at the budget's share, with power worth about a packet in each queue."""
        scenario, users = self.scenario, self.scenario.users
        self._states = states = user_states(scenario, shape)
        first_price = float(scenario.holding_cost_s.sum() or 1) / scenario.power_budget
        increments_s = scenario.power_share * first_price / self._packets_per_nat
        if self._is_joint:
            queued = queue_lengths(users, scenario.buffer)
            value, saving_s, swept = queued @ increments_s, (queued > 0) * increments_s, len(queued)
        else:
            user = np.repeat(np.arange(users), np.diff(states.first))
            queued = (np.arange(len(user)) - states.first[user]) % states.row[user] / shape.stages[user]
            value, saving_s = queued * increments_s[user], ((queued > 0) * increments_s[user])[:, None]
            swept = (states.block / sweep_periods(scenario, states)).sum()
        lengths = _TRAINING_SLOTS_BY_LOAD if shape.loads[0] > 1 else _TRAINING_SLOTS
        self.default_train_slots = next(slots for most, slots in lengths.items() if swept <= most)
        self.tables = Tables(
            value,
            np.array([saving_s] * 2),
            arrival_pmf=np.zeros((users, scenario.buffer + 1)),
            overflow=np.zeros(users),
            most_arrivals=np.zeros(users, np.int64),
            price=new_price(first_price, scenario.power_budget, LEAST_STEP),
            after_service=value.copy(),
            sweeps=np.zeros((users, shape.loads[0] * states.fullnesses), np.int64),
        )

    @property
    def potential(self) -> np.ndarray:
        """For per-user tables: at the commonest load, with whole packets that have not yet waited."""
        if self._is_joint:
            return self.tables.value.reshape([self.scenario.buffer + 1] * self.scenario.users).copy()
        return self._user_potentials(self.tables)

    def _user_potentials(self, tables: Tables) -> np.ndarray:
        states, lengths = self._states, np.arange(self.scenario.buffer + 1)
        starts = states.first[:-1] + tables.sweeps.argmax(axis=1) * states.block
        work = np.minimum(lengths, states.shape.packets[:, None]) * states.shape.stages[:, None]
        return tables.value[starts[:, None] + work]

    @property
    def periods(self) -> float:
        return float(self.trained_slots)

    def _arrays(self) -> dict[str, np.ndarray]:
        return super()._arrays() | self._layout_arrays()

    def _layout_arrays(self) -> dict[str, np.ndarray]:
        shape = {f"shape.{name}": part for name, part in self._states.shape._asdict().items()}
        return shape | {"is_joint": np.array(self._is_joint)}

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        """The tables keep the kind and the shape that they were learned in, whatever the scenario."""
        users, buffer = self.scenario.users, self.scenario.buffer
        if "sweeps" not in arrays:  # format 1, whose options have given these tables its shape
            added = {
                "sweeps": np.full((users, 1), arrays["price.slots"][0]),
                "after_service": arrays["value"],
            }
            arrays = self._layout_arrays() | added | arrays
        self._is_joint = bool(arrays["is_joint"])
        if self._is_joint:
            self._check_joint_table()
        self._lay_out(_checked_shape(arrays, self.scenario))
        super()._restore(arrays)
        if not _is_within(self.tables.most_arrivals, 0, buffer):
            raise ValueError("most_arrivals is outside the buffer")  # a kernel indexes with it

    def _kernels(self) -> Kernels:
        kind: Any = joint if self._is_joint else per_user_learning
        return compile_kernels(kind.decide, kind.observe)

    def _policy(self, cells: int) -> Any:
        scenario, settings = self.scenario, self.settings
        if self._is_joint:
            return joint.new_policy(scenario, self.tables, settings.memory_slots, self.power_scale, cells)
        actor = new_actor(scenario, self.tables, self._states, self.power_scale, settings.refine, cells)
        return per_user_learning.new_policy(scenario, actor, settings.memory_slots)


def _checked_shape(arrays: dict[str, np.ndarray], scenario: Scenario) -> Shape:
    """Kernels index with it."""
    shape = Shape(*(arrays[f"shape.{name}"] for name in Shape._fields))
    bounds = (1, MOST_STAGES), (0, 1), (1, scenario.buffer), (1, MOST_WAITS), (1, MOST_LOADS)
    for name, part, (low, high) in zip(Shape._fields, shape, bounds, strict=True):
        size = 1 if name == "loads" else scenario.users
        if (part.shape, part.dtype) != ((size,), np.int64) or not _is_within(part, low, high):
            raise ValueError(f"shape.{name} is out of range")
    is_too_large = user_states(scenario, shape).first[-1] > MAX_ENTRIES
    if is_too_large or (shape.stages[shape.fixed_size == 0] > 1).any():
        raise ValueError("the tables' shape is not one that is ever saved")
    return shape


def _is_within(values: np.ndarray, low: int, high: int) -> bool:
    return bool(((values >= low) & (values <= high)).all())
