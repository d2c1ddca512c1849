"""A board: the runs of every agent on one scenario, all with the same slots and seeds."""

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

    def entry(self, label: str) -> Entry:
        return next(entry for entry in self.entries if entry.label == label)
