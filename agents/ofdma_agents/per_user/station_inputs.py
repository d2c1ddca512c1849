"""On the 5G link: from `observation="users"` to the neural net's inputs, and from its outputs to an action.

A user's first output moves its priority away from a plain rule, by which a bit is worth its queue's
holding cost over the root of its oldest packet's unsent bits. Its second is its margin.
"""

import numpy as np

from ofdma_agents.per_user.inputs import HAS_PACKETS, count_inputs, user_inputs
from ofdma_env.engine import (
    LOG_BITS_UNIT,
    PER_LOG_GAIN,
    PRIORITY_SPAN,
    ROW_BOUND,
    STATION_COLUMNS,
    USER_COLUMNS,
)

COLUMNS = USER_COLUMNS + STATION_COLUMNS
STATION_INPUTS = count_inputs(True, False) + 17
_GAP_LOG, _RATES_NATS = 0.44, (0.16, 5.1)  # about those of the link's default table
# So that the exploration's first deviation moves a priority by half, and a margin by under a decibel.
_LOG_PRIORITY_PER_OUTPUT, _MARGIN_PER_OUTPUT = 4.0, 1.0


def _named(rows: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(COLUMNS, np.ascontiguousarray(np.moveaxis(rows, 2, 0)), strict=True))


def _band_slots(seen: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The slots that its unsent bits, and its oldest packet's, would take on the whole band at one nat."""
    every, head = (np.expm1(LOG_BITS_UNIT * seen[name]) + 1e-3 for name in ("log_unsent", "log_head"))
    slots = (np.expm1(seen["log_bits"]) + 1e-3) * np.exp(seen["log_size"])
    return slots, slots * head / every


def station_inputs(rows: np.ndarray) -> np.ndarray:
    """Shape (cells, users, inputs). The input `HAS_PACKETS` is whether the user can get a new block."""
    seen, plain = _named(rows), user_inputs(rows[..., : len(USER_COLUMNS)])
    is_busy = plain[..., HAS_PACKETS].copy()
    plain[..., HAS_PACKETS] = seen["may_send"]
    log_sinr = (seen["snr"] - seen["offset"]) / PER_LOG_GAIN
    nats = np.clip(np.logaddexp(log_sinr - _GAP_LOG, 0), *_RATES_NATS)
    slots, head_slots = is_busy * _band_slots(seen) / nats
    others = slots.sum(axis=1, keepdims=True) - slots
    shorter = np.where(slots[:, None] < slots[..., None], slots[:, None], 0).sum(axis=2)
    # The share of the deadline that would have passed when it ends, alone or behind the shorter queues.
    alone, behind = (
        np.minimum(seen["urgency"] + one * seen["haste"] ** 2, 2)
        for one in (head_slots, head_slots + shorter)
    )
    turn = 2 * np.pi * seen["tdd_place"]
    work = [
        is_busy * np.log(slots + 0.05) / 1.5,
        np.log1p(others) / 1.5 - 1,
        np.log1p(shorter) / 1.5,
        2 * alone,
        2 * behind,
    ]
    link = [nats / 1.5 - 2, 5 * seen["offset"], 5 * seen["failure_rate"].round(3), 4 * seen["busy_processes"]]
    slot = [
        np.cos(turn),
        np.sin(turn),
        2 * seen["elements"] - 1,
        2 * seen["report_age"] - 1,
        2 * seen["resent_share"],
    ]
    added = [is_busy, is_busy / (1 + slots), is_busy * np.log(head_slots + 0.05) / 1.5, *work, *link, *slot]
    return np.concatenate([plain, np.stack(added, axis=2)], axis=2, dtype=np.float32)


def station_actions(rows: np.ndarray, outputs: np.ndarray, shift: float) -> np.ndarray:
    """The action "priorities-and-margins", shape (cells, 2 · users), from (cells, users, 2) outputs.

    Power is fixed, so there is no `shift` of the levels to heed.
    """
    seen = _named(rows)
    log_holding, counts = seen["log_weight"] - seen["log_rate"], seen["log_rate"] > -ROW_BOUND
    typical = (log_holding * counts).sum(axis=1, keepdims=True) / np.maximum(
        counts.sum(axis=1, keepdims=True), 1
    )
    log_priority = (
        (log_holding - typical) * counts
        - np.log(_band_slots(seen)[1]) / 2
        + _LOG_PRIORITY_PER_OUTPUT * outputs[..., 0]
    )
    priorities = np.clip(log_priority / PRIORITY_SPAN, -0.999, 1)  # −1 would leave a free subband idle
    return np.hstack([priorities, np.clip(_MARGIN_PER_OUTPUT * outputs[..., 1], -1, 1)], dtype=np.float32)
