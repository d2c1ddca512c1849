"""The way back from an allocation to an action: for each type, the one that comes nearest to it."""

from typing import Any

import numpy as np

from ofdma_env.envs.actions import ActionType, Assignment, DiscreteLevels, Levels, RawBids
from ofdma_env.envs.decoding import LOG_SPAN
from ofdma_env.phy.water_filling import IDLE, Allocation

_LEAST_AUDIBLE = np.nextafter(np.float32(-1), np.float32(0))  # −1 itself is silence


def nearest_actions(actions: ActionType, allocation: Allocation) -> Any:
    """A row for each cell. The types of levels read the allocation's levels, and the others its subbands."""
    cells, users = allocation.level.shape
    if isinstance(actions, DiscreteLevels):
        return actions.nearest(_as_box(allocation.level / actions.unit))
    if isinstance(actions, Levels):
        return _as_box(allocation.level / actions.unit)
    if isinstance(actions, RawBids):
        is_held = allocation.user[:, None] == np.arange(users)[:, None]
        return _as_box(is_held * allocation.power[:, None] / actions.unit).reshape(cells, -1)
    if isinstance(actions, Assignment):
        return np.where(allocation.user == IDLE, users, allocation.user).astype(np.int64)
    return {"assignment": allocation.user.astype(np.int64), "power": allocation.power.astype(np.float64)}


def _as_box(ratios: np.ndarray) -> np.ndarray:
    audible = np.clip(np.log(np.maximum(ratios, 1e-30), dtype=np.float64) / LOG_SPAN, _LEAST_AUDIBLE, 1)
    return np.where(ratios > 0, audible, -1).astype(np.float32)
