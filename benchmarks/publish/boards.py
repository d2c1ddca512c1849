"""The leaderboards: one `compare` for each named scenario, whose scores also ship in the package."""

import json
import shutil
from dataclasses import dataclass
from typing import Any

from parts import WORK, Part
from pins import Pin, agent_pin, protocol_pin
from tables import RESULTS

from ofdma_bench import compare
from ofdma_bench.execution.optimum import optimum_for
from ofdma_bench.inputs.agent_specs import read_spec
from ofdma_bench.protocol.boards import Board
from ofdma_bench.protocol.table import tabulate
from ofdma_bench.reporting.export import write_results
from ofdma_bench.storage.against import PUBLISHED_FOLDER
from ofdma_bench.storage.results_file import NAME, read_results
from ofdma_env import load_scenario

_ABOUT = "scenario", "scenario_name", "seeds", "seed", "slots", "versions"


@dataclass(frozen=True)
class Leaderboard(Part):
    name: str
    slots: int
    agents: tuple[str, ...]
    bound: bool = False
    seeds: int = 3

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self._by_label())

    def _by_label(self) -> dict[str, str]:
        return {read_spec(agent).label: agent for agent in self.agents}

    def pin(self, label: str) -> Pin:
        agent = self._by_label()[label]
        return {
            "agent": agent_pin(self.name, agent),
            "protocol": protocol_pin(self.name, self.bound),
            "size": [read_spec(agent).train_slots, self.slots, self.seeds],
        }

    def batches(self, labels: list[str]) -> list[list[str]]:
        return [labels]  # so that no worker waits for the end of a row

    def run(self, labels: list[str]) -> None:
        path, scenario = RESULTS / self.name / NAME, load_scenario(self.name)
        board = Board({}, scenario, self.slots, [], optimum_for(scenario, False, True))
        ran_on: dict[str, Any] = {}
        if kept := [label for label in self.labels if label not in labels]:
            (stored,), about = read_results(path).boards, json.loads(path.read_bytes())
            board.entries += [entry for entry in stored.entries() if entry.label in kept]
            board.bounds_s = stored.bounds_s
            earlier = about.get("kept_rows", {})
            ran_on = {entry.label: earlier.get(entry.label, about["versions"]) for entry in board.entries}
        if labels:
            about = compare(
                [self._by_label()[label] for label in labels],
                self.name,
                slots=self.slots,
                seeds=self.seeds,
                bound=self.bound and not kept,
                out=WORK / self.name,
                progress=True,
            ).attrs
            (fresh,) = read_results(WORK / self.name / NAME).boards
            board.entries += fresh.entries()
            board.bounds_s = board.bounds_s or fresh.bounds_s
        if failed := [entry for entry in board.entries if not entry.is_scored]:
            raise RuntimeError(f"{failed[0].label} failed on {self.name}: {failed[0].error}")
        board.entries.sort(key=lambda entry: self.labels.index(entry.label))
        table = tabulate([board])
        # `versions` is that of the last runs. Each row from other code goes on naming its own.
        kept_rows = {label: versions for label, versions in ran_on.items() if versions != about["versions"]}
        table.attrs = {key: about[key] for key in _ABOUT} | table.attrs | {"kept_rows": kept_rows}
        write_results(table, [board], path.parent)
        shutil.copy(path, PUBLISHED_FOLDER / f"{self.name}.json")


_OTHERS = (
    *("fast-vi", "mlwdf", "rt-spd", "round-robin", "round-robin(skip_empty=true)", "water-filling"),
    *("max-weight", "proportional-fair", "exp-rule", "log-rule"),
)
_ANY_CELL = "tuned-rule", "decomposed-vi", *_OTHERS, "ppo"
_TWO_USERS, _EIGHT_USERS = ("optimal", "online-vi", *_ANY_CELL), ("optimal", *_ANY_CELL)
# By default both would train for less than the ppo that they are set beside.
_ABLATIONS = "ppo(reduce_variance=false,train_slots=3000000)", "ppo(per_user=false,train_slots=3000000)"
_LARGE_CELL = (
    *("decomposed-vi(train_slots=1000000,label=decomposed-vi)", "tuned-rule", *_OTHERS),
    *("ppo", "ppo(observe_bits=true)", "packet-index", "ppo(priorities=true)"),
)
_NR_RULES = "log-rule", "proportional-fair", "mlwdf", "exp-rule", "rt-spd", "water-filling", "max-weight"
_NR_CELL = (
    *("ppo", "td3", "tuned-rule", "fast-vi", *(f"{rule}(margin_db=tuned)" for rule in _NR_RULES)),
    *("round-robin(skip_empty=true,margin_db=tuned)", "log-rule"),
)
BOARDS = (
    Leaderboard("two-users", 500_000, (*_TWO_USERS, "ppo-stock", "sac", "td3", "dqn")),
    Leaderboard("two-users-weighted", 500_000, _TWO_USERS),
    Leaderboard("eight-users", 1_000_000, (*_EIGHT_USERS, "ppo-stock", "td3", *_ABLATIONS)),
    Leaderboard("eight-users-penalty", 1_000_000, _EIGHT_USERS),
    Leaderboard("pedestrian", 1_000_000, ("online-vi", *_ANY_CELL)),
    Leaderboard("xr-cell", 200_000, (*_LARGE_CELL, "td3"), bound=True),
    Leaderboard("mixed-cell", 200_000, _LARGE_CELL, bound=True),
    Leaderboard("seven-cells", 100_000, ("interference-pricing", "wmmse", "reuse-3", *_ANY_CELL)),
    *(Leaderboard(name, 500_000, _NR_CELL) for name in ("nr-xr", "nr-files", "nr-mixed")),
)
