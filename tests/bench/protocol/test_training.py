"""What the harness does with a learner: it counts its slots, scores its checkpoints, and takes its twins."""

import json
import threading

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID
from stable_baselines3 import PPO

from ofdma_agents import Agent, PerUserAgent, make_agent
from ofdma_bench import compare
from ofdma_bench.reporting import plots
from ofdma_env import UsageError
from ofdma_env.sb3 import DownlinkVecEnv

QUICK = {"slots": 3000, "seeds": 2, "workers": 1}


class Stepper(Agent):
    default_train_slots = 1000

    def __init__(self, scenario, envs=1, steps=1000, declared=0):
        super().__init__(scenario)
        self.envs, self.steps, self.declared = envs, steps, declared

    def learn(self, slots, seed):
        made = (ID, self.envs) if self.envs > 1 else (ID,)
        env = (gym.make_vec if self.envs > 1 else gym.make)(*made, scenario=self.scenario)
        env.reset(seed=seed)
        for _ in range(self.steps):
            env.step(np.zeros(env.action_space.shape))
        self.trained_slots = self.declared

    def act(self, observation):
        return np.zeros((*np.shape(observation)[:-1], 2))

    def batch_actor(self, cells):
        return self.act


def stepper(**options):
    return type(
        "Stepper",
        (Stepper,),
        {"__init__": lambda self, scenario: Stepper.__init__(self, scenario, **options)},
    )


@pytest.mark.parametrize(
    ("options", "slots", "status"),
    [
        ({}, 1000, "ok"),
        ({"envs": 256}, 256_000, "overtrained"),
        ({"envs": 256, "declared": 1000}, 256_000, "overtrained"),
        ({"steps": 300, "declared": 10**6}, 300, "ok"),
        ({"envs": 8, "steps": 128}, 1024, "ok"),
    ],
    ids=str,
)
def test_slots_are_counted_and_a_row_past_its_budget_is_flagged(options, slots, status, tmp_path):
    for table in (compare([stepper(**options)], out=tmp_path, **QUICK), compare(against=tmp_path)):
        assert (table.trained_slots[0], table.status[0]) == (slots, status)
    assert ("more slots than it was given" in (tmp_path / "report.html").read_text()) == (status != "ok")


@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        *((name, "two-users") for name in ("online-vi", "fast-vi", "rt-spd", "tuned-rule", "packet-index")),
        ("fast-vi", "seven-cells"),
        ("log-rule(margin_db=tuned)", "nr-xr"),
    ],
)
@pytest.mark.filterwarnings("ignore:slots. that gives each")
def test_built_in_learners_keep_their_budget(name, scenario):
    row = compare([name], scenario, train_slots=20_000, slots=100, seeds=1, workers=1).iloc[0]
    assert row.trained_slots == pytest.approx(20_000, rel=0.05)


def test_a_whole_search_of_tuned_rule_takes_exactly_its_budget():
    """Late in a search, the optimiser asks again about earlier points, with other rounding."""
    table = compare(["tuned-rule"], train_slots=300_000, slots=100, seeds=12, workers=1)
    assert table.trained_slots[0] == 300_000


def test_each_checkpoint_is_scored_by_the_whole_protocol(tmp_path, ofdma):
    agents, asked = ["online-vi", "mlwdf"], {"checkpoints": [1000, 30_000, 1_000_000], "out": tmp_path}
    table = compare(agents, **asked, **QUICK).set_index("agent")
    labels = [f"online-vi@{slots}" for slots in asked["checkpoints"]]
    assert sorted(table.index) == sorted([*labels, "mlwdf"])
    assert table.trained_slots[labels].tolist() == asked["checkpoints"]
    assert table.gap[labels].is_monotonic_decreasing and table.gap.min() > 0
    assert table.cost_s[labels[0]] == compare(["online-vi"], train_slots=1000, **QUICK).cost_s[0]
    assert len(list(tmp_path.glob("runs/*.json"))) == 4 and (tmp_path / "plots/curves.pdf").exists()
    flags = (
        "--checkpoints",
        "1000,30_000,1000000",
        "--slots",
        3000,
        "--seeds",
        2,
        "--workers",
        1,
        "--out",
        tmp_path,
    )
    again = json.loads(ofdma("compare", "--agents", ",".join(agents), *flags, "--json").out)
    assert [row["cost_s"] for row in again] == table.cost_s.tolist()
    assert len(list(tmp_path.glob("runs/*.json"))) == 4


def test_checkpoints_share_one_training_which_scoring_leaves_alone():
    calls = []

    class Noting(Stepper):
        def learn(self, slots, seed):
            calls.append((id(self), slots, seed, self.power_scale))
            self.steps = slots + 20
            super().learn(slots, seed)

    table = compare([Noting], checkpoints=[500, 1200], **QUICK | {"seeds": 1})
    agents, slots, seeds, scales = zip(*calls, strict=True)
    assert (len(set(agents)), slots, len(set(seeds)), scales) == (1, (500, 680), 2, (1, 1))
    assert sorted(table.trained_slots) == [520, 1220]


def test_a_learning_curve_shows_only_scores(tmp_path, monkeypatch):
    """The envs of a training have just left empty queues, so their costs start far below the optimum."""
    figures, draw = [], plots.curves_figure
    monkeypatch.setattr(plots, "curves_figure", lambda *parts: figures.append(draw(*parts)) or figures[-1])
    compare(["fast-vi"], train_slots=2000, out=tmp_path, **QUICK)
    assert not figures
    table = compare(["fast-vi", "mlwdf"], checkpoints=[200, 2000], out=tmp_path, **QUICK).set_index("agent")
    points = figures[0].axes[0].lines[0].get_xydata()
    assert points.tolist() == [[slots, table.cost_s[f"fast-vi@{slots}"]] for slots in (200, 2000)]


@pytest.mark.parametrize(
    ("agent", "settings", "cause"),
    [
        ("fast-vi", {"checkpoints": [100, 100]}, "must rise"),
        ("fast-vi", {"checkpoints": []}, "list of 1 to 100"),
        ("fast-vi", {"checkpoints": 1000}, "list of 1 to 100"),
        ("fast-vi", {"checkpoints": [0, 10]}, "checkpoints must be"),
        ("fast-vi", {"checkpoints": [10], "train_slots": 20}, "last checkpoint is the length"),
        ("fast-vi(train_slots=20)", {"checkpoints": [10]}, "last checkpoint is the length"),
        ("fast-vi,mlwdf(label=fast-vi@10)", {"checkpoints": [10]}, "two are called"),
    ],
)
def test_bad_checkpoints_are_refused(agent, settings, cause):
    with pytest.raises(UsageError, match=cause):
        compare(agent, **settings)


def test_checkpoints_without_a_learner_warn():
    with pytest.warns(UserWarning, match="checkpoints: no effect"):
        assert compare(["mlwdf"], checkpoints=[10, 20], **QUICK).agent.tolist() == ["mlwdf"]


def test_trainings_from_elsewhere_share_a_row_with_one_on_each_seed(tmp_path):
    agents = [make_agent(name) for name in ("max-weight", "round-robin", "water-filling")]
    compare({"mine": agents, **dict(enumerate(agents))}, slots=3000, workers=1, out=tmp_path)
    runs = {
        one["label"]: one["runs"]
        for one in json.loads((tmp_path / "results.json").read_text())["boards"][0]["agents"]
    }
    assert [run["long_run"] for run in runs["mine"]] == [runs[str(i)][i]["long_run"] for i in range(3)]
    with pytest.raises(UsageError, match="mine has 3 agents, one for each seed, but there are 2 seeds"):
        compare({"mine": agents}, seeds=2)
    with pytest.raises(UsageError, match="mine is an empty list"):
        compare({"mine": []})
    with pytest.raises(UsageError, match="agents that come trained"):
        compare({"mine": ["fast-vi", "fast-vi"]})


def test_the_seed_of_learn_suits_numpys_legacy_seeding_and_stable_baselines3():
    from stable_baselines3 import PPO

    class Seeding(Stepper):
        def learn(self, slots, seed):
            np.random.RandomState(seed)
            PPO("MlpPolicy", gym.make(ID), seed=seed)

    assert compare([Seeding], checkpoints=[10, 20], **QUICK).status.tolist() == ["ok", "ok"]


@pytest.mark.parametrize(
    ("agent", "scenario", "is_marked"),
    [
        ("fast-vi", "two-users", True),
        ("online-vi", "two-users", False),
        *((name, "two-users", True) for name in ("ppo", "td3", "sac")),
        *((f"{name}(reduce_variance=false)", "two-users", False) for name in ("ppo", "td3", "sac")),
        *((name, "xr-cell", False) for name in ("ppo", "sac")),
    ],
)
def test_a_row_says_whether_its_agent_knows_the_model_of_the_queues(agent, scenario, is_marked):
    table = compare([agent], scenario, train_slots=0, slots=8, seeds=1, workers=1)
    assert table.knows_queue_model.tolist() == [is_marked]


@pytest.mark.parametrize("differences", [False, True])
def test_an_outsider_that_trains_on_differences_is_marked_too(differences, tmp_path):
    class Outsider(PerUserAgent):
        def learn(self, slots, seed):
            self.training_env(2, differences=differences)

        def policy(self, inputs):
            return 0 * inputs[:, :1]

    compare([Outsider], train_slots=1, slots=8, seeds=1, workers=1, out=tmp_path)
    assert compare(against=tmp_path).knows_queue_model.tolist() == [differences]
    assert ("Outsider (knows queue model)" in (tmp_path / "report.html").read_text()) == differences


@pytest.mark.parametrize("settings", [{"train_slots": 64}, {"checkpoints": [64, 128]}], ids=str)
def test_a_class_may_keep_a_stable_baselines3_model_that_has_just_been_trained(settings):
    class Mine(Agent):
        default_train_slots, model = 64, None

        def learn(self, slots, seed):
            envs = DownlinkVecEnv("ofdma/Downlink-v0", 4, scenario=self.scenario)
            self.model = self.model or PPO("MlpPolicy", envs, n_steps=16, n_epochs=1, seed=seed, verbose=1)
            self.model.learn(slots, reset_num_timesteps=False)

        def act(self, observation):
            return self.model.predict(observation, deterministic=True)[0]

    table = compare([Mine], slots=20, seeds=1, workers=1, **settings)
    assert table.cost_s.notna().all(), table.status[0]
    assert table.trained_slots.max() == 64 * len(table)


def test_a_learner_whose_slots_cannot_be_counted_is_given_its_budget_once():
    given = []

    class Unseen(Agent):
        default_train_slots = 1

        def learn(self, slots, seed):
            given.append(slots)

        def act(self, observation):
            return np.zeros(2)

    compare([Unseen], checkpoints=[10, 40, 100], slots=20, seeds=1, workers=1)
    assert given == [10, 30, 60]


def test_a_failure_names_the_users_line_or_what_to_change():
    class Typo(Agent):
        def act(self, observation):
            return {}["queue"]

    class Locked(Typo):
        def __init__(self, scenario):
            super().__init__(scenario)
            self.lock = threading.Lock()

    class Short(Agent):
        def act(self, observation):
            return np.zeros(1)

    agents = {"typo": Typo, "locked": Locked, "short": Short}
    status = compare(agents, slots=20, seeds=1, workers=1).set_index("agent").status
    line = Typo.act.__code__.co_firstlineno + 1
    assert status["typo"] == f"failed: KeyError: 'queue' (in test_training.py, line {line})"
    assert "Locked must allow copy.deepcopy" in status["locked"]
    assert "first axis counts the cells" in status["short"]
