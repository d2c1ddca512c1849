"""A short run of every agent of a board, kept beside the board. A test repeats them to find a stale one.

Usage: python benchmarks/publish/pins.py BOARD. `make board-BOARD` calls it, so the two change together.
"""

import hashlib
import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ofdma_agents.baselines.packet_index.agent import PacketIndex
from ofdma_agents.baselines.tuned_rule import TunedRule
from ofdma_agents.core.driver import driver_for
from ofdma_bench.inputs.agent_specs import read_spec
from ofdma_bench.protocol.measure import simulate
from ofdma_env import load_scenario

RESULTS = Path(__file__).resolve().parents[1] / "results"
_SHORTENING, _SCORED_SLOTS = 100, 300
_DEPLOYED_SLOTS = 5000  # which a hundred drops share
# A few updates, after which the rounding of one processor has not yet parted from another's.
_DEEP_SLOTS, _DEEP_OPTIONS = 256, {"num_envs": 8, "n_steps": 8, "batch_size": 64}
# Nine trials along the axes, or one generation. Later steps differ with the processor's linear algebra.
_SEARCH_SLOTS = 18_000


def labels_of(board: str) -> list[str]:
    return [row["agent"] for row in json.loads((RESULTS / board / "results.json").read_text())["rows"]]


def pin(board: str, label: str) -> dict[str, Any]:
    """`settings` stands for the defaults, some of which only a long training would show."""
    spec, scenario = read_spec(label), load_scenario(board)
    agent: Any = spec.build(scenario)
    settings = json.dumps([dict(agent.settings), agent.default_train_slots], sort_keys=True)
    slots = agent.default_train_slots // _SHORTENING
    if spec.kind == "deep RL":
        short = {name: value for name, value in _DEEP_OPTIONS.items() if name in agent.options}
        agent, slots = replace(spec, options=spec.options | short).build(scenario), _DEEP_SLOTS
    if slots:
        agent.learn(_SEARCH_SLOTS if isinstance(agent, TunedRule | PacketIndex) else slots, seed=0)
    if isinstance(agent, TunedRule):
        agent.tables.exponents[:] += 0.1  # so that every term counts
    run = simulate(driver_for(agent), scenario, 0, _DEPLOYED_SLOTS if scenario.deployment else _SCORED_SLOTS)
    return {
        "settings": hashlib.sha256(settings.encode()).hexdigest()[:12],
        "objective_s": float(f"{run.objective_s:.6g}"),
        "power_ratio": float(f"{run.power_ratio:.6g}"),
    }


def moved(board: str, labels: list[str]) -> list[str]:
    """Those of the board's agents that no longer learn and act as its pins say."""
    stored = json.loads((RESULTS / board / "pins.json").read_text())
    return [label for label in labels if not _agree(pin(board, label), stored[label])]


def _agree(now: dict[str, Any], then: dict[str, Any]) -> bool:
    close = (math.isclose(now[name], then[name], rel_tol=2e-3) for name in ("objective_s", "power_ratio"))
    return now["settings"] == then["settings"] and all(close)


if __name__ == "__main__":
    pins = {label: pin(sys.argv[1], label) for label in labels_of(sys.argv[1])}
    (RESULTS / sys.argv[1] / "pins.json").write_text(json.dumps(pins, indent=1) + "\n")
