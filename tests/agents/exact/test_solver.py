import itertools
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from helpers import ID, measure
from scipy import stats
from stable_baselines3.common.env_util import make_vec_env

from ofdma_agents import best_mean_reward, make_agent, solve
from ofdma_agents.exact import solver
from ofdma_agents.exact.chain import Chain
from ofdma_agents.exact.iteration import Part, iterate
from ofdma_agents.mdp import arrivals
from ofdma_bench.protocol.budget import power_charge_s
from ofdma_bench.protocol.table import mean_and_interval
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.sb3 import DownlinkVecEnv


@pytest.mark.parametrize("column", range(4))
def test_solver_matches_the_reference(column):
    best = solve(reference.CELLS[column])
    assert best.backlog == pytest.approx(reference.OPTIMUM[column], rel=0.01)
    assert best.power_price == pytest.approx(reference.POWER_PRICE[column], rel=0.03)
    assert best.drop_rate == pytest.approx(reference.OPTIMUM_DROP_RATE[column], abs=0.002)
    assert 0 < best.gap_bound < 0.005
    weighted = np.tensordot(reference.CELLS[column].per_user("weights"), np.indices((11, 11)), 1)
    assert (best.stationary_law * weighted).sum() == pytest.approx(best.backlog)
    limit = solve(reference.CELLS[column], assignment="strongest")
    assert limit.backlog == pytest.approx(reference.STRONGEST[column], rel=0.01)


def brute_force_cost(scenario, gains, price):
    """Relative value iteration over every assignment and a grid of powers, for two users and two subbands."""
    lengths, powers = np.arange(scenario.buffer + 1), np.append(0, np.geomspace(0.03, 300, 70))
    rates, sizes = scenario.per_user("arrival_rate"), scenario.per_user("packet_bits")
    actions = np.array(list(itertools.product(range(2), range(2), powers, powers)))
    owner, power = actions[:, :2].astype(int), actions[:, 2:]
    bits = 0.005 * 5e6 * np.log2(1 + power * gains[:, owner, [0, 1]])
    moves, costs = [], []
    for user in range(2):
        mean = (bits * (owner == user)).sum(axis=-1)[..., None, None] / sizes[user]
        serve = stats.poisson.pmf(lengths[:, None] - lengths, mean)
        serve[..., 0] = stats.poisson.sf(lengths - 1, mean[..., 0])
        chances, unbounded = stats.poisson.pmf(range(40), rates[user] * 0.005), lengths[:, None] + range(40)
        admit = (np.minimum(unbounded, lengths[-1])[..., None] == lengths).transpose(0, 2, 1) @ chances
        dropped = serve @ np.maximum(unbounded - lengths[-1], 0) @ chances
        moves.append(serve @ admit)
        costs.append(
            scenario.per_user("weights")[user]
            / rates[user]
            * (lengths + scenario.drop_penalty_s / 0.005 * dropped)
        )
    cost = price * power.sum(axis=1)[:, None, None] + costs[0][..., :, None] + costs[1][..., None, :]
    value = np.zeros((len(lengths),) * 2)
    while True:
        change = (cost + moves[0] @ value @ moves[1].swapaxes(-1, -2)).min(axis=1).mean(axis=0) - value
        value += change - change[0, 0]
        if np.ptp(change) < 1e-5 * change.mean():
            return change.mean()


@pytest.mark.parametrize(
    ("packet_bits", "drop_penalty_s", "price"),
    [([1e5, 2e5], 0, 4e-4), ([3e4, 1e4], 0.02, 3e-3), ([2e4, 2e4], 0, 0.02)],
)
def test_solver_matches_brute_force_on_a_tiny_cell(packet_bits, drop_penalty_s, price):
    fields = {
        "arrival_rate": [150, 90],
        "weights": [1, 2],
        "packet_bits": packet_bits,
        "drop_penalty_s": drop_penalty_s,
    }
    scenario = load_scenario(subbands=2, buffer=2, snr_db=10, **fields)
    gains = np.random.default_rng(0).exponential(size=(8, 2, 2))
    point = iterate([Part(Chain(scenario, [0, 1]), 1, gains)], price, [np.zeros(9)], 1e-6, lambda: None)
    brute = brute_force_cost(scenario, gains, price)
    # The grid makes brute force slightly worse than the true minimum.
    assert brute * (1 - 1e-3) < point.cost_s(price) < brute * (1 + 5e-5)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {
            "users": 3,
            "buffer": 2,
            "arrival_rate": [60, 30, 100],
            "packet_bits": 2e5,
            "snr_db": 5,
            "drop_penalty_s": 0.1,
        },
        {"users": 3, "buffer": 4, "arrival_rate": [30, 0, 10], "mean_gain_db": [-3, 0, 4], "link.gap_db": 3},
        {"users": 3, "buffer": 4, "packet_bits": 8e5, "snr_db": 13},
        {"users": 6, "buffer": 3, "arrival_rate": [40, 40, 0, 40, 40, 40], "packet_bits": 2e5, "snr_db": 10}
        | {"link.gap_db": 3, "mean_gain_db": 2, "drop_penalty_s": 0.1, "weights": 2},
    ],
    ids=str,
)
def test_simulating_the_optimal_agent_gives_the_solvers_figure(fields):
    scenario = load_scenario(**fields)
    best, agent = solve(scenario), make_agent("optimal", scenario)
    runs = [measure(agent, scenario, seed, 100_000) for seed in range(8)]
    for name in ("backlog", "drop_rate", "power_ratio"):
        mean, interval = mean_and_interval(np.array([run[name] for run in runs]))
        assert abs(mean - getattr(best, name)) < 1.5 * interval  # about 99%, since there are many such checks
    rival = measure(make_agent("water-filling", scenario), scenario, 0, 1_000_000)
    assert (rival["objective_s"] + power_charge_s(rival["power_ratio"], scenario, best)) > best.objective_s


def test_a_fixed_price_gives_the_best_mean_reward():
    at_budget = solve()
    env = gym.make(ID, power_price=at_budget.power_price)
    assert best_mean_reward(env) == pytest.approx(at_budget.mean_reward, rel=1e-3)
    dearer = solve(price=2 * at_budget.power_price)
    assert dearer.power_ratio < 0.8 and dearer.mean_reward < at_budget.mean_reward


def wrapped_sync_envs(**options):
    return RecordEpisodeStatistics(gym.make_vec(ID, 2, "sync", **options))


@pytest.mark.parametrize(
    "make",
    [
        partial(gym.make, ID),
        partial(gym.make_vec, ID, 2),
        partial(DownlinkVecEnv, num_envs=2),
        wrapped_sync_envs,
    ],
)
def test_the_best_mean_reward_warns_that_an_env_with_bits_allows_more(make):
    with pytest.warns(UserWarning, match="do not see the queued bits"):
        best = best_mean_reward(make(observe_bits=True))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert best_mean_reward(make()) == best


@pytest.mark.parametrize("call", [solve, best_mean_reward])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec, make_vec_env])
def test_another_projects_env_is_refused(call, make):
    with pytest.raises(UsageError, match="not an ofdma env"):
        call(make("CartPole-v1"))


def test_low_power_starves_a_user_and_still_solves():
    best = solve(load_scenario(snr_db=15, weights=[1, 4]))
    assert best.gap_bound < 0.005 and best.power_ratio == pytest.approx(1, abs=0.002)
    assert best.stationary_law[-1].sum() > 0.9


def test_theorem_2_covers_unequal_users():
    scenario = load_scenario(
        "eight-users", users=5, mean_gain_db=[0, 0, -3, 2, 0], arrival_rate=[20, 20, 10, 30, 0]
    )
    limit, agent = solve(scenario, assignment="strongest"), make_agent("decomposed-vi", scenario)
    agent.learn(3_000_000)
    scores = measure(agent, scenario, 1, 2_000_000)
    cost_s = scores["objective_s"] + power_charge_s(scores["power_ratio"], scenario, limit)
    assert 0.99 < cost_s / limit.objective_s < 1.03
    assert limit.stationary_law.sum(axis=1) == pytest.approx(np.ones(5))


def test_results_are_cached_and_a_damaged_cache_is_ignored(tmp_path, monkeypatch):
    monkeypatch.setenv("OFDMA_CACHE_DIR", str(tmp_path))
    scenario, reports = load_scenario(buffer=1), []
    first = solve(scenario, progress=reports.append)
    (path,) = tmp_path.glob("solutions/*/*")
    path.write_bytes(path.read_bytes()[:100])
    assert reports and solve(scenario).figures() == first.figures()
    monkeypatch.delattr(solver, "compute")
    assert solve(scenario).figures() == first.figures()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"users": 4, "weights": [1, 1, 1, 2]}, "users who differ.*--assignment strongest"),
        ({"buffer": 54, "mean_gain_db": [0, 1]}, "3,000 states"),
        ({"users": 11}, "352,716 sorted states.* 200,000"),
        ({"users": 1000, "buffer": 2000}, "over a trillion"),
        ({"users": 600, "buffer": 2}, "limit for them is 33,333"),
        ({"subbands": 17}, "16 subbands"),
        ({"deadline_s": 1}, "no deadlines"),
        ({"traffic.sizes": "fixed"}, "exponential sizes"),
        ({"arrival_rate": 0}, "no user has traffic"),
    ],
)
def test_cells_out_of_scope_are_refused(fields, message):
    with pytest.raises(UsageError, match=message):
        solve(load_scenario(**fields))


def test_a_field_that_the_solver_does_not_list_is_refused(monkeypatch):
    monkeypatch.setattr(arrivals, "KNOWN_FIELDS", arrivals.KNOWN_FIELDS - {"drop_penalty_s"})
    with pytest.raises(UsageError, match="drop_penalty_s: the solver covers only its default"):
        solve(Scenario(drop_penalty_s=1))
    assert solve(Scenario()).objective_s > 0 and not arrivals.has_memoryless_queues(
        Scenario(drop_penalty_s=1)
    )
