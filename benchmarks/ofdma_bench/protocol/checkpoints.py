"""The lengths of training at which a learner is scored, and the names of their rows."""

from itertools import pairwise
from typing import Any

import numpy as np

from ofdma_bench.protocol.boards import Board
from ofdma_env import UsageError
from ofdma_env.support.errors import whole_number

_MOST_CHECKPOINTS = 100


def read_checkpoints(checkpoints: Any) -> tuple[int, ...]:
    if checkpoints is None:
        return ()
    given = checkpoints.tolist() if isinstance(checkpoints, np.ndarray) else checkpoints
    if not isinstance(given, list | tuple | range) or not 0 < len(given) <= _MOST_CHECKPOINTS:
        raise UsageError(f"checkpoints: give a list of 1 to {_MOST_CHECKPOINTS} numbers of slots.")
    slots = tuple(whole_number("checkpoints", one) for one in given)
    if any(first >= second for first, second in pairwise(slots)):
        raise UsageError(f"checkpoints: they must rise, and {list(slots)} does not.")
    return slots


def labels_at(label: str, checkpoints: tuple[int, ...]) -> list[str]:
    return [f"{label}@{slots}" for slots in checkpoints] or [label]


def curves_of(board: Board) -> dict[str, list[str]]:
    """For each learner that was scored at several checkpoints, the labels of those rows."""
    curves: dict[str, list[str]] = {}
    for entry in board.entries:
        learner, _, slots = entry.label.rpartition("@")
        if learner and slots.isdecimal() and entry.is_scored and entry.runs[0]["trained_slots"]:
            curves.setdefault(learner, []).append(entry.label)
    return {learner: labels for learner, labels in curves.items() if len(labels) > 1}
