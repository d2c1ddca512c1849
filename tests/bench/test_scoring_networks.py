"""The harness on a network: strangers' agents, a ceiling for each site, and the worst-served users."""

import shlex

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import ID, NETWORK_ID, measure, scores_of
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from ofdma_agents import Agent, make_agent
from ofdma_bench import compare, record, train
from ofdma_bench.protocol.budget import budget_status
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.jit.streams import child_keys, key_from_seed
from ofdma_env.sb3 import DownlinkVecEnv, SiteVecEnv

SMALL = load_scenario("seven-cells", sites=3, users=2, packet_bits=7e5, layout_seed=21, channel="rayleigh")
QUICK = {"slots": 1500, "seeds": 1, "workers": 1}


class LearnsInOneCell(Agent):
    default_train_slots = 3

    def learn(self, slots, seed):
        gym.make(ID, scenario=self.scenario).reset(seed=seed)

    def act(self, observation):
        return np.zeros(self.scenario.users)


class Central(Agent):
    is_central, observe_gains, observation = True, True, "dict"

    def act(self, observation):
        assert observation["gains"].shape == (3, 2, 3, 6)
        return np.zeros((self.scenario.sites, self.scenario.users))


def priced(observation):
    return np.zeros(2)


priced.action, priced.observe_neighbours = "priced-levels", True


def test_twins_tie_whoever_wrote_them_and_a_central_one_is_marked():
    flat_pricing = "interference-pricing(queue_exponent=0,gain_exponent=0)"
    agents = {"name": "water-filling", "class": LearnsInOneCell, "central": Central, "pricing": flat_pricing}
    rows = compare(agents | {"function": priced}, SMALL, **QUICK).set_index("agent")
    assert rows.cost_s[["class", "central"]].tolist() == pytest.approx([rows.cost_s["name"]] * 2, rel=1e-3)
    assert rows.cost_s["function"] == pytest.approx(rows.cost_s["pricing"], rel=1e-3)
    assert abs(rows.cost_s["pricing"] / rows.cost_s["name"] - 1) > 0.01 and rows.gap.isna().all()
    assert rows.index[rows.is_central & rows.observe_gains].tolist() == ["central"]


def test_a_built_in_that_acts_through_python_tells_the_same_prices_at_any_scale():
    agent = make_agent("interference-pricing", SMALL)

    class Twin(Agent):
        action, observation, observe_neighbours = "allocation", "dict", True

        def act(self, observation):
            return inner.act(observation)

    inner, twin = make_agent("interference-pricing", SMALL), Twin(SMALL)
    agent.power_scale = twin.power_scale = 4.0
    assert measure(twin, SMALL, 0, 200) == pytest.approx(measure(agent, SMALL, 0, 200), rel=1e-3, nan_ok=True)


def test_scores_are_means_over_sites_and_the_budget_binds_the_site_that_spends_most():
    scenario = SMALL.replace(power_price=0, weights=[1, 3])
    env = gym.make(NETWORK_ID, scenario=scenario, max_episode_steps=-1).unwrapped
    env.reset(seed=0)
    env._batch.keys[:] = child_keys(np.array([key_from_seed(5)]), 1)[0]  # as the harness seeds its batch
    env.reset()
    steps = [env.step(np.zeros((3, 2))) for _ in range(1000)][500:]  # the first half is the warm-up
    scores = measure(LearnsInOneCell(scenario), scenario, 5, 500)
    powers = np.mean([step[4]["power"] for step in steps], axis=0) / scenario.power_budget
    arrived, dropped = (sum(step[4][key] for step in steps) for key in ("arrived", "dropped"))
    assert scores["objective_s"] == pytest.approx(-np.mean([step[1] for step in steps]))
    assert scores["power_ratio"] == pytest.approx(powers.max()) and powers.max() > 1.1 * powers.mean()
    assert scores["worst_drop_rate"] == (dropped / arrived).max() > scores["drop_rate"]


def test_an_agent_that_does_best_below_the_budget_is_left_there_and_ranked():
    """At lower levels the overloaded users, who are weak and count for little, stop drowning the others."""
    table = [[[0, -3], [-32, -60]], [[-3, 0], [-60, -32]]]
    fields = {"weights": [1, 1e-3], "arrival_rate": [20, 200], "packet_bits": 5e5, "snr_db": 40}
    scenario = Scenario(network_gain_db=table, **fields)

    def same_levels(observation):
        return np.zeros(2)

    row = scores_of(same_levels, scenario, slots=1500)
    at_budget = measure(LearnsInOneCell(scenario), scenario, 0, 1500)
    assert row.status == "ok" and row["rank"] == 1 and row.power_ratio < 0.2 < 0.8 < at_budget["power_ratio"]
    assert row.cost_s == row.objective_s < 0.7 * at_budget["objective_s"]


@pytest.mark.parametrize(
    "keywords", [{}, {"action": "priced-levels", "observation": "users", "observe_neighbours": True}]
)
@pytest.mark.parametrize("is_central", [False, True])
def test_a_model_ties_with_its_own_predictions(is_central, keywords):
    keywords = keywords | {"scenario": SMALL}
    envs = VecNormalize(
        DownlinkVecEnv(NETWORK_ID, 2, **keywords) if is_central else SiteVecEnv(networks=2, **keywords)
    )
    model = PPO("MlpPolicy", envs, n_steps=32, n_epochs=1, learning_rate=0.01, seed=0).learn(1)

    class Twin(Agent):
        def batch_actor(self, cells):
            return lambda seen: model.predict(envs.normalize_obs(seen), deterministic=True)[0]

    twin = Twin(SMALL)
    vars(twin).update(keywords, is_central=is_central)
    rows = [scores_of(agent, SMALL, slots=60) for agent in (model, twin)]
    assert rows[0].cost_s == rows[1].cost_s and rows[0].is_central == is_central


def test_a_model_without_its_env_is_known_by_its_spaces(tmp_path):
    makers = {
        "cell": lambda: gym.make(ID, scenario=SMALL.lone_cell()),
        "central": lambda: gym.make(NETWORK_ID, scenario=SMALL),
        "told": lambda: SiteVecEnv(scenario=SMALL, observe_neighbours=True),
    }
    models = {}
    for name, make in makers.items():
        PPO("MlpPolicy", make(), n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(1).save(tmp_path / name)
        models[name] = PPO.load(tmp_path / name)
    assert [scores_of(models[name], SMALL, slots=30).is_central for name in ("cell", "central")] == [
        False,
        True,
    ]
    with pytest.raises(UsageError, match="both 'levels' and 'priced-levels'"):
        compare([models["told"]], SMALL, **QUICK)
    wrapped = PPO("MlpPolicy", gym.wrappers.NormalizeObservation(makers["central"]()))
    with pytest.raises(UsageError, match="cannot be replayed"):
        compare([wrapped], SMALL, **QUICK)


def test_training_stored_rows_and_reports_work_on_a_network(tmp_path, ofdma):
    for slots in (300, 600):
        assert train("fast-vi", SMALL, out=tmp_path / "agent", train_slots=slots).potential.shape == (
            3,
            2,
            11,
        )
    first = compare(
        {"<b>": tmp_path / "agent", "wmmse": "wmmse(rounds=1)"}, SMALL, out=tmp_path / "out", **QUICK
    )
    (tmp_path / "small.json").write_text(SMALL.to_json())
    printed = ofdma(
        "compare",
        "--scenario",
        tmp_path / "small.json",
        "--agents",
        "max-weight",
        "--against",
        tmp_path / "out",
        "--workers",
        1,
    ).out
    assert (
        "wmmse (central, sees all gains)" in printed
        and "worst delay ms" in printed
        and "max-weight *" in printed
    )
    users = pd.read_csv(tmp_path / "out/users.csv").query("agent == 'wmmse'")
    assert list(zip(users.site, users.user, strict=True)) == [
        (site, user) for site in range(3) for user in range(2)
    ]
    assert first.set_index("agent").worst_delay_s["wmmse"] == pytest.approx(users.delay_s.max())
    worst = users.loc[(users.queued / 20 + users.drop_rate).idxmax()]
    report = (tmp_path / "out/report.html").read_text()
    assert f"<td>wmmse</td><td>site {worst.site}, user {worst.user}: " in report and "<b>" not in report
    with pytest.raises(UsageError, match="differs in layout_seed"):
        compare(scenario=SMALL.replace(layout_seed=1), against=tmp_path / "out")


def test_a_sweep_may_cross_from_one_cell_to_a_network(tmp_path):
    table = compare("max-weight,reuse-3", "pedestrian", sweep={"sites": [1, 3]}, out=tmp_path, **QUICK)
    assert table.status.str.startswith("failed").tolist() == [False, True, False, False]
    assert pd.read_csv(tmp_path / "users.csv").site.notna().sum() == 12


def test_a_network_is_not_recorded():
    with pytest.raises(UsageError, match="episodes of one cell"):
        record("max-weight", SMALL)


def test_the_command_that_training_suggests_scores_the_agent_where_it_trained(tmp_path, ofdma):
    where = "--scenario", "seven-cells", "--set", "sites=3", "--set", "weights=[1, 2, 3, 4]"
    hint = ofdma("train", "rt-spd", *where, "--train-slots", 10, "--out", tmp_path / "my agent").out
    assert shlex.split(hint.partition("Score it: ")[2]) == [
        "ofdma",
        "compare",
        *where,
        "--agents",
        str(tmp_path / "my agent"),
    ]


def test_a_misspelt_attribute_is_not_ignored():
    class Misspelt(Agent):
        observe_neighbors = True

    assert "observe_neighbours" in compare([Misspelt], SMALL, **QUICK).status[0]


@pytest.mark.parametrize(("elasticity", "status"), [(None, "ok"), (0.5, "under budget")])
def test_a_row_that_is_far_below_the_budget_is_ok_only_if_calibration_left_it_there(elasticity, status):
    means, slots = {"objective_s": 1, "power_ratio": 0.7}, {"trained_slots": 0, "budget_slots": 0}
    run = {"long_run": means, "scores": means, "power_elasticity": elasticity} | slots
    assert budget_status([run], SMALL, None) == status
