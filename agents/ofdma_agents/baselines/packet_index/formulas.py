"""From `observation="users"` to an action of two numbers for each user, by two weighted sums of terms.

The first sum is the logarithm of the user's priority. The second is that of its water level, or on the 5G
link its margin in decibels. A user's **work** is the slots that its next packet would take on the whole
band, and its **merit** is its holding cost over that work: without fading, the highest should go first.
"""

from typing import NamedTuple

import numpy as np

from ofdma_env.engine import (
    LEVEL_SPAN,
    LOG_BITS_UNIT,
    MOST_MARGIN_DB,
    PER_LOG_GAIN,
    PRIORITY_SPAN,
    ROW_BOUND,
    STATION_COLUMNS,
    USER_COLUMNS,
)


class Term(NamedTuple):
    """The weights that a search starts from."""

    priority: float = 0
    level: float = 0
    margin_db: float = 0


TERMS = {
    "constant": Term(margin_db=1.5),
    "holding_cost": Term(1, 0.3),
    "work": Term(-0.3, 0.2),
    "ending": Term(0.5, 0.5),
    "queue": Term(0.5, 0.3),
    "fullness": Term(2, 2),
    "urgency": Term(1, 0.5),
    "mean_gain": Term(0, -0.3),
    "fading": Term(),
    "lead": Term(),
    "load": Term(0, 0.2),
    "behind": Term(0.3, 0.1),
    "rivals": Term(),
}
_LEAST_NATS, _LEAST_PACKETS = 0.2, 1e-4  # so that work is finite, and above 0
_MOST_FADE = 4.0  # in log gain
_LEAST_AUDIBLE = -0.999  # −1 is silence


def terms_of(rows: np.ndarray) -> np.ndarray:
    """Shape (cells, users, terms), from observations of shape (cells, users, columns)."""
    columns = np.ascontiguousarray(np.moveaxis(rows, 2, 0))
    seen = dict(zip(USER_COLUMNS + STATION_COLUMNS, columns, strict=False))
    has_traffic, is_busy = seen["log_rate"] > -ROW_BOUND, seen["fill"] > 0

    def centred(values: np.ndarray) -> np.ndarray:
        counts = np.maximum(has_traffic.sum(axis=1, keepdims=True, dtype=np.float32), 1)
        return has_traffic * (values - (values * has_traffic).sum(axis=1, keepdims=True) / counts)

    packets, log_holding = (
        np.maximum(np.expm1(seen["log_packets"]), 1),
        centred(seen["log_weight"] - seen["log_rate"]),
    )
    log_snr, log_mean_snr = (
        (seen["snr"] - seen.get("offset", 0)) / PER_LOG_GAIN,
        seen["mean_snr"] / PER_LOG_GAIN,
    )
    work = _next_packet(seen, packets) * np.exp(seen["log_size"]) / (np.logaddexp(log_snr, 0) + _LEAST_NATS)
    held, log_work = np.exp(log_holding) * packets, np.log(work)
    waiting, merit = held * is_busy, log_holding - log_work
    terms = {
        "constant": np.ones_like(work),
        "holding_cost": log_holding,
        "work": log_work,
        "ending": 1 / (1 + work),
        "queue": np.log(packets),
        "fullness": (seen["fill"] ** 2) ** 2,
        "urgency": seen["urgency"] ** 2,
        "mean_gain": centred(log_mean_snr),
        "fading": (log_snr - log_mean_snr).clip(-_MOST_FADE, _MOST_FADE),
        "lead": seen["lead"] / PER_LOG_GAIN,
        "load": np.log1p(np.maximum(waiting.sum(axis=1, keepdims=True) - waiting, 0)),
        "behind": np.log1p(np.einsum("cko,co->ck", merit[:, None] < merit[..., None], waiting) / held),
        "rivals": np.log1p(is_busy.sum(axis=1, keepdims=True, dtype=np.float32) - is_busy),
    }
    return np.stack([terms[name] for name in TERMS], axis=2)


def _next_packet(seen: dict[str, np.ndarray], packets: np.ndarray) -> np.ndarray:
    """Its unsent bits, in mean packets. Only a 5G station tells them; elsewhere all count as equal."""
    queued = np.expm1(seen["log_bits"]) + _LEAST_PACKETS
    if "log_head" not in seen:
        return queued / packets
    head, unsent = (np.expm1(LOG_BITS_UNIT * seen[name]) + 1e-3 for name in ("log_head", "log_unsent"))
    return queued * head / unsent


def first_weights(is_nr: bool) -> np.ndarray:
    """Shape (2, terms)."""
    return np.array(
        [(term.priority, term.margin_db if is_nr else term.level) for term in TERMS.values()], float
    ).T


def as_actions(sums: np.ndarray, is_nr: bool) -> np.ndarray:
    """Shape (cells, 2 · users), from sums of shape (cells, users, 2)."""
    spans = np.array([PRIORITY_SPAN, MOST_MARGIN_DB if is_nr else LEVEL_SPAN], np.float32)
    return (sums / spans).swapaxes(1, 2).reshape(len(sums), -1).clip(_LEAST_AUDIBLE, 1).astype(np.float32)


def weighted(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Both sums, shape (cells, users, 2), for weights of shape (2, terms) or (cells, 2, terms)."""
    return terms @ weights.swapaxes(-1, -2).astype(np.float32)
