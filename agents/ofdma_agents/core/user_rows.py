"""The check of what an agent that sees bits is given as `observation="users"`."""

from typing import Any

import numpy as np

from ofdma_env import UsageError
from ofdma_env.engine import STATION_COLUMNS, USER_COLUMNS


def checked_rows(observations: Any, is_nr: bool) -> np.ndarray:
    """Those of one cell, or of a batch."""
    columns = len(USER_COLUMNS) + is_nr * len(STATION_COLUMNS)
    try:
        rows = np.asarray(observations, np.float32)
    except (TypeError, ValueError):
        rows = np.empty(0, np.float32)
    if rows.ndim not in (2, 3) or rows.shape[-1] != columns or not np.isfinite(rows).all():
        raise UsageError(
            f"This agent needs finite observations of shape (users, {columns}). Make its env "
            f"{'on' if is_nr else 'off'} the 5G link, with observation='users' and observe_bits=True."
        )
    return rows
