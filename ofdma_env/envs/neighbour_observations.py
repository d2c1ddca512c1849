"""What `observe_neighbours=True` adds to each type of observation: the last slot's prices, the interference
that the site's own users met, and the other sites' queues. None of it is about the slot to come.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ofdma_env.envs.interface import Leading
from ofdma_env.envs.observations import GAIN_BOUND, ObservationType
from ofdma_env.envs.user_rows import PER_LOG_GAIN, ROW_BOUND
from ofdma_env.phy.interference import MOST_PRICE
from ofdma_env.phy.links import MAX_GAIN
from ofdma_env.scenarios.gain_tables import over_own_gains
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.batch import Batch

NEIGHBOUR_COLUMNS = ("price", "best_priced_snr", "interference", "neighbour_fill")


class _Told(NamedTuple):
    price: np.ndarray  # (cells, subbands)
    interference: np.ndarray  # (cells, users, subbands)
    backlog: np.ndarray  # (cells, sites) the packets at each site of the cell's network


def _told(batch: Batch) -> _Told:
    sites, coupling = batch.scenario.sites, batch.coupling
    backlog = batch.queues.length.reshape(batch.networks, sites, -1).sum(axis=2).repeat(sites, axis=0)
    if sites == 1:
        return _Told(np.zeros_like(batch.allocation.power), np.zeros_like(batch.csi), backlog)
    return _Told(coupling.price, coupling.interference, backlog)


def _in_gain_units(excess: np.ndarray) -> np.ndarray:
    return PER_LOG_GAIN * np.log1p(excess, dtype=np.float32)


class _DictWithNeighbours(ObservationType):
    def __init__(self, own: Any, scenario: Scenario, gain_scale: float) -> None:
        self._own, sites, users = own, scenario.sites, scenario.users
        self._added: dict[str, Any] = {
            "price": spaces.Box(0, MOST_PRICE, (scenario.subbands,), np.float64),
            "interference": spaces.Box(0, MAX_GAIN, (users, scenario.subbands), np.float32),
            "backlog": spaces.Box(0, users * scenario.buffer, (sites,), np.int64),
            "site": spaces.Box(0, sites, (1,), np.int64),
        }
        self.space = spaces.Dict(dict(own.space) | self._added)

    def empty(self, leading: Leading) -> Any:
        added = {key: np.empty(leading + part.shape, part.dtype) for key, part in self._added.items()}
        return self._own.empty(leading) | added

    def write(self, batch: Batch, into: Any) -> None:
        self._own.write(batch, into)
        added = _told(batch)._asdict() | {"site": np.arange(batch.count) % batch.scenario.sites}
        for key, values in added.items():
            into[key].reshape(-1)[:] = values.ravel()


class _Widened(ObservationType):
    """An array whose last axis goes on past that of the site's own observation."""

    def __init__(self, own: Any, low: np.ndarray, high: np.ndarray) -> None:
        self._own = own
        low, high = (
            np.concatenate(pair, axis=-1, dtype=np.float32)
            for pair in ((own.space.low, low), (own.space.high, high))
        )
        self.space: spaces.Box = spaces.Box(low, high)

    def empty(self, leading: Leading) -> Any:
        return np.empty(leading + self.space.shape, np.float32)

    def write(self, batch: Batch, into: Any) -> None:
        self._own.write(batch, own := self._own.empty((batch.count,)))
        rows = into.reshape(batch.count, *self.space.shape)
        rows[..., : own.shape[-1]], rows[..., own.shape[-1] :] = own, self._added(batch, _told(batch))

    def _added(self, batch: Batch, told: _Told) -> np.ndarray:
        raise NotImplementedError


class _FlatWithNeighbours(_Widened):
    """Then the prices and the interference in units of 20 dB, and each site's share of full buffers."""

    def __init__(self, own: Any, scenario: Scenario, gain_scale: float) -> None:
        high = np.append(
            np.full((1 + scenario.users) * scenario.subbands, GAIN_BOUND), np.ones(scenario.sites)
        )
        super().__init__(own, 0 * high, high)

    def _added(self, batch: Batch, told: _Told) -> np.ndarray:
        excess = np.concatenate([told.price, told.interference.reshape(batch.count, -1)], axis=1)
        fills = told.backlog / (batch.scenario.users * batch.scenario.buffer)
        return np.concatenate([np.minimum(_in_gain_units(excess), GAIN_BOUND), fills], axis=1)


class _UsersWithNeighbours(_Widened):
    """Each row goes on with `NEIGHBOUR_COLUMNS`."""

    def __init__(self, own: Any, scenario: Scenario, gain_scale: float) -> None:
        high = np.full((scenario.users, len(NEIGHBOUR_COLUMNS)), ROW_BOUND)
        super().__init__(own, -high, high)
        self._log_share = np.log(scenario.power_share * gain_scale)
        # A neighbour counts by how strongly this site reaches its users, beside their own site.
        reach = over_own_gains(scenario.link_gains).mean(axis=1).T * (1 - np.eye(scenario.sites))
        shares = reach / np.maximum(reach.sum(axis=1, keepdims=True), 1e-300)
        self._per_packet = shares / (scenario.users * scenario.buffer)

    def _added(self, batch: Batch, told: _Told) -> np.ndarray:
        # Subbands first, since NumPy is slow along a short last axis.
        price = _in_gain_units(told.price).T[..., None]
        log_csi = np.moveaxis(batch.view.log_csi, 2, 0).copy()
        fills = (told.backlog.reshape(batch.networks, *self._per_packet.shape) * self._per_packet).sum(axis=2)
        columns = np.broadcast_arrays(
            price.mean(axis=0),
            (PER_LOG_GAIN * log_csi - price).max(axis=0) + PER_LOG_GAIN * self._log_share,
            np.einsum("ckn->ck", _in_gain_units(told.interference)) / len(price),
            fills.reshape(-1, 1),
        )
        return np.stack(columns, axis=2).clip(-ROW_BOUND, ROW_BOUND)


WITH_NEIGHBOURS: dict[str, Any] = {
    "flat": _FlatWithNeighbours,
    "dict": _DictWithNeighbours,
    "users": _UsersWithNeighbours,
}
