import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, measure, scores_of

from ofdma_agents import load_agent, make_agent
from ofdma_bench import compare, record
from ofdma_env import UsageError, load_scenario

SMALL = load_scenario("xr-cell", users=4, subbands=4, snr_db=4)
NR = load_scenario("nr-xr", deployment=None, snr_db=10, users=4, subbands=4, mean_gain_db=[0, -3, 3, 6])
CROWDED = SMALL.replace(snr_db=2)


def test_even_untrained_it_beats_the_rules_that_do_not_see_bits():
    table = compare(
        ["packet-index", "log-rule", "water-filling"], SMALL, train_slots=0, slots=4000, seeds=1, workers=1
    )
    assert table.agent[0] == "packet-index" and table.observe_bits[0] and table.behind_best[1] > 0.1


@pytest.mark.parametrize(
    "cell",
    [CROWDED, CROWDED.replace(power_limit="slot"), CROWDED.replace(power_limit="subband"), NR],
    ids=lambda cell: f"{cell.link.model}-{cell.power_limit}",
)
def test_the_search_improves_on_its_start_and_keeps_the_budget(cell):
    before_s, after_s = scores_of(make_agent("packet-index", cell), cell, slots=6000).cost_s, []
    for seed in range(3):  # what so short a search gains differs by several percent between seeds
        agent, reported = make_agent("packet-index", cell), []
        agent.learn(160_001, seed=seed, progress=reported.append)
        after = scores_of(agent, cell, slots=6000)
        after_s.append(after.cost_s)
        assert after.power_scale == pytest.approx(1, abs=0.3)
        assert agent.trained_slots == sum(reported) == 160_001
    assert np.mean(after_s) < 0.97 * before_s


def test_a_short_search_is_not_misled_by_a_first_world_in_which_some_terms_stand_still():
    agent = make_agent("packet-index", CROWDED)
    before_s = scores_of(agent, CROWDED, slots=6000).cost_s
    agent.learn(160_001, seed=5)
    assert scores_of(agent, CROWDED, slots=6000).cost_s < 0.97 * before_s


@pytest.mark.parametrize("cell", [SMALL, NR], ids=["cqi", "nr"])
def test_it_is_saved_fits_other_cells_and_acts_in_an_env_as_in_a_batch(cell, tmp_path):
    agent, other = make_agent("packet-index", cell), cell.replace(users=2, mean_gain_db=0)
    agent.learn(3000)
    agent.save(tmp_path)
    loaded = load_agent(tmp_path, other)
    assert loaded.weights == agent.weights != make_agent("packet-index", cell).weights
    env = gym.make(ID, scenario=other, action=agent.action, observation="users", observe_bits=True)
    seen = [env.reset(seed=0)[0]]
    for _ in range(60):
        action = loaded.act(seen[-1])
        assert action in env.action_space
        seen.append(env.step(action)[0])
    assert agent.batch_actor(61)(np.array(seen)) == pytest.approx(
        np.array([loaded.act(one) for one in seen]), abs=1e-6
    )
    with pytest.raises(UsageError, match="5G link"):
        load_agent(tmp_path, NR if cell is SMALL else SMALL)
    with pytest.raises(UsageError, match="observe_bits=True"):
        agent.act(seen[0][:, :-1])


@pytest.mark.parametrize(
    "fields",
    [
        {"users": 1, "buffer": 1, "power_limit": "subband"},
        {"arrival_rate": [0, 20]},
        {"arrival_rate": 0},
        {"traffic": ["full-buffer", "poisson"]},
        {"sites": 3},
        {"mean_gain_db": [-150, 80], "weights": [1e-9, 1e9]},
    ],
    ids=str,
)
def test_odd_cells_leave_its_weights_finite(fields):
    agent = make_agent("packet-index", cell := load_scenario(**fields))
    for slots in (5, 3000):
        agent.learn(slots)
    assert np.isfinite(list(agent.weights.values())).all() and np.isfinite(
        measure(agent, cell, 0, 50)["objective_s"]
    )


@pytest.mark.parametrize(
    ("name", "action"), [("packet-index", None), ("max-weight", "priorities-and-levels")]
)
def test_a_dataset_in_its_action_replays_and_costs_no_more_than_its_agent(name, action, tmp_path):
    with pytest.warns(UserWarning, match="against its own") if action else np.errstate():
        dataset = record(name, SMALL, action=action, episodes=1, slots=2000, train_slots=0, out=tmp_path)
    about, episode, env = dataset.storage.metadata["ofdma"], dataset[0], dataset.recover_environment()
    assert dataset.env_spec.kwargs["action"] == "priorities-and-levels"
    share = about["score"]["cost_s"] / about["own_score"]["cost_s"]
    assert share < 0.95 if action else share == pytest.approx(1, abs=0.01)
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    assert [env.step(one)[1] for one in episode.actions[:200]] == pytest.approx(episode.rewards[:200])
