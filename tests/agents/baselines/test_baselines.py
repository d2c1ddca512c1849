import numpy as np
import pytest
import reference
from helpers import physical_env, scores_at_budget

from ofdma_agents import make_agent

EQUAL_POWER = ["mlwdf", "proportional-fair", "exp-rule", "log-rule"]


@pytest.mark.parametrize("name", reference.BASELINES)
@pytest.mark.parametrize("column", range(4))
def test_baselines_match_the_reference(name, column):
    scores = scores_at_budget(make_agent(name, reference.CELLS[column]), slots=5_000_000)
    assert scores["backlog"] == pytest.approx(reference.BASELINES[name][column], rel=0.03)
    assert scores["power_ratio"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("name", EQUAL_POWER)
@pytest.mark.parametrize("deadline_s", [None, [0.2, 0.4, 0.9]])
@pytest.mark.parametrize("has_options", [False, True])
def test_equal_power_rules_follow_their_formulas(name, deadline_s, has_options):
    own = {"exp-rule": {"steepness": 20}, "log-rule": {"steepness": 40, "offset": 3}}.get(name, {})
    options = own | {"averaging": 0.2} if has_options else {}
    averaging, offset = options.get("averaging", 0.01), options.get("offset", 1.1)
    steepness = options.get("steepness", 6 if name == "exp-rule" else 5)
    weights, limit_s = np.array([1, 3, 2]), np.array(deadline_s or [0.5] * 3)
    env = physical_env(users=3, weights=weights, deadline_s=deadline_s)
    agent, mean_rate = make_agent(name, env.unwrapped.scenario, **options), np.ones(3)
    seen, _ = env.reset(seed=0)
    for _ in range(400):
        wait = seen["age"] / limit_s
        urgency = (
            {
                "mlwdf": wait,
                "proportional-fair": 1,
                "exp-rule": np.exp(steepness * wait / (1 + np.sqrt(np.mean(steepness * wait)))),
                "log-rule": np.log(offset + steepness * wait),
            }[name]
            * weights
            * (seen["qsi"] > 0)
        )
        rate = np.log1p(10**3.3 * seen["csi"].astype(float))
        expected = (
            ((urgency / mean_rate)[:, None] * rate).argmax(axis=0) if seen["qsi"].any() else np.full(4, -1)
        )
        mean_rate += averaging * ((rate * (expected == np.arange(3)[:, None])).sum(axis=1) - mean_rate)
        action = agent.act(seen)
        assert action["assignment"].tolist() == expected.tolist()
        assert action["power"] == pytest.approx(10**3.3 * (expected >= 0))
        seen = env.step(action)[0]


@pytest.mark.parametrize("name", [*EQUAL_POWER, "round-robin", "rt-spd", "water-filling", "max-weight"])
def test_no_baseline_serves_an_empty_queue(name):
    env = physical_env(users=3, arrival_rate=8)
    agent, (seen, _) = make_agent(name, env.unwrapped.scenario), env.reset(seed=0)
    for slot in range(500):
        action = agent.act(seen)
        holders = action["assignment"][action["assignment"] >= 0]
        assert seen["qsi"][holders].all() and not action["power"][action["assignment"] < 0].any()
        assert name != "round-robin" or (holders == slot % 3).all()
        seen = env.step(action)[0]


def test_round_robin_can_pass_an_empty_queues_turn_on():
    env = physical_env(users=4, arrival_rate=12)
    agent, (seen, _), last = (
        make_agent("round-robin", env.unwrapped.scenario, skip_empty=True),
        env.reset(seed=0),
        None,
    )
    skips = 0
    for _ in range(1000):
        action = agent.act(seen)
        (holder,) = set(action["assignment"]) - {-1} or {None}
        assert (holder is None) == (not seen["qsi"].any())
        if holder is not None and last is not None:
            assert holder == next(user % 4 for user in range(last + 1, last + 5) if seen["qsi"][user % 4])
            skips += holder != (last + 1) % 4
        seen, last = env.step(action)[0], holder
    assert skips > 50


def test_rt_spd_learns_its_price_and_follows_a_delay_target():
    plain, targeted = (make_agent("rt-spd", "two-users-weighted", target_s=target) for target in (None, 0.2))
    for agent in (plain, targeted):
        agent.learn(1_000_000)
        assert agent.curve[-2].power_ratio == pytest.approx(1, abs=0.03)
    assert plain.tables.estimates_s[0, 0] > 0.23
    assert targeted.tables.estimates_s[0, 0] == pytest.approx(0.2, abs=0.03)
