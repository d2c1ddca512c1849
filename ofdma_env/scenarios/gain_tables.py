"""A network's gains as a table [site][user][transmitter], and as the simulator holds them."""

from typing import Any

import numpy as np

from ofdma_env.support.errors import UsageError

MAX_GAINS = 40_000  # so that a scenario file of the largest size can hold any table
_INDICES = "[site][user][transmitter]"


def check_nesting(table: Any) -> None:
    parts = [] if table is None else [table]
    for _ in range(3):
        if not all(isinstance(part, list) for part in parts):
            raise UsageError(f"must be lists of lists of lists, {_INDICES}, not {table!r:.80}.")
        if (count := sum(map(len, parts))) > MAX_GAINS:
            raise UsageError(f"has at least {count:,} gains; the limit is {MAX_GAINS:,}.")
        parts = [one for part in parts for one in part]


def check_gain_table(table: Any, sites: int, users: int) -> None:
    shape = f"network_gain_db is indexed {_INDICES}"
    if len(table) != sites:
        raise UsageError(f"{shape}, and has {len(table)} sites where sites={sites}.")
    for site, rows in enumerate(table):
        if len(rows) != users:
            raise UsageError(f"{shape}, and has {len(rows)} users at site {site} where users={users}.")
        for user, row in enumerate(rows):
            if len(row) != sites:
                raise UsageError(f"{shape}, so [{site}][{user}] needs {sites} gains, not {len(row)}.")
            if row[site] is None:
                raise UsageError(
                    f"{shape}, so [{site}][{user}][{site}] is a user's own link, and needs a gain."
                )


def over_own_gains(gains: np.ndarray) -> np.ndarray:
    """A table in which each user's gains are relative to that from its own site."""
    return gains / np.einsum("iki->ik", gains)[..., None]


def split_links(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those from a user's own site, (sites, users, …), and from the others, (sites, sites − 1, users, …)."""
    sites, by_transmitter = len(gains), gains.swapaxes(1, 2)
    is_own, shape = np.eye(sites, dtype=bool), by_transmitter.shape[2:]
    own, cross = (np.ascontiguousarray(by_transmitter[chosen]) for chosen in (is_own, ~is_own))
    return own, cross.reshape(sites, sites - 1, *shape)


def join_links(own: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """The way back."""
    sites = len(own)
    gains, is_own = np.empty((sites, *own.shape), own.dtype), np.eye(sites, dtype=bool)
    gains[is_own], gains[~is_own] = own, cross.reshape(-1, *own.shape[1:])
    return np.ascontiguousarray(gains.swapaxes(1, 2))
