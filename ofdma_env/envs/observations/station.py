"""What the 5G link adds to each type of observation: all that its base station knows."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from ofdma_env.envs.observations.base import GAIN_UNIT_DB, Extension, ObservationType
from ofdma_env.envs.observations.users import ROW_BOUND
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.numerics import log1p, smaller
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.water_filling import IDLE
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.nr.station import OFFSET_RANGE_DB
from ofdma_env.simulator.state import State

_OF_A_USER = (
    *("may_send", "log_unsent", "log_head", "log_scheduled", "offset"),
    *("last_feedback", "failure_rate", "busy_processes"),
)
_OF_THE_CELL = ("tdd_place", "elements", "report_age", "free_users")
STATION_COLUMNS = (*_OF_A_USER, *_OF_THE_CELL, "resent_share")
_MOST_COUNT, _MOST_AMOUNT = 2000, 1e30  # whatever the link's settings; the checkers warn of infinite bounds
_MOST_LOG_BITS, LOG_BITS_UNIT = 15.0, 5.0  # so a full buffer reads 3, and a frame of video about 1


class _DictWithStation(Extension):
    """Its further entries are the station's own arrays."""

    def new_space(self, users: int, subbands: int) -> spaces.Space:
        def box(size: int, low: float = 0, high: float = _MOST_COUNT) -> spaces.Box:
            return spaces.Box(low, high, (size,), np.int64 if isinstance(high, int) else np.float64)

        added: dict[str, Any] = {
            **{name: box(1) for name in ("tdd_slot", "report_age", "free_users")},
            "resource_elements": box(1, 0, _MOST_AMOUNT),
            "resent_user": box(subbands, IDLE, users),
            "may_send": box(users, 0, 1),
            **{name: box(users, 0, _MOST_AMOUNT) for name in ("unsent_bits", "head_bits", "scheduled_bits")},
            "offset_db": box(users, *OFFSET_RANGE_DB),
            "last_feedback": box(users, -1, 1),
            "failure_rate": box(users, 0, 1.0),
            "blocks_in_flight": box(users),
        }
        self.added = added
        return spaces.Dict(dict(self._inner.space) | added)

    def _steps_in(self, batch: Batch) -> tuple[Step, ...]:
        self._station = batch.state.station
        return self._inner._steps_in(batch)

    @property
    def rows(self) -> Any:
        return self._inner.rows | {key: getattr(self._station, key) for key in self.added}


class _Units(NamedTuple):
    """The inverses of what counts as 1."""

    per_bit: float
    per_process: float
    per_tdd_slot: float
    per_element: float
    per_age_slot: float
    per_user: float


class _Wide(NamedTuple):
    rows: np.ndarray
    inner: Any  # the table of the plain observation
    units: _Units


@inline
def _write_user(units: _Units, state: State, cell: int, k: int, into: np.ndarray, stride: int) -> None:
    station = state.station
    into[0] = station.may_send[cell, k]
    into[stride] = _log_bits(station.unsent_bits[cell, k] * units.per_bit)
    into[2 * stride] = _log_bits(station.head_bits[cell, k] * units.per_bit)
    into[3 * stride] = _log_bits(station.scheduled_bits[cell, k] * units.per_bit)
    into[4 * stride] = station.offset_db[cell, k] * (1 / GAIN_UNIT_DB)
    into[5 * stride] = station.last_feedback[cell, k]
    into[6 * stride] = station.failure_rate[cell, k]
    into[7 * stride] = station.blocks_in_flight[cell, k] * units.per_process


@inline
def _log_bits(amount: float) -> float:
    return smaller(log1p(f32(amount)), f32(_MOST_LOG_BITS)) * f32(1 / LOG_BITS_UNIT)


@inline
def _write_cell(units: _Units, state: State, cell: int, into: np.ndarray) -> None:
    station = state.station
    into[0] = station.tdd_slot[cell, 0] * units.per_tdd_slot
    into[1] = station.resource_elements[cell, 0] * units.per_element
    into[2] = station.report_age[cell, 0] * units.per_age_slot
    into[3] = station.free_users[cell, 0] * units.per_user


@kernel
def _write_flat(own: _Wide, state: State, slot: int) -> None:
    plain, resent, users = own.inner.rows, state.station.resent_user, state.allocation.level.shape[1]
    for cell in range(len(plain)):
        row, first = own.rows[cell], plain.shape[1]
        for i in range(first):
            row[i] = plain[cell, i]
        for k in range(users):
            _write_user(own.units, state, cell, k, row[first + k :], users)
        first += len(_OF_A_USER) * users
        _write_cell(own.units, state, cell, row[first:])
        for n in range(resent.shape[1]):
            row[first + len(_OF_THE_CELL) + n] = resent[cell, n] != IDLE


@kernel
def _write_rows(own: _Wide, state: State, slot: int) -> None:
    plain, resent = own.inner.rows, state.station.resent_user
    cells, users, first = plain.shape
    for cell in range(cells):
        taken = 0
        for n in range(resent.shape[1]):
            taken += resent[cell, n] != IDLE
        for k in range(users):
            row = own.rows[cell, k]
            for column in range(first):
                row[column] = plain[cell, k, column]
            _write_user(own.units, state, cell, k, row[first:], 1)
            _write_cell(own.units, state, cell, row[first + len(_OF_A_USER) :])
            row[row.size - 1] = taken / resent.shape[1]


class _Widened(Extension):
    def _steps_in(self, batch: Batch) -> tuple[Step, ...]:
        scenario, link, inner_steps = self.scenario, self.scenario.link, self._inner._steps_in(batch)
        timing = len(link.tdd), link.elements(self.scenario.subbands).max()
        sizes = (
            scenario.bits_per_nat,
            link.harq_processes,
            *timing,
            link.cqi_period_slots + link.cqi_delay_slots,
        )
        units = _Units._make(1 / float(size) for size in (*sizes, link.max_users))
        self.own = Table(_Wide(np.zeros((batch.count, *self.space.shape), f32), self._inner.own, units))
        return *inner_steps, Step(self.kernel, self.own)


class _FlatWithStation(_Widened):
    """Then each of `_OF_A_USER` for all users, `_OF_THE_CELL`, and a 1 for each subband that is taken."""

    kernel = _write_flat

    def new_space(self, users: int, subbands: int) -> spaces.Space:
        low = np.repeat([0, 0, 0, 0, OFFSET_RANGE_DB[0] / GAIN_UNIT_DB, -1, 0, 0], users)
        high = np.repeat([1, *[_MOST_LOG_BITS / LOG_BITS_UNIT] * 3, 1, 1, 1, 1], users)
        rest, own = np.ones(len(_OF_THE_CELL) + subbands), self._inner.space
        return spaces.Box(np.r_[own.low, low, 0 * rest].astype(f32), np.r_[own.high, high, rest].astype(f32))


class _UsersWithStation(_Widened):
    """Each row goes on with `STATION_COLUMNS`."""

    kernel = _write_rows

    def new_space(self, users: int, subbands: int) -> spaces.Space:
        return spaces.Box(
            -ROW_BOUND, ROW_BOUND, (users, self._inner.space.shape[1] + len(STATION_COLUMNS)), f32
        )


_EXTENSIONS = {"flat": _FlatWithStation, "dict": _DictWithStation, "users": _UsersWithStation}


def with_station(name: str, own: ObservationType) -> ObservationType:
    """A type of the user's own can read `state.station` itself."""
    return _EXTENSIONS[name](own) if name in _EXTENSIONS else own
