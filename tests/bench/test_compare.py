import csv
import json
import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID
from scipy import stats
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from ofdma_agents import Agent, make_agent, solve
from ofdma_agents.adapters import ModelAgent
from ofdma_agents.registry import AGENTS
from ofdma_bench import compare
from ofdma_bench.calibration import calibrate
from ofdma_bench.measure import measure
from ofdma_bench.seeds import Purpose, seed_for
from ofdma_bench.table import ranked_rows
from ofdma_env import UsageError, load_scenario
from ofdma_env.sb3 import DownlinkVecEnv

QUICK = {"slots": 2000, "seeds": 2, "workers": 1}
WIDE = load_scenario(subbands=512)  # a cell this large has a short calibration, which suits Python agents


class LongestQueue(Agent):
    action, observation = "assignment", "dict"

    def act(self, observation):
        return np.full(self.scenario.subbands, observation["qsi"].argmax())


def middle_level(observation):
    return np.zeros(2)


def test_every_kind_of_entrant_gets_a_row(tmp_path):
    trained = make_agent("decomposed-vi", WIDE)
    trained.learn(3000)
    trained.save(tmp_path / "saved")
    model = PPO("MlpPolicy", gym.make(ID, scenario=WIDE), seed=0)
    agents = ["water-filling", tmp_path / "saved", trained, LongestQueue, middle_level, model]
    table = compare(agents, WIDE, slots=500, seeds=1, workers=1).set_index("agent")
    assert not table.status.str.startswith("failed").any()
    assert table.backlog[str(tmp_path / "saved")] == table.backlog["DecomposedVI"]
    assert table.backlog["middle_level"] == pytest.approx(table.backlog["water-filling"], rel=0.01)
    assert table.trained_slots["DecomposedVI"] == 3000 and trained.power_scale == 1
    assert table.gap.isna().all() and (table.decision_us > 0).all()


@pytest.mark.parametrize(
    ("algorithm", "action", "observation"),
    [(PPO, "raw", "flat"), (PPO, "assignment", "dict"), (DQN, "discrete", "flat")],
)
def test_a_users_model_keeps_its_forms_and_its_normalisation(algorithm, action, observation):
    env = VecNormalize(DownlinkVecEnv(ID, 4, action=action, observation=observation))
    model = algorithm("MultiInputPolicy" if observation == "dict" else "MlpPolicy", env, seed=0)
    env.reset()
    for _ in range(50):
        normalised = env.step(np.array([env.action_space.sample()] * 4))[0]
    agent = ModelAgent(load_scenario(), model)
    assert (agent.action, agent.observation) == (action, observation)
    np.testing.assert_array_equal(
        agent.act(env.get_original_obs()), model.predict(normalised, deterministic=True)[0]
    )
    assert measure(agent, agent.scenario, 0, 100)["power_ratio"] > 0
    with pytest.raises(UsageError, match="8 users"):
        ModelAgent(load_scenario("eight-users"), model)


def test_agents_meet_the_budget_and_none_beats_the_optimum():
    table = compare(
        "optimal,fast-vi,water-filling,max-weight", train_slots=5000, slots=200_000, seeds=4, workers=1
    )
    assert table.power_ratio.tolist() == pytest.approx([1] * 4, abs=0.025)
    assert (table.gap > -table.gap_ci).all()
    rows, best = table.set_index("agent"), solve()
    cost_s = rows.backlog / 20 + best.power_price * 4 * 10**3.3 * (rows.power_ratio - 1)
    assert rows.gap.tolist() == pytest.approx((cost_s / best.objective_s - 1).tolist())
    assert (rows.behind_best["max-weight"] - rows.behind_best_ci["max-weight"]) > 0.3


@pytest.mark.parametrize("name", ["mixed-cell", "xr-cell"])
def test_every_classical_agent_that_fits_runs_on_realistic_cells(name):
    scenario = load_scenario(name)
    for agent in (
        key for key, entry in AGENTS.items() if not entry.is_deep and key not in ("optimal", "online-vi")
    ):
        scheduler = make_agent(agent, scenario)
        scheduler.learn(200)
        scores = measure(scheduler, scenario, 0, 500)
        assert scores["on_time"] == 1 - scores["drop_rate"] > 0 and scores["power_ratio"] > 0


@pytest.mark.parametrize("first_scale", [1e-3, 1, 300])
def test_calibration_finds_the_budget_from_afar(first_scale):
    agent = make_agent("max-weight")
    agent.power_scale = first_scale
    calibrate(agent, agent.scenario, 0, 1_000_000)
    assert measure(agent, agent.scenario, 1, 4_000_000)["power_ratio"] == pytest.approx(1, abs=0.02)


def fake_runs(objectives_s, power_ratio=1.0):
    scores = dict.fromkeys(
        [
            "backlog",
            "delay_s",
            "drop_rate",
            "delay_p95_s",
            "delay_p99_s",
            "on_time",
            "fairness",
            "decision_us",
        ],
        1,
    )
    return [
        {"scores": scores | {"objective_s": one, "power_ratio": power_ratio}, "trained_slots": 0}
        for one in objectives_s
    ]


def test_intervals_are_students_and_overspenders_are_not_ranked():
    first, second = [1.0, 2.0, 3.0], [1.5, 2.2, 3.8]
    runs = {
        "greedy": fake_runs([0.1] * 3, 1.021),
        "second": fake_runs(second, 1.019),
        "first": fake_runs(first),
    }
    rows = ranked_rows(runs, load_scenario(), None)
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


def test_seeds_for_different_purposes_never_meet():
    seeds = [seed_for(purpose, root, run) for purpose in Purpose for root in range(10) for run in range(50)]
    assert len(set(seeds)) == len(seeds)


def test_a_sweep_runs_every_combination_and_an_unfit_point_fails_alone(tmp_path):
    (tmp_path / "sweep.yaml").write_text("users: [1, 6]\nchannel: [epa, {model: rician}]")
    table = compare(
        "round-robin,online-vi", sweep=tmp_path / "sweep.yaml", train_slots=1000, out=tmp_path, **QUICK
    )
    assert table[["users", "channel"]].to_numpy().tolist()[::2] == [
        [u, c] for u in (1, 6) for c in ("epa", {"model": "rician"})
    ]
    failed = table[table.status.str.startswith("failed")]
    assert failed[["users", "agent"]].to_numpy().tolist() == [[6, "online-vi"]] * 2


def test_users_names_stay_text_in_every_file(tmp_path):
    names = ["=1+1", "<script>alert(1)</script>", r"_$\frac$ [bold]"]
    compare(dict.fromkeys(names, "rt-spd"), train_slots=3000, out=tmp_path, **QUICK)
    with (tmp_path / "results.csv").open(newline="") as file:
        assert [row["agent"] for row in csv.DictReader(file)] == ["'=1+1", *names[1:]]
    document = json.loads((tmp_path / "results.json").read_text())
    assert {(row["behind_best"], row["behind_best_ci"]) for row in document["rows"]} == {(0, 0)}  # one world
    assert [row["agent"] for row in document["rows"]] == names and document["format_version"] == 1
    report = (tmp_path / "report.html").read_text()
    assert "<script" not in report and "&lt;script&gt;" in report
    assert report.count('src="data:image/png') == report.count("src=") == 3
    assert (tmp_path / "results.png").read_bytes().startswith(b"\x89PNG")
