"""The scores and studies of a 5G cell: against a separate prototype, and against a count from the env."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import ID, scores_of

from ofdma_agents import Agent, make_agent
from ofdma_bench import capacity, compare, files, record, throughput
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_env import UsageError, load_scenario
from ofdma_env.jit.streams import child_keys, key_from_seed

EQUAL = {"deployment": None, "snr_db": 11.7, "link.max_users": 16}
AT_ONCE = {"link.cqi_period_slots": 1, "link.cqi_delay_slots": 0}
QUICK = {"seeds": 1, "workers": 1}


@pytest.mark.parametrize(
    ("fields", "mbps"), [(EQUAL | AT_ONCE, 191), (EQUAL, 182), (EQUAL | {"snr_db": 20}, 299), ({}, 325)]
)
def test_full_buffer_throughput_is_the_prototypes(fields, mbps):
    table = throughput(
        ["proportional-fair"], load_scenario("nr-xr", **fields), users=[10], slots=60_000, **QUICK
    )
    assert table.throughput_bps[0] == pytest.approx(1e6 * mbps, rel=0.05)


@pytest.mark.parametrize("fields", [EQUAL | AT_ONCE, EQUAL])
def test_the_capacity_for_equal_users_is_the_prototypes(fields):
    table = capacity(["log-rule"], load_scenario("nr-xr", **fields), users=range(1, 6), slots=40_000, **QUICK)
    assert table.capacity[0] == pytest.approx(2, abs=1)


def test_the_capacity_in_a_deployment_is_the_prototypes_and_its_files_are_written(ofdma, tmp_path):
    agents, size = "log-rule,proportional-fair", ("--slots", 250_000, "--seeds", 1, "--workers", 1)
    printed = ofdma("capacity", "--agents", agents, "--users", "6,7,8", *size, "--out", tmp_path).out
    assert (
        "log-rule has a capacity of 7 users" in printed and "proportional-fair has a capacity of 6" in printed
    )
    shares = pd.read_csv(tmp_path / "capacity.csv").pivot(
        index="agent", columns="users", values="satisfied_users"
    )
    assert shares.to_numpy() == pytest.approx(np.array([[0.99, 0.98, 0.88], [0.95, 0.83, 0.65]]), abs=0.06)
    assert (tmp_path / "capacity.pdf").read_bytes().startswith(b"%PDF") and (
        tmp_path / "report.html"
    ).exists()


def test_a_capacity_outside_the_tried_numbers_is_called_so(ofdma, tmp_path):
    def printed(users):
        size = "--slots", 10_000, "--seeds", 1, "--workers", 1
        return ofdma(
            "capacity", "--agents", "log-rule", "--users", users, *size, "--out", tmp_path / users
        ).out

    assert "at least 2 users" in printed("1,2") and "does not satisfy 90% of the fewest" in printed("20")


def test_the_file_study_offers_its_loads_and_the_preset_keeps_70_percent_busy(ofdma, tmp_path):
    size = "--slots", 200_000, "--seeds", 1, "--workers", 1, "--out", tmp_path
    rows = json.loads(
        ofdma("files", "--agents", "proportional-fair", "--offered-bps", "5e7,2e8", *size, "--json").out
    )
    assert pd.read_csv(tmp_path / "results.csv").throughput_bps.tolist() == pytest.approx(
        [5e7, 2e8], rel=0.06
    )
    assert rows[1]["subband_use"] == pytest.approx(0.7, abs=0.05) and (tmp_path / "files.png").exists()
    assert load_scenario("nr-files").traffic.interval_s == 10 * 4e6 / 2e8


def test_each_kind_of_nr_mixed_has_a_real_share_of_the_cost():
    envs = gym.make_vec("ofdma/NRMixed-v0", 16, info="full")
    envs.reset(seed=0)
    action = np.tile([0.3, 0.9, -0.3], (16, 8))
    costs_s = sum(envs.step(action)[4]["user_cost"] for _ in range(2000)).reshape(-1, 3).sum(axis=0)
    assert (costs_s > 0.1 * costs_s.sum()).all()


class Steady(Agent):
    def batch_actor(self, cells):
        return lambda observations: np.zeros((cells, self.scenario.users))


def test_the_rows_scores_are_those_counted_from_a_hundred_drops_of_the_env():
    traffic = [{"model": "ftp3", "file_bits": 4e5, "interval_s": 0.005}, "xr", "xr"]
    cell = load_scenario("nr-xr", users=3, traffic=traffic, buffer=1, power_limit="slot")
    row = scores_of(Steady, cell, slots=100 * 200)
    envs = gym.make_vec(ID, 100, scenario=cell, info="full", observation="dict")
    envs.reset(seed=0)
    (shard,) = envs._sub_envs.shards
    shard.batch.keys[:] = child_keys(np.array([key_from_seed(seed_for(Purpose.EVALUATION, 0, 0))]), 100)[0]
    envs.reset()
    steps = [envs.step(np.zeros((100, 3)))[4] for _ in range(400)][200:]
    info = {key: np.array([step[key] for step in steps]) for key in steps[0]}
    delays_s, dropped = info["delay_sum_s"][..., 0], info["dropped"].sum(axis=0)
    rates = np.append(4e5 / delays_s[delays_s > 0], np.zeros(dropped[:, 0].sum()))
    counted = {
        "bler": info["failed"].sum() / (info["mcs"] >= 0).sum(),
        "mean_mcs": info["mcs"][info["mcs"] >= 0].mean(),
        "subband_use": (info["assignment"] >= 0).mean() * 5 / 4,
        "file_throughput_bps": rates.mean(),
        "file_throughput_p5_bps": np.quantile(rates, 0.05, method="inverted_cdf"),
        "satisfied_users": (dropped < 0.01 * info["arrived"].sum(axis=0)).mean(),
        "objective_s": info["user_cost"].sum(axis=2).mean(),
        "peak_power_ratio": 1,
    }
    assert dict(row[list(counted)]) == pytest.approx(counted, rel=1e-6) and 0.2 < row.satisfied_users < 0.9


def test_the_peak_power_and_the_5_percent_file_are_quantiles():
    class Bursts(Agent):
        action, slot = "allocation", 0

        def act(self, observation):
            self.slot += 1
            return {"assignment": [0] * 4, "power": np.full(4, 25.5 if self.slot % 50 == 0 else 0.5)}

    cell = load_scenario(users=1, snr_db=0, traffic={"model": "ftp3", "file_bits": 1e5, "interval_s": 0.5})
    row = scores_of(Bursts, cell, slots=5000)
    assert row.peak_power_ratio == pytest.approx(25.5, rel=0.01)
    assert row.file_throughput_p5_bps == pytest.approx(1e5 / row.delay_p95_s, rel=0.004)


def test_rank_by_orders_pairs_and_shows_another_column(ofdma):
    cell, agents = load_scenario("nr-xr", traffic="full-buffer"), ["water-filling", "proportional-fair"]
    for column, order in (("throughput_bps", agents), ("throughput_p5_bps", agents[::-1])):
        table = compare(agents, cell, rank_by=column, slots=20_000, seeds=2, workers=1)
        assert table.agent.tolist() == order and table.behind_best[1] == pytest.approx(
            1 - table[column][1] / table[column][0]
        )
    with pytest.warns(UserWarning, match="ranks mean nothing"):
        compare(agents, cell, slots=200, **QUICK)
    size = "--slots", 200, "--seeds", 1, "--workers", 1
    assert "ranked by p99 ms" in ofdma("compare", "--agents", "mlwdf", "--rank-by", "delay_p99_s", *size).out
    assert "Did you mean 'throughput_bps'" in ofdma("compare", "--rank-by", "throughput", exit_code=2).err


@pytest.mark.parametrize("action", [None, "allocation"])
def test_a_dataset_replays_and_scores_as_its_agent(action, tmp_path):
    cell = load_scenario("nr-xr", users=5)
    dataset = record("log-rule(margin_db=2)", cell, episodes=1, slots=5000, action=action, out=tmp_path)
    about, episode, env = dataset.storage.metadata["ofdma"], dataset[0], dataset.recover_environment()
    assert about["score"]["cost_s"] == pytest.approx(about["own_score"]["cost_s"], rel=0.01)
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    actions = episode.actions
    rows = actions if action is None else [{key: actions[key][t] for key in actions} for t in range(2000)]
    assert [env.step(row)[1] for row in rows] == episode.rewards.tolist()
    assert (6 * actions[:, 5:] if action is None else actions["margin_db"]) == pytest.approx(2)


def test_a_form_without_margins_is_recorded_and_scored_without_them(tmp_path):
    with pytest.warns(UserWarning, match="against its own"):
        dataset = record(
            "max-weight(margin_db=6)", "nr-xr", episodes=1, slots=5000, action="levels", out=tmp_path
        )
    env = dataset.recover_environment()
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    assert [env.step(row)[1] for row in dataset[0].actions] == dataset[0].rewards.tolist()


def test_a_failed_point_says_nothing_of_the_capacity(ofdma, tmp_path):
    make_agent("log-rule", load_scenario("nr-xr", users=2)).save(tmp_path / "rule")
    size = "--slots", 10_000, "--seeds", 1, "--workers", 1, "--out", tmp_path / "out"
    with pytest.warns(UserWarning, match="--set users: no effect"):
        printed = ofdma(
            "capacity", "--agents", tmp_path / "rule", "--users", "1,2", "--set", "users=5", *size
        ).out
    assert "failed" in printed and "at least 2 users" in printed


def test_short_drops_are_warned_of():
    with pytest.warns(UserWarning, match="each of 100 placements only 2 slots"):
        scores_of("mlwdf", "nr-files", slots=200)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: capacity(scenario="nr-files"), "set deadline_s"),
        (lambda: capacity(users=[]), "users must be a list"),
        (lambda: capacity(users=[2.5]), "users"),
        (lambda: throughput(users=4), "users must be a list"),
        (lambda: throughput(sweep={"snr_db": [1]}), "sweeps users itself"),
        (lambda: throughput(scenario="nr-mixed"), "users who are alike"),
        (lambda: files(scenario="nr-xr"), "needs traffic='ftp3'"),
        (lambda: files(offered_bps=[0]), "above 0"),
    ],
)
def test_a_study_names_what_it_cannot_take(call, cause):
    with pytest.raises(UsageError, match=cause):
        call()


def test_a_load_in_the_wrong_unit_is_refused():
    with pytest.raises(UsageError, match=r"offered_bps: 50 .* bits a second.* 50e6"):
        files(["log-rule"], offered_bps=[50, 100], slots=2000, **QUICK)


def test_a_crossing_between_distant_numbers_is_printed(ofdma, tmp_path):
    size = "--slots", 10_000, "--seeds", 1, "--workers", 1, "--out", tmp_path
    printed = ofdma("capacity", "--agents", "log-rule", "--users", "2,20", *size).out
    crossing = pd.read_csv(tmp_path / "capacity.csv").crossing[0]
    assert 2 < crossing < 20 and f"at least 2 users (90% at {crossing:.1f})" in printed


def test_a_title_names_a_changed_setting_and_no_scale_shows_under_a_hard_limit(ofdma):
    size = "--slots", 200, "--seeds", 1, "--workers", 1
    printed = ofdma(
        "compare", "--scenario", "nr-xr", "--set", "link.prbs=255", "--agents", "mlwdf", *size
    ).out
    assert printed.splitlines()[0].strip() == "nr-xr with link.prbs=255"
    assert "scale" not in printed.lower()


def test_a_search_for_the_margin_alone_has_no_learning_curve():
    agent = make_agent("log-rule", load_scenario("nr-xr"), margin_db="tuned")
    agent.learn(1202)
    assert agent.curve == [] and agent.margin_db != 0
