"""What `info="full"` adds: all that an objective of the user's own may need."""

import numpy as np

from ofdma_env.phy.water_filling import IDLE
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.slot import DELAY_SLOTS, SERVED_BITS
from ofdma_env.support.errors import unknown_name

_INFO_TYPES = ("basic", "full")


def is_full(info: str) -> bool:
    if not isinstance(info, str) or info not in _INFO_TYPES:
        raise unknown_name("info type", info, _INFO_TYPES)
    return info == "full"


def no_details(cells: int, users: int, subbands: int) -> dict[str, np.ndarray]:
    """Those of a slot in which nothing happened."""
    return {name: np.zeros((cells, users)) for name in ("served_bits", "delay_sum_s", "user_cost")} | {
        "assignment": np.full((cells, subbands), IDLE, np.int64),
        "subband_power": np.zeros((cells, subbands)),
        "cost": np.zeros(cells),
    }


def details(batch: Batch) -> dict[str, np.ndarray]:
    """Of the last slot, in fresh arrays with a row for each cell."""
    params, outcome, shape = batch.params, batch.outcome, batch.allocation.level.shape
    arrived, delivered, dropped, _ = outcome.packets.reshape(-1, *shape)
    queued_before = batch.queues.length.reshape(shape) - arrived + delivered + dropped
    return {
        "served_bits": outcome.service[SERVED_BITS].reshape(shape).copy(),
        "delay_sum_s": outcome.service[DELAY_SLOTS].reshape(shape) * batch.scenario.slot_s,
        "user_cost": params.holding_cost_s * queued_before + params.drop_cost_s * dropped,
        "assignment": batch.allocation.user.astype(np.int64),
        "subband_power": batch.allocation.power.astype(np.float64),
        "cost": outcome.power / batch.scenario.power_budget,
    }
