import numpy as np
import pytest
import reference
from helpers import physical_env, scores_at_budget

from ofdma_agents import make_agent, solve
from ofdma_env import UsageError, load_scenario

UNLIKE_USERS = {"packet_bits": [2500, 2.5e6], "snr_db": 20}
AS_PRINTED = {
    "floor": 0,
    "ceiling": False,
    "period_cap": False,
    "least_visits": 1,
    "warm_start": False,
    "learn_price": False,
}


@pytest.mark.parametrize("name", ["online-vi", "decomposed-vi"])
def test_updates_are_equations_13_and_14(name):
    env = physical_env(buffer=2, drop_penalty_s=0.1)
    options = AS_PRINTED | {"floor": 0.5, "step_delay": 1, "step_exponent": 1, "tolerance_s": 0}
    agent, price = make_agent(name, env.unwrapped.scenario, **options), env.unwrapped.power_price
    # Rows pick each table's state, and its share of the users' costs.
    strides = np.array([[3, 1]] if name == "online-vi" else np.eye(2, dtype=int))
    states = 9 if name == "online-vi" else 3
    value, sums, visits = np.zeros((3, len(strides), states))
    periods, (seen, _) = np.zeros(len(strides)), env.reset(seed=0)
    for _ in range(4000):
        action = agent.act(seen)
        after, _, _, _, info = env.step(action)
        agent.update(after, info)
        power = np.array([action["power"][action["assignment"] == user].sum() for user in range(2)])
        costs = seen["qsi"] / 20 + price * power + info["dropped"]
        for table, stride in enumerate(strides):
            sums[table, stride @ seen["qsi"]] += (stride > 0) @ costs + value[table, stride @ after["qsi"]]
            visits[table, stride @ seen["qsi"]] += 1
            if visits[table].all():
                difference, periods[table] = sums[table] / visits[table] - value[table], periods[table] + 1
                value[table] += (difference - difference[0]) / periods[table]
                sums[table] = visits[table] = 0
        seen = after
    assert agent.periods == periods.mean() > 5
    np.testing.assert_allclose(agent.potential.reshape(value.shape), value, atol=1e-9)


@pytest.mark.parametrize("name", ["online-vi", "decomposed-vi"])
def test_without_safeguards_the_algorithms_lock_up(name):
    agent = make_agent(name, **AS_PRINTED)
    agent.learn(500_000)
    assert agent.curve[-1].objective_s > 0.5 and agent.curve[-1].power_ratio < 0.5
    assert agent.history[-1].periods == agent.history[-20].periods


@pytest.mark.parametrize("name", ["online-vi", "decomposed-vi", "fast-vi"])
@pytest.mark.parametrize(
    "fields",
    [
        {"arrival_rate": 1},
        {"arrival_rate": 80},
        {"buffer": 1},
        {"buffer": 50},
        {"packet_bits": 2500},
        UNLIKE_USERS,
    ],
    ids=str,
)
def test_no_lock_up(name, fields):
    scenario = load_scenario(**fields)
    agent = make_agent(name, scenario)
    scores = scores_at_budget(agent, 3_000_000, 5_000 if name == "fast-vi" else 3_000_000)
    yardstick = scores_at_budget(make_agent("round-robin", scenario), 300_000)
    if name != "fast-vi":  # whose every slot is a period
        assert agent.periods > 100
    assert scores["backlog"] < 1.02 * yardstick["backlog"]
    assert scores["drop_rate"] < yardstick["drop_rate"] + 0.1
    assert scores["power_ratio"] < 1.03


def test_online_vi_learns_the_optimum_and_its_price():
    agent = make_agent("online-vi")
    scores = scores_at_budget(agent, 3_000_000)
    assert scores["backlog"] == pytest.approx(reference.OPTIMUM[1], rel=0.05)
    assert scores["power_ratio"] == pytest.approx(1, abs=0.02)
    assert agent.power_price == pytest.approx(reference.POWER_PRICE[1], rel=0.05)
    assert agent.power_scale == pytest.approx(1, abs=0.05)
    assert agent.history[0].slots < 5000 and len(agent.history) < 200
    assert agent.history[-1].potential.shape == (11, 11)


@pytest.mark.parametrize("scenario", ["two-users-weighted", "eight-users"])
def test_decomposed_vi_reaches_its_limit(scenario):
    agent, limit = make_agent("decomposed-vi", scenario), solve(scenario, assignment="strongest")
    assert scores_at_budget(agent, 3_000_000)["backlog"] == pytest.approx(limit.backlog, rel=0.03)
    assert agent.power_price == pytest.approx(limit.power_price, rel=0.1)


def test_the_stopping_rule_freezes_the_potential():
    agent = make_agent("online-vi", load_scenario(buffer=2), tolerance_s=0.05)
    agent.learn(1_000_000)
    potential, periods = agent.potential, agent.periods
    agent.learn(100_000, seed=1)
    assert agent.converged and agent.periods == periods
    np.testing.assert_array_equal(agent.potential, potential)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["online-vi", "eight-users"], {}, "limit is 200,000. Use decomposed-vi or fast-vi"),
        (["onlinevi"], {}, "Did you mean 'online-vi'"),
        (["online-vi"], {"flor": 0}, "Did you mean 'floor'"),
        (["decomposed-vi", load_scenario(users=10, buffer=100_000)], {}, "limit is 500,000"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(UsageError, match=message):
        make_agent(*arguments, **options)
