"""The agent `fast-vi`: its options and what both kinds of table share, and the kind with per-user tables."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, StrictBool

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.core.price import new_price
from ofdma_agents.learners.base import MAX_ENTRIES, PotentialLearner, check_entries
from ofdma_agents.learners.fast_vi import per_user_learning
from ofdma_agents.learners.fast_vi.per_user_acting import act, new_policy, sweep_periods
from ofdma_agents.learners.fast_vi.tables import LEAST_STEP, Tables
from ofdma_agents.mdp.departures import packets_per_nat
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
from ofdma_env.support.settings import Whole

# The default training, by the most entries that a slot sweeps. Tables by load have more to learn.
_TRAINING_SLOTS = {1_000: 100_000, np.inf: 20_000}
_TRAINING_SLOTS_BY_LOAD = {300: 300_000, 1_500: 100_000, np.inf: 20_000}


class FastVI(PotentialLearner):
    """`fast-vi`: learns every queue state from every slot.

    It knows the cost, the link, the deadlines and the packets' sizes, and learns the arrivals, the fading
    and the price of power. No step size decays to 0, so it follows a cell that changes.

    Several packets may leave in one slot, and each saves less than the one before. So it learns two levels
    for each user and state: one bids for subbands, and the other sets the power on those that it wins.

    A joint table takes all sizes to be exponential. After 10,000 slots, a user's own table also depends on
    the other users' backlog and on their fullest buffer. With `packet_detail` they depend on the oldest
    packet's wait and, if its size is fixed, on how much of it the agent remembers having sent. If the
    tables would have over 500,000 entries, they get fewer `load_bins`, and if need be no `packet_detail`.
    An agent that was saved in format 1 has `load_bins`, `packet_detail` and `refine` off.

    Under `power_limit="slot"` it learns the price at which the powers that it asks for average to the budget.
    In a network it trains for up to 100,000 slots. On the 5G link it trains for 400,000, takes a block to
    arrive when it is sent, and by default tunes `margin_db` where power has a hard limit.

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

    knows_queue_model = True

    class Options(AgentOptions):
        table: Literal["auto", "joint", "per-user"] = "auto"
        load_bins: Annotated[Whole, Field(ge=1, le=MOST_LOADS)] = 16
        packet_detail: StrictBool = True
        refine: StrictBool = True
        memory_slots: Annotated[Whole, Field(ge=1)] = 30_000

    default_train_slots = 100_000
    _is_joint = False

    def __init_subclass__(cls) -> None:
        cls.__doc__ = cls.__doc__ or FastVI.__doc__

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self._tabled = self.scenario  # whose users have the tables
        self._check(options)
        check_entries(self._tabled, "fast-vi")
        self._lay_out(self._largest_shape())

    def _check(self, options: dict[str, Any]) -> None:
        """Refuse what this kind of table cannot serve."""
        raise NotImplementedError

    def _largest_shape(self) -> Shape:
        raise NotImplementedError

    def _first_tables(self, increments_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """V and s where the users' packets are worth these increments, and the entries that a slot sweeps."""
        raise NotImplementedError

    def _lay_out(self, shape: Shape) -> None:
        """Start as water-filling at the budget's share, with power worth about a packet in each queue."""
        scenario, users = self._tabled, self._tabled.users
        self._states = states = user_states(scenario, shape)
        first_price = float(scenario.holding_cost_s.sum() or 1) / scenario.power_budget
        value, saving_s, swept = self._first_tables(
            scenario.power_share * first_price / packets_per_nat(scenario)
        )
        self._fit_training_to(swept)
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

    def _fit_training_to(self, swept_entries: float) -> None:
        lengths = _TRAINING_SLOTS_BY_LOAD if self._states.shape.loads[0] > 1 else _TRAINING_SLOTS
        self.default_train_slots = next(slots for most, slots in lengths.items() if swept_entries <= most)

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
        users, buffer = self._tabled.users, self._tabled.buffer
        if "sweeps" not in arrays:  # format 1, whose options have given these tables its shape
            added = {
                "sweeps": np.full((users, 1), arrays["price.slots"][0]),
                "after_service": arrays["value"],
            }
            arrays = self._layout_arrays() | added | arrays
        self._lay_out(_checked_shape(arrays, self._tabled))
        super()._restore(arrays)
        if not _is_within(self.tables.most_arrivals, 0, buffer):
            raise ValueError("most_arrivals is outside the buffer")  # a kernel indexes with it


class PerUserFastVI(FastVI):
    _builtin_name = "fast-vi"
    _decide: ClassVar[Any] = act
    _observe: ClassVar[Any] = per_user_learning.observe

    def _check(self, options: dict[str, Any]) -> None:
        if self.settings.table == "joint":
            raise UsageError("table='joint' is for one cell. A network, and this class, has per-user tables.")

    def _largest_shape(self) -> Shape:
        """Tables that would pass the limit give up bins of the load first, and then the detail."""
        shape = new_shape(self._tabled, self.settings.packet_detail)
        most_entries = MAX_ENTRIES // self._tabled.sites
        if user_states(self._tabled, shape).first[-1] > most_entries:
            shape = new_shape(self._tabled, has_detail=False)
        room = most_entries // (FULLNESSES * user_states(self._tabled, shape).first[-1])
        return shape._replace(loads=np.array([min(self.settings.load_bins, max(room, 1))]))

    def _first_tables(self, increments_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        states = self._states
        user = np.repeat(np.arange(self._tabled.users), np.diff(states.first))
        queued = (np.arange(len(user)) - states.first[user]) % states.row[user] / states.shape.stages[user]
        swept = (states.block / sweep_periods(self._tabled, states)).sum()
        return queued * increments_s[user], ((queued > 0) * increments_s[user])[:, None], swept

    @property
    def potential(self) -> np.ndarray:
        """At the commonest load, with whole packets that have not yet waited."""
        return self._user_potentials(self.tables)

    def _user_potentials(self, tables: Tables) -> np.ndarray:
        states, lengths = self._states, np.arange(self._tabled.buffer + 1)
        starts = states.first[:-1] + tables.sweeps.argmax(axis=1) * states.block
        work = np.minimum(lengths, states.shape.packets[:, None]) * states.shape.stages[:, None]
        return tables.value[starts[:, None] + work]

    def _policy(self, cells: int) -> Any:
        return new_policy(self._tabled, self.settings, self.tables, self._states, self.power_scale, cells)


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
