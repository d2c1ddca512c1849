"""A change that moves an agent must not leave its published rows behind."""

import importlib
import json
from pathlib import Path

import pytest

from ofdma_env.scenarios.presets import PRESETS

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.mark.parametrize("board", PRESETS)
def test_every_agent_of_a_board_still_learns_and_acts_as_it_did_then(board, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS / "publish")
    pins = importlib.import_module("pins")
    stored = json.loads((BENCHMARKS / "results" / board / "pins.json").read_text())
    assert list(stored) == pins.labels_of(board)
    moved = ",".join(pins.moved(board, list(stored)))
    assert not moved, f"Run `make rows-{board} ROWS='{moved}'`, and every study that has these agents."
