"""The table's order, ties and columns, and the files that show it."""

import csv
import json
import math

import numpy as np
import pandas as pd
import pytest
from helpers import scores_of
from scipy import stats

from ofdma_bench import compare
from ofdma_bench.protocol.boards import Board, Entry
from ofdma_bench.protocol.table import ranked_rows
from ofdma_bench.reporting import plots
from ofdma_bench.reporting.latex import latex_tables
from ofdma_env import load_scenario

QUICK = {"slots": 2000, "seeds": 2, "workers": 1}


def rows_of(**agents):
    """From each agent's objectives by seed, its power, and its slope if it has one."""
    board = Board({}, load_scenario(), 1)
    for label, (objectives_s, power_ratio, elasticity) in agents.items():
        rest = {"power_elasticity": elasticity, "power_scale": 1, "observe_bits": False, "trained_slots": 0}
        rest["budget_slots"] = 0
        means = [{"objective_s": one, "power_ratio": power_ratio} for one in objectives_s]
        board.entries.append(
            Entry(label, "yours", [rest | {"scores": one, "long_run": one} for one in means])
        )
    return ranked_rows(board)


def test_intervals_are_students_and_overspenders_are_not_ranked():
    first, second = [1.0, 2.0, 3.0], [1.5, 2.2, 3.8]
    rows = rows_of(greedy=([0.1] * 3, 1.021, None), second=(second, 1.019, None), first=(first, 1, None))
    assert [(row["agent"], row["rank"], row["status"]) for row in rows] == [
        ("first", 1, "ok"),
        ("second", 2, "ok"),
        ("greedy", None, "over budget"),
    ]
    low, high = stats.ttest_rel(second, first).confidence_interval()
    assert (rows[1]["behind_best"], rows[1]["behind_best_ci"]) == pytest.approx(
        ((low + high) / 4, (high - low) / 4)
    )
    assert math.isnan(rows[0]["gap"])


def test_the_order_is_that_of_the_cost_at_the_budget():
    rows = rows_of(spender=([1.0], 1.04, 2), saver=([1.15], 0.96, 2))
    assert [(row["agent"], row["cost_s"]) for row in rows] == [
        ("saver", pytest.approx(1.15 * 0.96**2)),
        ("spender", pytest.approx(1.04**2)),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_rows_are_tied_just_when_a_paired_test_cannot_part_them(seed):
    rng = np.random.default_rng(seed)
    costs_s = 10 + rng.normal(0, 3, 4) + rng.uniform(0, 1, (6, 1)) + rng.normal(0, 0.15, (6, 4))
    rows = rows_of(**{str(agent): (costs, 1, 1) for agent, costs in enumerate(costs_s)})
    ranked = [costs_s[int(row["agent"])] for row in rows]
    for row, own in zip(rows, ranked, strict=True):
        ties = [
            str(rank)
            for rank, other in enumerate(ranked, 1)
            if other is not own and stats.ttest_rel(own, other).pvalue > 0.05
        ]
        assert (row["tied"], row["tied_with"]) == (bool(ties), ", ".join(ties))


def test_the_terminal_names_the_scenario_and_shows_what_is_ranked(ofdma):
    agents = "mlwdf,mlwdf(label=twin)"
    printed = ofdma(
        "compare",
        "--scenario",
        "xr-cell",
        "--set",
        "users=5",
        "--agents",
        agents,
        "--slots",
        500,
        "--seeds",
        2,
        "--workers",
        1,
    ).out
    title, heading, _, *lines = [line for line in printed.splitlines() if line.strip()]
    assert title.strip() == "xr-cell with users=5"
    assert all(name in heading for name in ("tied with", "cost ms", "satisfied %", "Mbit/s", "scale"))
    assert [line.split()[:3] for line in lines[:2]] == [["1", "mlwdf", "2"], ["2", "twin", "1"]]


def test_throughput_counts_whole_packets_and_a_satisfied_user_has_nearly_all_on_time():
    fields = {"users": 4, "traffic": "periodic", "packet_bits": 2e5, "deadline_s": 0.03}
    row = scores_of("round-robin", load_scenario(**fields, mean_gain_db=[0, 0, 0, -45]), slots=10_000)
    assert row.satisfied_users == 0.75 and row.drop_rate == pytest.approx(0.25, abs=0.005)
    assert row.on_time == pytest.approx(0.75, abs=0.005)
    assert row.throughput_bps == pytest.approx(3 * 20 * 2e5, rel=0.005)
    assert math.isnan(scores_of("round-robin", "eight-users", slots=100).satisfied_users)


def test_the_files_of_seeds_users_and_delays_add_up_to_the_table(tmp_path):
    table = compare("rt-spd", "xr-cell", checkpoints=[500, 3000], out=tmp_path, **QUICK).set_index("agent")
    seeds, users, delays = (
        pd.read_csv(tmp_path / f"{name}.csv").groupby("agent") for name in ("seeds", "users", "delays")
    )
    assert seeds.size().tolist() == [2, 2] and users.size().tolist() == [10, 10]
    for agent, row in table.iterrows():
        assert seeds.cost_s.mean()[agent] == pytest.approx(row.cost_s)
        assert users.queued.sum()[agent] == pytest.approx(row.backlog)
        assert users.throughput_bps.sum()[agent] == pytest.approx(row.throughput_bps)
        tail = delays.get_group(agent)
        # The mean of a delay is the area under its tail, of which half a slot lies before the first point.
        assert np.trapezoid(tail.share, tail.delay_s) + 0.00025 == pytest.approx(row.delay_s, rel=0.03)
    assert sorted(path.stem for path in tmp_path.glob("plots/*.pdf")) == [
        "curves",
        "delays",
        "ranking",
        "tradeoff",
        "users",
    ]
    assert b"/Type3" not in (tmp_path / "results.pdf").read_bytes()
    compare("mlwdf", "xr-cell", out=tmp_path, **QUICK)
    assert not (tmp_path / "plots/curves.pdf").exists()


def test_users_names_stay_text_in_every_file(tmp_path):
    names = ["=1+1", "<script>alert(1)</script>", r"_$\frac$ [bold] 5% & --x"]
    compare(dict.fromkeys(names, "rt-spd"), train_slots=3000, out=tmp_path, **QUICK)
    for name in ("results", "seeds", "users", "delays"):
        with (tmp_path / f"{name}.csv").open(newline="") as file:
            assert list(dict.fromkeys(row["agent"] for row in csv.DictReader(file))) == ["'=1+1", *names[1:]]
    document = json.loads((tmp_path / "results.json").read_text())
    assert {(row["behind_best"], row["behind_best_ci"]) for row in document["rows"]} == {(0, 0)}  # one world
    assert [row["agent"] for row in document["rows"]] == names and document["format_version"] == 2
    report = (tmp_path / "report.html").read_text()
    assert "<script" not in report + (tmp_path / "results.svg").read_text() and "&lt;script&gt;" in report
    assert report.count('src="data:image/png') == report.count("src=") == 4
    assert (tmp_path / "results.png").read_bytes().startswith(b"\x89PNG")
    assert r"& \_\$\textbackslash{}frac\$ [bold] 5\% \& -{}-x &" in (tmp_path / "results.tex").read_text()


def test_the_summary_picture_has_a_dozen_rows_of_every_kind_and_cuts_no_label():
    long_name = "a very long name, " * 6
    agents = {**{f"baseline {n}": "water-filling" for n in range(13)}, long_name: lambda seen: np.full(8, -1)}
    figure = plots.leaders_figure("title", compare(agents, "eight-users", slots=50, seeds=1, workers=1))
    labels = figure.axes[0].get_yticklabels()
    figure.draw_without_rendering()
    assert len(labels) == 12 and labels[-1].get_text().split()[:24] == long_name.split()
    for text in (*labels, *figure.axes[0].texts, *figure.axes[1].texts):
        box = text.get_window_extent()
        assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)


def test_the_summary_picture_does_not_magnify_drop_rates_that_it_prints_as_zero():
    panel = plots.leaders_figure("title", compare(scenario="nr-files", against="published")).axes[1]
    left, right = panel.get_xlim()
    assert right >= 1 and not [tick for tick in panel.get_xticks() if left <= tick < 0]


@pytest.mark.parametrize(
    ("column", "unit", "values", "scale"),
    [
        ("cost_s", 1, [0.01, 0.1, 0.9], "log"),
        ("drop_rate", 100, [0, 0.01, 0.9], "linear"),
        ("satisfied_users", 100, [1, 0.9, 0.1], "linear"),
    ],
)
def test_the_picture_of_a_sweep_hides_no_zero_and_keeps_shares_in_range(column, unit, values, scale):
    table = pd.DataFrame({"agent": "mine", "kind": "yours", "users": [1, 2, 3], "drop_rate": 0.9})
    table = table.assign(**{column: values, f"{column}_ci": 0.3, "drop_rate_ci": 0.3})
    table.attrs["swept"] = ["users"]
    ranked, drops = plots.sweep_figure(table, "title", y=(column, "label", unit)).axes
    low, high = ranked.get_ylim()
    assert ranked.get_yscale() == scale and 0 <= low <= unit * min(values)
    assert unit * max(values) <= high <= 101 and drops.get_ylim() == (0, 101)


def test_a_status_of_ok_vouches_for_the_power_that_is_printed():
    board = Board({}, load_scenario(), 1)
    run = {"power_elasticity": 1, "power_scale": 1, "observe_bits": False, "trained_slots": 0}
    run |= {"scores": {"power_ratio": 1.5}, "long_run": {"objective_s": 1, "power_ratio": 1.0}}
    board.entries.append(Entry("steep", "yours", [run]))
    assert ranked_rows(board)[0]["status"] == "over budget"


def test_latex_takes_greek_and_long_names_and_says_when_it_needs_another_engine():
    table = compare({"γ=0.9": "mlwdf", "runs/" * 16: "mlwdf"}, "eight-users", slots=50, seeds=1, workers=1)
    text = latex_tables(table)
    assert (
        text.isascii()
        and r"$\gamma$=0.9" in text
        and r"runs/\allowbreak{}runs" in text
        and "XeLaTeX" not in text
    )
    assert "XeLaTeX" in latex_tables(table.replace({"agent": {"γ=0.9": "調度"}}))
