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


def own_gains(gains: np.ndarray) -> np.ndarray:
    """Each user's gain from its own site, shape (…, sites, users)."""
    return np.einsum("...iki->...ik", gains)


def cross_gains(gains: np.ndarray) -> np.ndarray:
    """Those from the other sites, shape (…, sites, sites − 1, users)."""
    *leading, sites, users, _ = gains.shape
    others = gains.swapaxes(-1, -2)[..., ~np.eye(sites, dtype=bool), :]
    return np.ascontiguousarray(others).reshape(*leading, sites, sites - 1, users)


def over_own_gains(gains: np.ndarray) -> np.ndarray:
    """A table in which each user's gains are relative to that from its own site."""
    return gains / own_gains(gains)[..., None]


def split_links(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both of the above, for a slot's gains, which have a last axis of subbands."""
    by_subband = np.moveaxis(gains, -1, 0)
    return np.moveaxis(own_gains(by_subband), 0, -1), np.moveaxis(cross_gains(by_subband), 0, -1)


def join_links(own: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """The way back."""
    sites = len(own)
    gains, is_own = np.empty((sites, *own.shape), own.dtype), np.eye(sites, dtype=bool)
    gains[is_own], gains[~is_own] = own, cross.reshape(-1, *own.shape[1:])
    return np.ascontiguousarray(gains.swapaxes(1, 2))
