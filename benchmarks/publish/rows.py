"""Runs some agents of a board anew, or adds them, and keeps the other agents' runs.

Usage: python benchmarks/publish/rows.py BOARD AGENTS [--bound]. `make rows-BOARD ROWS=AGENTS` calls it.
It refuses if a kept agent's pin has moved. A change to the protocol moves no pin, and needs the whole board.
Without agents, it only makes the board's tables and plots anew from its runs.
"""

import json
import sys
from pathlib import Path
from typing import Any

from pins import RESULTS, moved

from ofdma_bench import compare
from ofdma_bench.execution.optimum import optimum_for
from ofdma_bench.inputs.agent_specs import read_specs
from ofdma_bench.protocol.boards import Board
from ofdma_bench.protocol.table import tabulate
from ofdma_bench.reporting.export import write_results
from ofdma_bench.storage.results_file import NAME, read_results
from ofdma_env import load_scenario

WORK = Path("out/results/rows")
_ABOUT = "scenario", "scenario_name", "seeds", "seed", "slots", "versions", "kept_rows"


def redraw(name: str) -> None:
    path, scenario = RESULTS / name / NAME, load_scenario(name)
    (stored,), document = read_results(path).boards, json.loads(path.read_text())
    board = Board({}, scenario, stored.slots, stored.entries(), optimum_for(scenario, False, True))
    board.bounds_s = stored.bounds_s
    table = tabulate([board])
    table.attrs = {key: document[key] for key in _ABOUT if key in document} | table.attrs
    write_results(table, [board], path.parent)


def renew(name: str, agents: str, *flags: str) -> None:
    path, labels = RESULTS / name / NAME, [spec.label for spec in read_specs(agents)]
    stored, document = read_results(path), json.loads(path.read_text())
    kept = [entry for entry in stored.boards[0].entries() if entry.label not in labels]
    if stale := moved(name, [entry.label for entry in kept]):
        sys.exit(f"These agents have moved too, so name them: {', '.join(stale)}.")
    slots, scenario = stored.boards[0].slots, load_scenario(name)
    size: dict[str, Any] = {"slots": slots, "seeds": stored.seeds, "seed": stored.seed}
    fresh = compare(agents, name, bound="--bound" in flags, out=WORK / name, progress=True, **size)
    (renewed,) = read_results(WORK / name / NAME).boards
    board = Board({}, scenario, slots, renewed.entries() + kept, optimum_for(scenario, False, True))
    board.bounds_s = renewed.bounds_s or stored.boards[0].bounds_s
    table, earlier = tabulate([board]), document.get("kept_rows", {})
    # `versions` is that of today's runs. Each kept row goes on naming the code that it ran on.
    kept_rows = {entry.label: earlier.get(entry.label, document["versions"]) for entry in kept}
    table.attrs = fresh.attrs | table.attrs | {"kept_rows": kept_rows}
    write_results(table, [board], path.parent)


if __name__ == "__main__":
    renew(*sys.argv[1:]) if sys.argv[2] else redraw(sys.argv[1])
