"""Stored rows in a comparison."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ofdma_bench import compare
from ofdma_bench.execution import workers
from ofdma_bench.storage.against import PUBLISHED_FOLDER
from ofdma_env import UsageError, load_scenario
from ofdma_env.scenarios.presets import PRESETS

RESULTS = Path(__file__).parents[3] / "benchmarks" / "results"
FORMAT_1 = Path(__file__).parents[1] / "format_1" / "compared"
CELL = load_scenario(users=4)
LENGTHS = {"slots": 2000, "seeds": 3, "seed": 4}


def numbers(table):
    return table.drop(columns=["decision_us", "source"])


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    compare({"mlwdf": "mlwdf", "broken": lambda seen: 1 / 0}, CELL, **LENGTHS, workers=1, out=folder)
    return folder


@pytest.mark.parametrize("seeds", [None, 2])
def test_joined_rows_make_the_table_of_one_comparison(earlier, seeds):
    joined = compare("max-weight", CELL, against=earlier, seeds=seeds, workers=1)
    together = compare("max-weight,mlwdf", CELL, **LENGTHS | {"seeds": seeds or 3}, workers=1)
    pd.testing.assert_frame_equal(numbers(joined[:2]), numbers(together), check_exact=True)
    assert joined.set_index("agent").source.to_dict() == {
        "max-weight": "",
        "mlwdf": str(earlier),
        "broken": str(earlier),
    }
    assert "ZeroDivisionError" in joined.status[2]


def test_a_folder_can_gather_rows_and_a_taken_name_gets_its_source(earlier, tmp_path):
    shutil.copy(earlier / "results.json", tmp_path)
    for _ in range(2):
        table = compare({"mlwdf": "log-rule"}, CELL, against=tmp_path, out=tmp_path, workers=1)
        assert sorted(table.agent) == ["broken", "mlwdf", f"mlwdf ({tmp_path})"]


def test_writing_over_the_joined_folder_may_not_lose_its_seeds(earlier, tmp_path):
    shutil.copy(earlier / "results.json", tmp_path)
    with pytest.raises(UsageError, match="would lose"):
        compare("log-rule", CELL, against=tmp_path, out=tmp_path, seeds=2, workers=1)


def test_new_rows_stand_out_among_stored_ones(earlier, ofdma):
    printed = ofdma(
        "compare", "--set", "users=4", "--agents", "log-rule", "--against", earlier, "--workers", 1
    )
    assert "log-rule *" in printed.out and "mlwdf *" not in printed.out


@pytest.mark.long
def test_a_sweeps_other_points_take_the_stored_length_too(earlier):
    with pytest.warns(UserWarning, match="no rows for 1 of the sweep's 2 points"):
        table = compare("log-rule", CELL, sweep={"snr_db": [33, 36]}, against=earlier, workers=1)
    assert table.attrs["slots"] == [2000] and table.snr_db.tolist() == [33, 33, 33, 36]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slots": 3000}, "slots=2000, but this command has slots=3000"),
        ({"seed": 0}, "seed=4, but this command has seed=0"),
        ({"seeds": 4}, "has seeds=3, not 4"),
        ({"scenario": CELL.replace(snr_db=30)}, "two-users with users=4, which differs in snr_db"),
        ({"against": "published"}, "published for these, unchanged: eight-users"),
        ({"against": "nowhere"}, "has no results.json"),
        ({"against": 3}, "against must be"),
    ],
)
def test_rows_that_would_not_be_paired_are_refused(earlier, changes, message):
    with pytest.raises(UsageError, match=message):
        compare(**{"agents": "mlwdf", "scenario": CELL, "against": earlier} | changes)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "not a whole results file"),
        (lambda text: "[]", "not a whole results file"),
        (lambda text: text.replace('"long_run"', '"other"'), "long_run"),
        (lambda text: text.replace('"seeds": 3', '"seeds": 5'), "3 runs for 5 seeds"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "format version 3"),
    ],
)
def test_a_damaged_file_is_named(earlier, tmp_path, damage, message):
    (tmp_path / "results.json").write_text(damage((earlier / "results.json").read_text()))
    with pytest.raises(UsageError, match=message):
        compare(scenario=CELL, against=tmp_path)


@pytest.mark.parametrize("has_runs", [True, False])
def test_format_1_opens_whole(tmp_path, has_runs):
    shutil.copytree(FORMAT_1, tmp_path / "old", ignore=None if has_runs else shutil.ignore_patterns("runs"))
    stored = pd.DataFrame(json.loads((FORMAT_1 / "results.json").read_text())["rows"]).set_index("agent")
    with pytest.warns(UserWarning, match="older protocol"):
        table = compare("log-rule", CELL, against=tmp_path / "old", workers=1, out=tmp_path / "new")
    rows = table.set_index("agent").loc[stored.index]
    kept = [name for name in stored if not name.startswith(("rank", "status", "behind_best", "gap"))]
    np.testing.assert_allclose(rows[kept].astype(float), stored[kept].astype(float), rtol=1e-12)
    assert rows.source.str.endswith("format 1").all() and "ZeroDivisionError" in rows.status["broken"]
    assert rows.behind_best_ci.notna().sum() == 3 * has_runs
    assert stored.gap.isna().all() and rows.gap.notna().sum() == 3 * has_runs  # it had no optimum then


@pytest.mark.parametrize("name", PRESETS)
def test_a_published_board_is_what_todays_code_gives(name, monkeypatch):
    assert (PUBLISHED_FOLDER / f"{name}.json").read_bytes() == (RESULTS / name / "results.json").read_bytes()
    executed, execute = [], workers.execute
    monkeypatch.setattr(workers, "execute", lambda run: executed.append(run) or execute(run))
    board = compare(scenario=name, against="published")
    stored = pd.read_csv(RESULTS / name / "results.csv")
    assert board.agent.tolist() == stored.agent.tolist() and not executed
    np.testing.assert_allclose(board.cost_s, stored.cost_s, rtol=1e-4)
    rule = "max-weight" if "max-weight" in set(stored.agent) else "log-rule"
    rows = compare({"again": rule}, name, against="published", seeds=1, workers=1).set_index("agent")
    assert rows.cost_s["again"] == pytest.approx(rows.cost_s[rule], rel=1e-3) and len(executed) == 1
