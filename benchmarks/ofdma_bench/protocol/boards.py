"""A board: the runs of every agent on one scenario, all with the same slots and seeds."""

import warnings
from dataclasses import dataclass, field
from typing import Any

from ofdma_agents import Solution
from ofdma_bench.protocol.runs import Result
from ofdma_env import Scenario


@dataclass
class Entry:
    label: str
    kind: str
    runs: list[Result] = field(default_factory=list)  # by seed
    source: str | None = None  # where it was stored, unless it has just been run
    row: dict[str, Any] | None = None  # stands in for runs that were not kept

    @property
    def error(self) -> str | None:
        return next((run["error"] for run in self.runs if "error" in run), None)

    @property
    def is_scored(self) -> bool:
        return bool(self.runs) and self.error is None


@dataclass
class Board:
    point: dict[str, Any]  # the swept fields
    scenario: Scenario
    slots: int
    entries: list[Entry] = field(default_factory=list)
    optimum: Solution | None = None
    rank_by: str = "cost_s"
    bounds_s: list[float] = field(default_factory=list)  # by seed, if it has any

    def entry(self, label: str) -> Entry:
        return next(entry for entry in self.entries if entry.label == label)


def warn_of_idle_fields(boards: list[Board]) -> None:
    """A swept field that changed nothing labels its rows with values that were never used."""
    for name in boards[0].point:
        outcomes: dict[str, set[str]] = {}  # by the other fields' values
        for board in boards:
            means = [
                (run["long_run"], run["scores"].get("throughput_bps"))
                for entry in board.entries
                if entry.is_scored
                for run in entry.runs
            ]
            outcomes.setdefault(repr(board.point | {name: None}), set()).add(repr(means))
        is_swept = len({repr(board.point[name]) for board in boards}) > 1
        if is_swept and all(len(found) == 1 and found != {"[]"} for found in outcomes.values()):
            warnings.warn(f"sweep: {name} has no effect here. Its values gave the same scores.", stacklevel=1)
