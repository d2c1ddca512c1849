"""What `observe_neighbours=True` adds to each type of observation: the last slot's prices, the interference
that the site's own users met, and the other sites' queues. None of it is about the slot to come.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.observations.base import PER_LOG_GAIN, Extension, ObservationType
from ofdma_env.envs.observations.flat import GAIN_BOUND
from ofdma_env.envs.observations.users import ROW_BOUND
from ofdma_env.jit.program import Step
from ofdma_env.jit.tables import Table
from ofdma_env.phy.interference import MOST_PRICE
from ofdma_env.phy.links import MAX_GAIN
from ofdma_env.scenarios.gain_tables import over_own_gains
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.stages.interfere import coupling_of
from ofdma_env.simulator.state import view_of
from ofdma_env.support.errors import UsageError

NEIGHBOUR_COLUMNS = ("price", "best_priced_snr", "interference", "neighbour_fill")


class _Told(NamedTuple):
    price: np.ndarray  # (cells, subbands)
    interference: np.ndarray  # (cells, users, subbands)
    backlog: np.ndarray  # (cells, sites) the packets at each site of the cell's network
    site: np.ndarray  # (cells, 1)


def _in_gain_units(excess: np.ndarray) -> np.ndarray:
    return PER_LOG_GAIN * np.log1p(excess, dtype=np.float32)


class _Extension(Extension):
    """A site's own observation, and then what it is told."""

    def _steps_in(self, batch: Batch) -> tuple[Step, ...]:
        self._coupling, self.own = coupling_of(batch), Table(self.new_arrays(batch.count))
        return self._inner._steps_in(batch)

    def _told(self, batch: Batch) -> _Told:
        sites = self.scenario.sites
        backlog = (
            view_of(batch.state, batch.slot)
            .qsi.reshape(batch.networks, sites, -1)
            .sum(axis=2)
            .repeat(sites, axis=0)
        )
        return _Told(
            self._coupling.price,
            self._coupling.interference,
            backlog,
            np.arange(batch.count)[:, None] % sites,
        )


class _DictWithNeighbours(_Extension):
    def new_space(self, users: int, subbands: int) -> spaces.Space:
        added: dict[str, Any] = {
            "price": spaces.Box(0, MOST_PRICE, (subbands,), np.float64),
            "interference": spaces.Box(0, MAX_GAIN, (users, subbands), np.float32),
            "backlog": spaces.Box(0, users * self.scenario.buffer, (self.scenario.sites,), np.int64),
            "site": spaces.Box(0, self.scenario.sites, (1,), np.int64),
        }
        return spaces.Dict(dict(self._inner.space) | added)

    def new_arrays(self, cells: int) -> _Told:
        return _Told(
            *(np.zeros((cells, *self.space[key].shape), self.space[key].dtype) for key in _Told._fields)
        )

    def finish(self, batch: Batch) -> None:
        for key, values in self._told(batch)._asdict().items():
            getattr(self.own, key)[...] = values

    @property
    def rows(self) -> Any:
        return self._inner.rows | {key: getattr(self.own, key) for key in _Told._fields}


class _Wide(NamedTuple):
    rows: np.ndarray
    log_share: np.ndarray  # (cells, 1) of the power budget
    per_packet: np.ndarray  # (cells, sites) what a packet at each site counts for


class _Widened(_Extension):
    """An array whose last axis goes on past that of the site's own observation."""

    def _widened_space(self, low: np.ndarray, high: np.ndarray) -> spaces.Space:
        own = self._inner.space
        return spaces.Box(
            np.append(own.low, low.astype(np.float32), -1), np.append(own.high, high.astype(np.float32), -1)
        )

    def new_arrays(self, cells: int) -> _Wide:
        rows = np.zeros((cells, *self.space.shape), np.float32)
        return _Wide(rows, np.zeros((cells, 1)), np.zeros((cells, self.scenario.sites)))

    def finish(self, batch: Batch) -> None:
        np.concatenate([self._inner.rows, self._added(batch, self._told(batch))], axis=-1, out=self.rows)

    def _added(self, batch: Batch, told: _Told) -> np.ndarray:
        raise NotImplementedError


class _FlatWithNeighbours(_Widened):
    """Then the prices and the interference in units of 20 dB, and each site's share of full buffers."""

    def new_space(self, users: int, subbands: int) -> spaces.Space:
        high = np.append(np.full((1 + users) * subbands, GAIN_BOUND), np.ones(self.scenario.sites))
        return self._widened_space(0 * high, high)

    def _added(self, batch: Batch, told: _Told) -> np.ndarray:
        excess = np.concatenate([told.price, told.interference.reshape(batch.count, -1)], axis=1)
        fills = told.backlog / (batch.scenario.users * batch.scenario.buffer)
        return np.concatenate([np.minimum(_in_gain_units(excess), GAIN_BOUND), fills], axis=1)


class _UsersWithNeighbours(_Widened):
    """Each row goes on with `NEIGHBOUR_COLUMNS`."""

    def new_space(self, users: int, subbands: int) -> spaces.Space:
        high = np.full((users, len(NEIGHBOUR_COLUMNS)), ROW_BOUND)
        return self._widened_space(-high, high)

    def tune(self, cells: np.ndarray, rows: ScenarioRows) -> None:
        super().tune(cells, rows)
        self.own.log_share[cells] = rows.spread(np.log(rows.power_share * self.gain_scale), cells)
        # A neighbour counts by how strongly this site reaches its users, beside their own site.
        reach = over_own_gains(rows.link_gains).mean(axis=2).swapaxes(1, 2) * (1 - np.eye(rows.sites))
        shares = reach / np.maximum(reach.sum(axis=2, keepdims=True), 1e-300)
        self.own.per_packet[cells] = rows.spread(shares / (rows.users * self.scenario.buffer), cells)

    def _added(self, batch: Batch, told: _Told) -> np.ndarray:
        # Subbands first, since NumPy is slow along a short last axis.
        price = _in_gain_units(told.price).T[..., None]
        log_csi = np.moveaxis(view_of(batch.state, batch.slot).log_csi, 2, 0).copy()
        columns = np.broadcast_arrays(
            price.mean(axis=0),
            (PER_LOG_GAIN * log_csi - price).max(axis=0) + PER_LOG_GAIN * self.own.log_share,
            np.einsum("ckn->ck", _in_gain_units(told.interference)) / len(price),
            (told.backlog * self.own.per_packet).sum(axis=1, keepdims=True),
        )
        return np.stack(columns, axis=2).clip(-ROW_BOUND, ROW_BOUND)


_EXTENSIONS = {"flat": _FlatWithNeighbours, "dict": _DictWithNeighbours, "users": _UsersWithNeighbours}


def with_neighbours(name: str, own: ObservationType) -> ObservationType:
    if name not in _EXTENSIONS:
        raise UsageError(f"observe_neighbours: observation={name!r} has no entries for the neighbours.")
    return _EXTENSIONS[name](own)
