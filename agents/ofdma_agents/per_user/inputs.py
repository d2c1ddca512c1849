"""From `observation="users"` to the inputs of the neural net that all users share.

Each is scaled to about ±2. A user sees its own state, the other users' load, and how its traits differ
from the cell's. So they fit any number of users, and equal users have the same traits, 0, in every cell.
"""

from itertools import product, starmap
from typing import Any

import numpy as np

from ofdma_env import Scenario, UsageError
from ofdma_env.engine import (
    NEIGHBOUR_COLUMNS,
    PER_LOG_GAIN,
    ROW_BOUND,
    USER_COLUMNS,
    Interface,
    UsersObservation,
)

HAS_PACKETS = 0  # the input that is 1 for a user with packets, and otherwise 0
TRAITS = slice(18, 23)
_OWN_INPUTS, _NEIGHBOUR_INPUTS, _BIT_INPUTS = 23, 6, 2  # in that order
_MOST_TRAIT = 10.0  # a ratio of e²⁰


def count_inputs(observe_bits: bool, observe_neighbours: bool) -> int:
    return _OWN_INPUTS + _NEIGHBOUR_INPUTS * observe_neighbours + _BIT_INPUTS * observe_bits


def _columns(observe_bits: bool, observe_neighbours: bool) -> tuple[str, ...]:
    return USER_COLUMNS[: len(USER_COLUMNS) - (not observe_bits)] + NEIGHBOUR_COLUMNS * observe_neighbours


_COLUMNS_BY_WIDTH = {len(names): names for names in starmap(_columns, product((False, True), repeat=2))}


def as_user_rows(observation: Any, scenario: Scenario, interface: Interface, is_batch: bool) -> np.ndarray:
    """One "users" observation or a batch, of any cell; or the same from "flat" ones of `scenario`."""
    extras = interface.observe_bits, interface.observe_neighbours
    columns, flat_size = len(_columns(*extras)), scenario.users * (scenario.subbands + 2)
    try:
        array = np.asarray(observation, np.float32)
    except (TypeError, ValueError):
        array = np.empty(0, np.float32)
    if not np.isfinite(array).all():
        raise UsageError("The observation contains NaN or infinity; it must be finite.")
    is_flat = array.ndim in (1, 2) and array.shape[-1] == flat_size and not any(extras)
    # Where both are as wide, only the caller knows a batch of flat ones from the rows of one cell.
    if is_flat and (is_batch or array.ndim == 1 or flat_size != columns):
        rows = UsersObservation(scenario).from_flat(array.reshape(-1, flat_size))
        return rows.reshape(*array.shape[:-1], *rows.shape[1:])
    if array.ndim not in (2, 3) or array.shape[-1] != columns:
        raise UsageError(
            f"This agent needs observations of shape (users, {columns}). Make its env with "
            f"observation='users' and observe_bits={extras[0]}{', and observe_neighbours=True' * extras[1]}."
        )
    return array


def user_inputs(rows: np.ndarray) -> np.ndarray:
    """Shape (cells, users, inputs), from observations of shape (cells, users, columns)."""
    seen = dict(
        zip(_COLUMNS_BY_WIDTH[rows.shape[2]], np.ascontiguousarray(np.moveaxis(rows, 2, 0)), strict=True)
    )
    is_busy, traits = (seen["fill"] > 0).astype(np.float32), _traits(seen)
    own = [is_busy * column for column in _own_state(seen)]
    bits = [is_busy * column for column in _bits(seen)] if "log_bits" in seen else []
    told = _neighbours(seen) if "price" in seen else []
    return np.stack(
        [is_busy, *own, *_load(seen, is_busy, traits), *traits, *told, *bits], axis=2, dtype=np.float32
    )


def _packets(seen: dict[str, np.ndarray]) -> np.ndarray:
    return np.maximum(np.expm1(seen["log_packets"]), 1)


def _own_state(seen: dict[str, np.ndarray]) -> list[np.ndarray]:
    fill = seen["fill"]
    queue = 4 * fill - 1, 2 / _packets(seen) - 1, 2 * (fill**2) ** 2
    wait = seen["log_wait"] / 2 - 1, 2 * seen["urgency"]
    fades = [(seen[name] - seen["mean_snr"]) / PER_LOG_GAIN for name in ("snr", "best_snr")]
    leads = [seen[name] / PER_LOG_GAIN for name in ("lead", "second_lead")]
    return [*queue, *wait, fades[0] + 0.5, fades[1] - 0.5, *leads, 4 * seen["led_share"] - 1]


def _bits(seen: dict[str, np.ndarray]) -> list[np.ndarray]:
    share_left = np.expm1(seen["log_bits"]) / _packets(seen)
    return [2 * seen["log_bits"] - 1, np.log(share_left + 0.02) / 1.5 + 0.5]


def _neighbours(seen: dict[str, np.ndarray]) -> list[np.ndarray]:
    """With the SINR itself, since the traits tell a user apart only from the others of its own site."""
    decibels = [2 * seen[name] - 1 for name in ("price", "interference", "snr", "mean_snr")]
    return [*decibels, 2 * seen["best_priced_snr"], 4 * np.sqrt(seen["neighbour_fill"]) - 1.5]


def _traits(seen: dict[str, np.ndarray]) -> np.ndarray:
    """Mean gain, holding cost, rate, size and deadline, less their means over the users with traffic."""
    logs = (
        seen["mean_snr"] / PER_LOG_GAIN,
        seen["log_weight"] - seen["log_rate"],
        seen["log_rate"],
        seen["log_size"],
    )
    traits, counts = np.array([*logs, 14 * seen["haste"]]) / 2, seen["log_rate"] > -ROW_BOUND
    means = (traits * counts).sum(axis=2, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    # Rounded, since Adam would learn from rounding errors as fast as from a signal.
    return np.clip(traits - means, -_MOST_TRAIT, _MOST_TRAIT).round(4).astype(np.float32)


def _load(seen: dict[str, np.ndarray], is_busy: np.ndarray, traits: np.ndarray) -> list[np.ndarray]:
    fill, holding, size = seen["fill"], traits[1], traits[3]
    parts = np.array(
        [
            is_busy,
            fill,
            (fill**2) ** 2,
            seen["urgency"] ** 2,
            is_busy * np.exp(holding - size),
            is_busy * np.exp(2 * holding),
        ]
    )
    busy, fill, full, urgent, per_bit, held = np.maximum(parts.sum(axis=2, keepdims=True) - parts, 0)
    others = max(is_busy.shape[1] - 1, 1)
    shares = 2 * busy / others - 1, 4 * np.sqrt(fill / others) - 1.5, 2 * np.sqrt(full / others)
    return [*shares, 2 / (1 + busy), np.log1p(per_bit), np.sqrt(urgent), np.log1p(held) / 2]
