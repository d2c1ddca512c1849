"""Datasets, read and replayed by Minari itself."""

import warnings
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import ID, assert_same, random_actions, scores_of, trajectory
from stable_baselines3 import PPO

from ofdma_agents import Agent, LearnedPowerPrice, best_mean_reward, make_agent, solve
from ofdma_bench import record
from ofdma_bench.protocol import runs
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.envs.shapes import row_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:With action=", "ignore:.*Raise slots"
)  # scores this short are noise
SHORT = {"episodes": 2, "slots": 100}


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    return tmp_path / "datasets"


class Longest(Agent):
    action, observation = "assignment", "dict"

    def act(self, observation):
        return np.where(observation["csi"].max(axis=0) > 0.5, observation["qsi"].argmax(), 2)


def assert_replays(dataset):
    env = dataset.recover_environment()
    assert (dataset.action_space, dataset.observation_space) == (env.action_space, env.observation_space)
    for episode, about in zip(
        dataset, dataset.storage.get_episode_metadata(dataset.episode_indices), strict=True
    ):
        actions = [row_of(episode.actions, slot) for slot in range(len(episode))]
        assert all(action in env.action_space for action in actions[:20])
        (seen, info), *steps = trajectory(env, actions, seed=about["seed"])
        observations, rewards, terminations, truncations, infos = zip(*steps, strict=True)
        assert_same(
            (episode.observations, episode.infos), (stacked([seen, *observations]), stacked([info, *infos]))
        )
        assert_same(
            (episode.rewards, episode.terminations, episode.truncations),
            list(map(np.array, (rewards, terminations, truncations))),
        )


def stacked(slots):
    return (
        {key: stacked([slot[key] for slot in slots]) for key in slots[0]}
        if isinstance(slots[0], dict)
        else np.array(slots)
    )


def test_the_command_writes_a_dataset_that_minari_finds_with_its_score_and_the_optimum(ofdma):
    printed = ofdma("record", "fast-vi", "--episodes", 3, "--slots", 30_000, "--train-slots", 10_000).out
    assert "minari.load_dataset('ofdma/two-users/fast-vi-v0')" in printed
    assert list(minari.list_local_datasets()) == ["ofdma/two-users/fast-vi-v0"]
    dataset = minari.load_dataset("ofdma/two-users/fast-vi-v0")
    assert_replays(dataset)
    about = dataset.storage.metadata["ofdma"]
    assert (dataset.total_steps, about["format_version"], about["trained_slots"]) == (6000, 1, 10_000)
    assert Scenario(**about["scenario"]) == Scenario() and about["optimum"] == solve("two-users").figures()
    assert 0 < about["score"]["gap"] < 0.03 and about["score"]["status"] == "ok"
    assert np.mean([episode.infos["power"] for episode in dataset]) == pytest.approx(4 * 10**3.3, rel=0.1)
    assert not np.array_equal(dataset[0].observations, dataset[1].observations)


@pytest.mark.parametrize(
    ("agent", "scenario", "keywords", "action"),
    [
        (
            "mlwdf",
            Scenario(deadline_s=0.1, link="cqi-1", packet_bits=3e5),
            {"observation": "dict", "info": "full"},
            "allocation",
        ),
        ("mlwdf", "two-users", {"action": "assignment", "observe_bits": True}, "assignment"),
        ("max-weight", "pedestrian", {"action": "raw", "observation": "users"}, "raw"),
        ("dqn(train_slots=0)", "two-users", {}, "discrete"),
        (Longest, "two-users", {}, "assignment"),
        (lambda seen: seen[8:10] - 0.5, {"weights": [1, 2]}, {}, "levels"),
    ],
)
def test_any_agents_episodes_replay_exactly(agent, scenario, keywords, action):
    dataset = record(agent, scenario, **keywords, **SHORT)
    assert dataset.env_spec.kwargs["action"] == action
    assert dataset.recover_environment().unwrapped.scenario == load_scenario(scenario)
    assert_replays(dataset)


def test_the_recorded_actions_are_the_agents_own():
    episode = record(Longest, observation="dict", **SHORT)[1]
    own = [Longest(Scenario()).act(row_of(episode.observations, slot)) for slot in range(2000)]
    assert_same(episode.actions, np.array(own))


def test_a_models_levels_are_its_own_moved_to_the_budget():
    model = PPO("MlpPolicy", gym.make(ID), seed=0)
    model.policy.action_net.bias.data += 0.3
    dataset = record(model, **SHORT)
    episode, shift = dataset[0], np.log(dataset.storage.metadata["ofdma"]["power_scale"]) / 3
    own, has_packets = (
        model.predict(episode.observations[:-1], deterministic=True)[0],
        episode.observations[:-1, 8:10] > 0,
    )
    assert shift < -0.2
    np.testing.assert_allclose(episode.actions, np.where(has_packets, own + shift, -1), atol=1e-5)


def test_the_stored_score_is_that_of_compare():
    stored = record("mlwdf", episodes=1, slots=20_000, seed=3).storage.metadata["ofdma"]["score"]
    row = scores_of("mlwdf", "two-users", slots=20_000, seed=3)
    assert [stored[name] for name in ("gap", "backlog")] == pytest.approx([row.gap, row.backlog], rel=1e-6)


def test_a_second_recording_repeats_the_first_and_replaces_nothing(tmp_path):
    first, second = (record("round-robin", "pedestrian", out=tmp_path / "mine", **SHORT) for _ in range(2))
    assert (first.id, second.id) == ("ofdma/pedestrian/round-robin-v0", "ofdma/pedestrian/round-robin-v1")
    assert first.storage.metadata["ofdma"]["optimum"] is None
    assert_same(first[1].rewards, second[1].rewards)
    with pytest.raises(UsageError, match="exists"):
        record("mlwdf", out=tmp_path / "mine", dataset_id=first.id)


def test_a_recording_that_fails_leaves_nothing(datasets):
    class Tired(Agent):
        def batch_actor(self, cells):
            return lambda seen: np.full((cells, 2), np.nan if cells == 7 else 0)

    with pytest.raises(UsageError, match="NaN"):
        record(Tired, episodes=7, slots=100)
    assert [path.name for path in datasets.iterdir()] == [".lock"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"action": "levels"}, "has no water levels"),
        ({"action": "level"}, "Did you mean 'levels'"),
        ({"episodes": 0}, "episodes must be"),
        ({"episodes": 10**9}, "the limit is 100,000"),
        ({"dataset_id": "../up-v0"}, "must look like"),
        ({"dataset_id": "mine"}, "with its version"),
        ({"dataset_id": "mine/data/x-v0"}, "a namespace named 'data'"),
        ({"observation": "pixels"}, "Unknown observation type"),
    ],
)
def test_bad_input_is_refused(keywords, message):
    with pytest.raises(UsageError, match=message):
        record("mlwdf", **keywords)


@pytest.mark.filterwarnings("ignore:.*set to None")
def test_minaris_own_collector_records_infos_and_recovers_an_env_made_from_objects():
    scenario = Scenario(users=3, channel={"model": "epa", "doppler_hz": 9})
    env = gym.make(
        ID,
        scenario=scenario,
        weights=np.arange(1, 4),
        info="full",
        max_episode_steps=30,
        randomize={"snr_db": (20, 30)},
    )
    collector = minari.DataCollector(LearnedPowerPrice(env), record_infos=True)
    trajectory(collector, random_actions(env.action_space, 30), seed=1)
    assert_replays(collector.create_dataset("mine/random-v0"))


@pytest.mark.filterwarnings("ignore:.*set to None")
def test_minaris_own_collector_records_a_network():
    env = gym.make("ofdma/Network-v0", sites=3, max_episode_steps=30)
    collector = minari.DataCollector(env, record_infos=True)
    trajectory(collector, random_actions(env.action_space, 30), seed=1)
    assert_replays(collector.create_dataset("mine/network-v0"))


def test_a_spec_with_a_path_is_json(tmp_path):
    (path := tmp_path / "cell.json").write_text(Scenario(users=3).to_json())
    assert gym.make(EnvSpec.from_json(gym.make(ID, scenario=path).spec.to_json())).action_space.shape == (3,)


@pytest.mark.parametrize(
    "name", ["water-filling", "max-weight", "round-robin", "rt-spd", "tuned-rule", "online-vi"]
)
def test_the_levels_form_is_exact_for_agents_with_one_level(name):
    agent, twin = make_agent(name), make_agent(name).as_levels()
    own, by_levels = (
        gym.make(ID, action=one.action, observation="dict", info="full") for one in (agent, twin)
    )
    (seen, _), _ = own.reset(seed=0), by_levels.reset(seed=0)
    for _ in range(300):
        found = by_levels.step(twin.act(seen))[4]["subband_power"]
        seen, *_, info = own.step(agent.act(seen))
        np.testing.assert_allclose(found, info["subband_power"], rtol=1e-4)


@pytest.mark.parametrize("name", ["fast-vi", "optimal"])
def test_the_levels_form_is_close_for_those_with_more(name):
    (agent := make_agent(name)).learn(10_000 * (name != "optimal"), seed=0)
    own, by_levels = (scores_of(one, "two-users", slots=10_000).gap for one in (agent, agent.as_levels()))
    assert by_levels == pytest.approx(own, abs=0.02)


def test_a_form_that_makes_another_policy_is_warned_of():
    with pytest.warns(UserWarning, match="action='allocation' records it exactly"):
        about = record("decomposed-vi", train_slots=10_000, episodes=1, slots=2000).storage.metadata["ofdma"]
    assert about["own_score"]["gap"] - about["score"]["gap"] > 0.1


def test_an_equal_power_rule_has_no_levels_form():
    with pytest.raises(UsageError, match="has no water levels"):
        make_agent("mlwdf").as_levels()


def test_other_agents_give_their_levels_or_say_that_they_have_none():
    assert (ppo := make_agent("ppo")).as_levels() is ppo
    with pytest.raises(UsageError, match="has no water levels"):
        Longest(Scenario()).as_levels()
    dqn, own, by_levels = make_agent("dqn"), gym.make(ID, action="discrete"), gym.make(ID)
    (seen, _), _ = own.reset(seed=0), by_levels.reset(seed=0)
    for _ in range(100):
        found = by_levels.step(dqn.as_levels().act(seen))[4]["power"]
        seen, *_, info = own.step(dqn.act(seen))
        assert found == pytest.approx(info["power"], rel=1e-5)
    assert info["power"] > 0


def test_a_dataset_over_the_budget_is_warned_of(tmp_path):
    (path := tmp_path / "my cell.json").write_text(Scenario().to_json())
    with pytest.warns(UserWarning, match="times the power budget. Raise slots"):
        assert record("max-weight", path, episodes=1, slots=2000).id == "ofdma/my-cell/max-weight-v0"


@pytest.mark.parametrize(("power_ratio", "is_warned_of"), [(1.14, True), (0.86, True), (1.08, False)])
def test_a_score_that_misses_the_budget_by_a_tenth_is_warned_of(monkeypatch, power_ratio, is_warned_of):
    def calibrate(driver, *arguments):
        driver.agent.power_scale = power_ratio
        return 0.3

    class Even(Agent):
        action = "allocation"

        def act(self, observation):
            return {"assignment": [0, 1, 0, 1], "power": [self.scenario.power_share] * 4}

    monkeypatch.setattr(runs, "calibrate", calibrate)
    with warnings.catch_warnings(record=True, action="always") as caught:
        record(Even, episodes=1, slots=100)
    expected = [f"Even spends {power_ratio} times the power budget. Raise slots, to calibrate it better."]
    assert [str(one.message) for one in caught] == expected * is_warned_of


def test_a_networks_ppo_is_recorded_in_one_cell_as_compare_scores_it(tmp_path):
    make_agent("ppo", load_scenario("seven-cells", sites=3)).save(tmp_path / "ppo")
    dataset = record(tmp_path / "ppo", "pedestrian", episodes=1, slots=300)
    assert_replays(dataset)
    assert dataset.storage.metadata["ofdma"]["score"]["cost_s"] == pytest.approx(
        scores_of(tmp_path / "ppo", "pedestrian", slots=300).cost_s, rel=1e-3
    )


def test_minari_lists_the_datasets_and_their_namespaces_whatever_the_scenario_is_called(tmp_path):
    (path := tmp_path / "data.toml").write_text("users = 2")
    ids = [record("mlwdf", scenario, episodes=1, slots=100).id for scenario in (path, "two-users")]
    assert list(minari.list_local_datasets()) == ids == ["ofdma/data_/mlwdf-v0", "ofdma/two-users/mlwdf-v0"]
    assert minari.namespace.list_local_namespaces() == ["ofdma", "ofdma/data_", "ofdma/two-users"]
    with pytest.raises(UsageError, match="is a dataset"):
        record("mlwdf", dataset_id=f"{ids[0]}/inner-v0")


@pytest.mark.parametrize("scenario", ["two-users", "pedestrian"])
def test_normalised_scores_run_from_random_actions_to_the_best_and_agree_between_datasets(scenario):
    env = gym.make(ID, scenario=scenario)
    steps = (
        trajectory(env, random_actions(env.action_space, 2000, seed), seed)[1:] for seed in range(40, 56)
    )
    at_random = np.mean([sum(step[1] for step in episode) for episode in steps])
    best = 2000 * best_mean_reward(scenario) if scenario == "two-users" else 0
    datasets = [
        record(agent, scenario, seed=seed, **SHORT) for seed, agent in enumerate(["mlwdf", "log-rule"])
    ]
    one, other = (minari.get_normalized_score(dataset, np.array([at_random, best])) for dataset in datasets)
    assert one.tolist() == other.tolist() == [pytest.approx(0, abs=0.1), pytest.approx(1)]


def test_a_dataset_of_a_release_opens_and_replays(monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path(__file__).parents[1] / "dataset_format_1"))
    assert_replays(minari.load_dataset("old/water-filling-v0"))
