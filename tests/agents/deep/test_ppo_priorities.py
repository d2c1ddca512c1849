"""`ppo(priorities=true)`, and the costs that it learns from."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, SteadyGains, scores_of

from ofdma_agents import load_agent, make_agent
from ofdma_agents.core.worlds import start_batch
from ofdma_agents.rewards.displacement_costs import DisplacementCosts
from ofdma_env import UsageError, load_scenario
from ofdma_env.engine import PRIORITY_SPAN, budget_level

SMALL = load_scenario("xr-cell", users=4, subbands=4, snr_db=4)


def test_a_user_pays_for_its_power_and_for_what_the_next_in_line_loses_less_a_credit():
    cell = load_scenario(users=3, subbands=1, channel=SteadyGains(), packet_bits=1e12, snr_db=10)
    costs, level, price = DisplacementCosts(batch := start_batch(cell, 0, 2)), budget_level(cell), 0.001
    log_priorities = np.array([[1, 0.5, 0], [-PRIORITY_SPAN, -PRIORITY_SPAN, 0]])
    actions = np.hstack([log_priorities / PRIORITY_SPAN, np.zeros((2, 3))]).astype(np.float32)
    while batch.queues.length.min() == 0:
        batch.advance()
    waiting_s = cell.holding_cost_s * batch.queues.length.reshape(2, 3)
    costs.state["costs_and_nats"][:] = [[3e9], [1e9]]  # so each nat has cost 3 s
    bills_s = costs.advance(actions, price) - waiting_s
    paid_s = price * (level - 1) - 3 * np.log(level)
    displaced_s = cell.holding_cost_s[0] * np.exp(0.5) * np.log(level) - price * (level - 1)
    assert bills_s == pytest.approx(np.array([[paid_s + displaced_s, 0, 0], [0, 0, paid_s]]), rel=1e-4)


@pytest.mark.parametrize("limit", ["mean", "slot", "subband"])
def test_it_trains_is_saved_and_acts_in_another_cell(limit, tmp_path):
    agent = make_agent("ppo", SMALL.replace(power_limit=limit), priorities=True, num_envs=8)
    agent.learn(1024, seed=1)
    agent.save(tmp_path)
    loaded = load_agent(tmp_path, other := SMALL.replace(users=6))
    assert (loaded.action, loaded.observe_bits) == ("priorities-and-levels", True)
    env = gym.make(ID, scenario=other, action=loaded.action, observation="users", observe_bits=True)
    seen, actions = [env.reset(seed=0)[0]], []
    for _ in range(60):
        actions.append(loaded.act(seen[-1]))
        seen.append(env.step(actions[-1])[0])
    assert all(one in env.action_space for one in actions)
    assert agent.batch_actor(60)(np.array(seen[:-1])) == pytest.approx(np.array(actions), abs=1e-5)


@pytest.mark.long
def test_it_learns_to_beat_its_own_start():
    agent = make_agent("ppo", SMALL, priorities=True)
    before_s = scores_of(agent, SMALL, slots=10_000).cost_s
    agent = make_agent("ppo", SMALL, priorities=True)
    agent.learn(60_000, seed=1)
    after_s = scores_of(agent, SMALL, slots=10_000).cost_s
    assert after_s < 0.97 * before_s


def test_with_bits_alone_it_keeps_the_levels_of_earlier_releases():
    for options in ({"observe_bits": True}, {"observe_bits": True, "priorities": False}):
        assert make_agent("ppo", SMALL, **options).action == "levels"


@pytest.mark.parametrize(
    ("name", "scenario", "options", "cause"),
    [
        ("ppo", "nr-xr", {}, "always sets priorities"),
        ("ppo", "seven-cells", {}, "trains in one cell"),
        ("ppo", SMALL, {"observe_bits": False}, "stops at the queued bits"),
        ("ppo", SMALL, {"per_user": False}, "priorities: only a per-user agent"),
        ("ppo", SMALL, {"priorities": 1}, "priorities"),
        ("td3", SMALL, {}, "priorities"),
    ],
)
def test_where_it_cannot_set_priorities_it_says_why(name, scenario, options, cause):
    with pytest.raises(UsageError, match=cause):
        make_agent(name, scenario, **{"priorities": True} | options)


@pytest.mark.parametrize(("name", "options"), [("ppo", {"priorities": True}), ("ppo", {}), ("sac", {})])
def test_an_agent_that_learned_a_price_of_power_loads_under_a_hard_limit(name, options, tmp_path):
    agent = make_agent(name, "two-users", num_envs=8, **options)
    agent.learn(256)
    agent.save(tmp_path)
    loaded, rng = load_agent(tmp_path, load_scenario(power_limit="slot")), np.random.default_rng(0)
    settings = {key: getattr(agent, key) for key in ("action", "observation", "observe_bits")}
    seen = rng.random(gym.make(ID, **settings).observation_space.shape, np.float32)
    assert loaded.act(seen) == pytest.approx(agent.act(seen))
