"""`lower_bound`, `ofdma bound` and `compare(bound=True)`, as a user meets them."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import SteadyGains

from ofdma_agents import lower_bound, make_agent
from ofdma_agents.bound import hindsight
from ofdma_agents.bound.market import Market
from ofdma_bench import compare
from ofdma_bench.protocol import calibration, runs
from ofdma_env import UsageError, load_scenario

SMALL = load_scenario("xr-cell", users=3, subbands=4, snr_db=0, drop_penalty_s=0.1)
QUICK = {"slots": 1500, "seeds": 2, "workers": 1}


@pytest.fixture(autouse=True)
def markets(monkeypatch, tmp_path):
    """Those that were opened, with a cache of bounds that starts empty."""
    opened, entry_path = [], hindsight.entry_path
    monkeypatch.setattr(hindsight, "Market", lambda *parts: opened.append(parts) or Market(*parts))
    monkeypatch.setattr(hindsight, "entry_path", lambda *key: tmp_path / "cache" / entry_path(*key).name)
    return opened


def test_it_is_as_high_as_a_separate_prototypes():
    found = lower_bound("xr-cell", slots=20_000, rounds=40)  # a tenth of the default, so less sure
    assert found.bound_s + found.bound_s_ci > 0.97 * 0.035 and 0.01 < found.bound_s_ci / found.bound_s < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "prototype_s", "interval"), [("xr-cell", 0.035, 0.02), ("mixed-cell", 0.154, 0.1)]
)
def test_its_defaults_reach_the_prototype_and_a_narrow_interval(name, prototype_s, interval):
    """On `mixed-cell` one seed's luck is larger than the margin of 3%, so it takes the mean of four."""
    found = [lower_bound(name, seed=seed) for seed in range(4)]
    print([round(1000 * one.bound_s, 2) for one in found])
    assert np.mean([one.bound_s for one in found]) > 0.97 * prototype_s
    assert all(one.bound_s_ci < interval * one.bound_s for one in found)


def test_it_only_rises_and_is_cached_by_scenario_slots_seed_and_rounds(markets):
    seen = []
    found = lower_bound(SMALL, slots=2000, rounds=12, progress=seen.append)
    known = [one.bound_s for one in seen if not one.why_loose]
    assert [one.rounds for one in seen] == list(range(1, 13)) and seen[-1] == found
    assert known == sorted(known) and known[0] < known[-1]
    assert lower_bound(gym.make("ofdma/Downlink-v0", scenario=SMALL), slots=2000, rounds=12) == found
    assert len(markets) == 1
    for cell, settings in [
        (SMALL.replace(snr_db=1), {}),
        *((SMALL, {key: 13}) for key in ("seed", "rounds")),
    ]:
        assert lower_bound(cell, **{"slots": 2000, "rounds": 12} | settings) != found


def test_a_trace_is_read_again_when_it_changes_and_an_own_model_is_never_cached(tmp_path, markets):
    def bound_s(channel):
        return lower_bound(SMALL.replace(channel=channel), slots=1000, rounds=10).bound_s

    replayed = []
    for gain in (1, 10.5):
        (tmp_path / "gains.csv").write_text(f"{gain}\n" * 5000)
        replayed.append(
            bound_s(
                {
                    "model": "trace",
                    "path": str(tmp_path / "gains.csv"),
                    "units": "linear",
                    "sample_period_s": 0.0005,
                }
            )
        )
    own = SteadyGains(1.0)
    first_s, own.gains = bound_s(own), 10.5
    assert replayed[1] < 0.5 * replayed[0] and bound_s(own) < 0.5 * first_s


@pytest.mark.parametrize("name", ["two-users", "pedestrian"])
def test_a_loose_bound_says_so_and_has_no_number(name, ofdma):
    with pytest.warns(UserWarning, match="too loose.*drop any packet"):
        found = lower_bound(name, slots=8000)
    assert np.isnan([found.bound_s, found.bound_s_ci]).all()
    printed = ofdma("bound", "--scenario", name, "--slots", 8000).out
    assert printed.strip() == found.why_loose and " ms" not in printed
    assert json.loads(ofdma("bound", "--scenario", name, "--slots", 8000, "--json").out)["bound_s"] is None


def test_free_drops_leave_a_bound_where_no_buffer_can_fill():
    assert lower_bound(SMALL.replace(drop_penalty_s=0), slots=2000, rounds=20).bound_s > 0.005


@pytest.mark.parametrize(
    ("scenario", "settings", "cause"),
    [
        ("seven-cells", {}, "covers one cell"),
        ("nr-xr", {}, "no bound on the 5G link"),
        (load_scenario(traffic="full-buffer"), {}, "nothing to bound"),
        ("xr-cell", {"slots": 10**9}, "limit is 2 GiB"),
        ("xr-cell", {"slots": 0}, "slots must be"),
        ("xr-cell", {"rounds": 10**6}, "rounds: the limit"),
        ("xr-cell", {"seed": -1}, "seed must be"),
    ],
)
def test_what_has_no_bound_is_refused_by_cause(scenario, settings, cause):
    with pytest.raises(UsageError, match=cause):
        lower_bound(scenario, **settings)


def test_an_interrupted_command_prints_the_bound_so_far_and_caches_nothing(ofdma, monkeypatch, markets):
    rounds = Market.rounds

    def interrupted(market, count):
        yield from (one for one, _ in zip(rounds(market, count), range(8), strict=False))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Market, "rounds", interrupted)
        early = json.loads(ofdma("bound", "--slots", 1000, "--json").out)
    whole = lower_bound("xr-cell", slots=1000)
    assert (early["rounds"], len(markets)) == (8, 2) and 0 < early["bound_s"] < whole.bound_s
    printed = ofdma("bound", "--slots", 1000).out
    assert f"In xr-cell, no scheduler costs less than {1000 * whole.bound_s:.2f} ±" in printed
    assert "So few slots" in printed


def test_a_comparison_pairs_each_seed_with_its_bound_and_stored_rows_bring_theirs(tmp_path, markets, ofdma):
    cell = SMALL.replace(power_limit="slot")
    table = compare(["max-weight", "round-robin"], cell, bound=True, out=tmp_path, **QUICK)
    seeds = pd.read_csv(tmp_path / "seeds.csv")
    assert seeds.gap_at_most.to_numpy() == pytest.approx(seeds.cost_s / seeds.bound_s - 1)
    assert seeds.bound_s.nunique() == len(markets) == 2 and (seeds.gap_at_most > 0).all()
    assert table.gap_at_most.tolist() == pytest.approx(seeds.groupby("agent", sort=False).gap_at_most.mean())
    assert table[["bound_s_ci", "gap_at_most_ci"]].notna().all(axis=None)
    (tmp_path / "cell.json").write_text(cell.to_json())
    printed = ofdma("compare", "--scenario", tmp_path / "cell.json", "--against", tmp_path, "--bound").out
    assert "gap at most %" in printed and len(markets) == 2
    later = compare(["max-weight(label=twin)"], cell, against=tmp_path, seeds=1, workers=1).set_index("agent")
    assert later.gap_at_most["twin"] == pytest.approx(seeds.gap_at_most[0])
    assert compare(["max-weight"], cell, **QUICK).gap_at_most.isna().all()


def test_the_bound_is_taken_in_the_very_worlds_that_are_scored():
    """Every packet fits in one slot, so each agent's cost is the bound, and varies only with the arrivals."""
    cell = load_scenario(
        users=1, packet_bits=10, channel=SteadyGains(), power_limit="subband", drop_penalty_s=1
    )
    row = compare(["water-filling"], cell, bound=True, **QUICK | {"seeds": 4}).iloc[0]
    assert 0 <= row.gap_at_most < 0.01 < 0.03 < row.cost_s_ci / row.cost_s


def test_a_row_over_the_budget_gets_no_gap(monkeypatch):
    def miscalibrate(driver, *arguments):
        elasticity = calibration.calibrate(driver, *arguments)
        driver.agent.power_scale *= 4 if isinstance(driver.agent, type(make_agent("log-rule"))) else 1
        return elasticity

    monkeypatch.setattr(runs, "calibrate", miscalibrate)
    table = compare(["log-rule", "water-filling"], SMALL, bound=True, **QUICK).set_index("agent")
    assert table.status["log-rule"] == "over budget" and np.isnan(table.gap_at_most["log-rule"])
    assert table.gap_at_most["water-filling"] > 0


def test_a_comparison_refuses_a_bound_at_once_or_warns_of_the_points_without_one(markets):
    with pytest.raises(UsageError, match="bound: link: there is no bound"):
        compare(["mlwdf"], "nr-xr", bound=True)
    with pytest.warns(UserWarning, match="No bound at deadline_s=None.*too loose"):
        sweep = {"deadline_s": [None, 0.015]}
        table = compare(["mlwdf"], SMALL.replace(drop_penalty_s=0), sweep=sweep, bound=True, **QUICK)
    assert table.bound_s.notna().tolist() == [False, True]


@pytest.mark.long
def test_workers_find_the_same_bounds():
    here, there = (compare(["mlwdf"], SMALL, bound=True, **QUICK | {"workers": count}) for count in (1, 2))
    assert there.bound_s[0] == here.bound_s[0] > 0


@pytest.mark.parametrize(("name", "most_gap"), [("xr-cell", 0.14), ("mixed-cell", 0.3)])
def test_the_published_boards_bring_their_bounds_and_come_near_them(name, most_gap, markets):
    table = compare(scenario=name, against="published", bound=True).set_index("agent")
    assert 0 < table.gap_at_most.min() < most_gap and not markets
    assert table.behind_best["ppo(priorities=true)"] < 0.05
