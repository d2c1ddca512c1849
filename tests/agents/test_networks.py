"""Agents in a network: those of one cell at each site, and those that coordinate."""

import functools
import itertools

import gymnasium as gym
import numpy as np
import pytest
from helpers import NETWORK_AGENTS, NETWORK_ID, assert_same, measure

from ofdma_agents import load_agent, make_agent, solve
from ofdma_agents.baselines.reuse import site_colours
from ofdma_agents.core.driver import driver_for
from ofdma_agents.registry import AGENTS
from ofdma_agents.rewards.user_costs import UserCosts
from ofdma_env import Scenario, UsageError, load_scenario, parallel_env
from ofdma_env.engine import coupling_of, link_gains
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.simulator.batch import Batch

SMALL = load_scenario("seven-cells", sites=3, users=2, packet_bits=7e5, layout_seed=21)
OFF_BOARD = load_scenario("seven-cells", layout_seed=22)
PHYSICAL = {
    "action": "allocation",
    "observation": "dict",
    "observe_neighbours": True,
    "max_episode_steps": -1,
}


def started(scenario, seed):
    batch = Batch(scenario, 1, tally_from_slot=0)
    batch.keys[0] = key_from_seed(seed)
    batch.reset()
    return batch


@functools.cache
def trained(name):
    agent = make_agent(name, SMALL)
    agent.learn({"tuned-rule": 40_000, "ppo": 2000}.get(name, 1000) * bool(agent.default_train_slots), seed=1)
    return agent


@pytest.mark.parametrize("name", [*NETWORK_AGENTS, "fast-vi", "tuned-rule", "max-weight", "ppo"])
def test_the_harness_and_an_agent_at_each_site_give_one_trajectory(name):
    agent = trained(name)
    env = parallel_env(SMALL, **PHYSICAL | {"action": agent.action, "observation": agent.observation})
    seen, _ = env.reset(seed=3)
    for _ in range(300):
        if agent.is_central:
            whole = {key: np.stack([one[key] for one in seen.values()]) for key in seen["site_0"]}
            rows = agent.act(whole | {"gains": env.central.gains})
            actions = {one: {key: rows[key][site] for key in rows} for site, one in enumerate(seen)}
        else:
            actions = {one: agent.act(observation) for one, observation in seen.items()}
        seen = env.step(actions)[0]
    driver_for(agent).play(batch := started(SMALL, 3), 300)
    ours = env.central._batch
    assert_same(batch.queues.length, ours.queues.length)
    np.testing.assert_allclose(batch.queues.sent_bits, ours.queues.sent_bits, rtol=1e-3)
    np.testing.assert_allclose(coupling_of(batch).price, coupling_of(ours).price, rtol=1e-3)
    assert batch.tally.power.min() > 0


@pytest.mark.parametrize(
    "name", sorted(set(AGENTS) - {"optimal", "fast-vi", "tuned-rule", "ppo", *NETWORK_AGENTS})
)
def test_every_other_agent_learns_and_runs_at_each_site(name):
    agent = make_agent(name, SMALL)
    agent.learn(1 if AGENTS[name].is_deep and name != "ppo-stock" else 200 * (name != "ppo-stock"))
    assert agent.scenario == (SMALL if name in ("td3", "packet-index") else SMALL.lone_cell())
    scores = measure(agent, SMALL, 0, 200)
    assert scores["power_ratio"] > 0 and scores["worst_delay_s"] >= scores["delay_s"] > 0


def test_pricing_is_the_priced_action_on_the_stated_levels():
    scenario = SMALL.replace(weights=[1, 2], arrival_rate=60)
    agent = make_agent("interference-pricing", scenario, queue_exponent=0.3, gain_exponent=-0.1)
    env = gym.make(NETWORK_ID, scenario=scenario, **PHYSICAL | {"action": "priced-levels"}, info="full")
    seen, logs = env.reset(seed=0)[0], np.log(scenario.site_gains)
    for _ in range(100):
        own = [agent.act({key: rows[site] for key, rows in seen.items()}) for site in range(3)]
        log_levels = np.log([0.5, 1]) + 0.3 * np.log(np.maximum(seen["qsi"], 1)) - 0.1 * (logs - logs.mean())
        seen, _, _, _, info = env.step(log_levels / 3)
        np.testing.assert_allclose([one["power"] for one in own], info["subband_power"], rtol=1e-3, atol=0.05)
    assert seen["price"].max() > 1


def test_no_two_hexagons_that_touch_share_a_subband():
    scenario = Scenario(sites=19, subbands=6, arrival_rate=2000)
    driver_for(make_agent("reuse-3", scenario)).play(batch := started(scenario, 0), 5)
    is_on, sites_m = batch.allocation.power > 0, scenario.layout.sites_m
    touch = np.isclose(np.abs(sites_m[:, None] - sites_m), 500)
    assert not (touch & (is_on @ is_on.T)).any() and is_on.sum(axis=1).max() == 2 and is_on.any(axis=1).all()


def test_without_a_layout_the_sites_that_hear_each_other_get_different_colours():
    is_near = np.ones((4, 4), bool)
    is_near[1, 3] = is_near[3, 1] = False
    assert site_colours(Scenario(users=1, network_gain_db=np.where(is_near, 0, -60)[:, None])).tolist() == [
        0,
        1,
        2,
        1,
    ]


def test_wmmse_comes_near_the_best_of_a_grid_and_never_falls_with_more_rounds():
    scenario = Scenario(subbands=1, snr_db=20, network_gain_db=[[[0, -12], [-8, -10]], [[-14, -2], [-9, -6]]])
    agents = [make_agent("wmmse", scenario, rounds=rounds) for rounds in (1, 12, 300)]
    env, grid = (
        gym.make(NETWORK_ID, scenario=scenario, **PHYSICAL).unwrapped,
        np.append(0, np.geomspace(1, 1e3, 150)),
    )
    found, best = [], []

    def utility(gains, levels, users, one, two):
        rows = gains[0, users[0], :, 0], gains[1, users[1], :, 0]
        nats = (
            np.log1p(rows[0][0] * one / (1 + rows[0][1] * two)),
            np.log1p(rows[1][1] * two / (1 + rows[1][0] * one)),
        )
        return levels[0, users[0]] * nats[0] + levels[1, users[1]] * nats[1] - one - two

    for seed in range(60):
        seen = env.reset(seed=seed)[0] | {
            "qsi": np.random.default_rng(seed).integers(1, 9, (2, 2)),
            "gains": env.gains,
        }
        actions = [agent.act(seen) for agent in agents]
        known = env.gains, actions[0]["level"]
        found.append([utility(*known, one["assignment"][:, 0], *one["power"][:, 0]) for one in actions])
        best.append(
            max(
                utility(*known, users, grid[:, None], grid).max()
                for users in itertools.product((0, 1), repeat=2)
            )
        )
    ratios = np.array(found) / np.array(best)[:, None]
    assert (np.diff(ratios) > -1e-3).all() and ratios.max() < 1.001
    assert np.median(ratios[:, -1]) > 0.999 and ratios[:, 1].mean() > 0.95


@pytest.mark.parametrize("power_scale", [0.01, 5, 100])
def test_without_cross_links_wmmse_is_water_filling_at_any_power(power_scale):
    scenario = Scenario(snr_db=30, network_gain_db=[[[0, None], [-9, None]], [[None, -3], [None, 0]]])
    (agent := make_agent("wmmse", scenario)).power_scale = power_scale
    env = gym.make(NETWORK_ID, scenario=scenario, **PHYSICAL).unwrapped
    for seed in range(20):
        seen = env.reset(seed=seed)[0] | {"qsi": np.array([[1, 6], [3, 2]]), "gains": env.gains}
        action = agent.act(seen)
        levels, gains = action["level"][..., None], seen["csi"]
        powers = np.maximum(levels - 1 / gains, 0)
        best = (levels * np.log1p(powers * gains) - powers).argmax(axis=1, keepdims=True)
        np.testing.assert_allclose(action["power"], np.take_along_axis(powers, best, 1)[:, 0], rtol=1e-4)


def test_a_user_pays_for_the_rate_that_its_power_takes_from_other_sites():
    scenario = Scenario(users=1, subbands=1, sites=3, arrival_rate=1000, power_price=0)
    costs = UserCosts(batch := started(scenario, 0), heeds_prices=True)

    def worth(powers):
        return levels * np.log1p(np.diag(gains) * powers / (1 + (gains - np.diag(np.diag(gains))) @ powers))

    harms = []
    for _ in range(50):
        gains, queued = link_gains(batch, batch.slot)[0, :, 0, :, 0].astype(float), batch.queues.length.copy()
        costs_s = costs.advance(np.array([[0.1], [0.3], [0.5]]), price=1e-3)[:, 0]
        powers, levels = batch.allocation.power[:, 0], batch.allocation.level[:, 0]
        harms.append(
            [np.delete(worth(powers * (np.arange(3) != s)) - worth(powers), s).sum() for s in range(3)]
        )
        assert costs_s == pytest.approx(queued / 1000 + 1e-3 * (powers + harms[-1]), rel=1e-4)
    assert np.max(harms) > 100


def test_coordination_pays_and_fast_vi_learns_it_within_each_sites_budget():
    agents = {
        name: make_agent(name, OFF_BOARD)
        for name in ("reuse-3", "max-weight", "interference-pricing", "fast-vi")
    }
    agents["fast-vi"].learn(20_000, seed=0)
    scores = [measure(agent, OFF_BOARD, 1, 10_000) for agent in agents.values()]
    reuse_s, selfish_s, pricing_s, learned_s = (one["objective_s"] for one in scores)
    assert learned_s < pricing_s < 0.7 * selfish_s and selfish_s < reuse_s
    assert scores[2]["power_ratio"] < 1 and scores[3]["power_ratio"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", ["fast-vi", "tuned-rule", "ppo", "wmmse"])
def test_a_saved_agent_acts_as_it_did_and_only_ppo_fits_other_sites(name, tmp_path):
    trained(name).save(tmp_path)
    assert measure(load_agent(tmp_path), SMALL, 0, 100) == pytest.approx(
        measure(trained(name), SMALL, 0, 100), nan_ok=True
    )
    for other in (SMALL.replace(sites=7), SMALL.lone_cell()):
        if name == "ppo":
            assert measure(load_agent(tmp_path, other), other, 0, 100)["power_ratio"] > 0
        else:
            with pytest.raises(
                UsageError, match=f"made for sites=3, but this scenario has sites={other.sites}"
            ):
                load_agent(tmp_path, other)


@pytest.mark.parametrize("name", ["fast-vi", "ppo"])
def test_an_agent_that_was_saved_in_one_cell_stays_itself_in_a_network(name, tmp_path):
    agent = make_agent(name, SMALL.lone_cell())
    agent.save(tmp_path)
    loaded = load_agent(tmp_path, SMALL)
    assert type(loaded) is type(agent) and not loaded.observe_neighbours
    assert measure(loaded, SMALL, 0, 100) == pytest.approx(measure(agent, SMALL, 0, 100), nan_ok=True)


SEEN = {"csi": np.ones((2, 6)), "qsi": [1, 1], "age": [0.01, 0.01], "site": [0], "price": np.zeros(6)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_agent("wmmse"), "for several sites"),
        (lambda: make_agent("reuse-3", SMALL.replace(subbands=2)), "at least 3 subbands"),
        (lambda: make_agent("optimal", Scenario(sites=3)), "covers one cell"),
        (lambda: solve(Scenario(sites=3)), "covers one cell"),
        (lambda: make_agent("fast-vi", SMALL, table="joint"), "per-user tables"),
        (lambda: make_agent("fast-vi", Scenario(sites=19, buffer=20_000)), "sites × users"),
        (lambda: make_agent("reuse-3", SMALL).act(SEEN | {"site": [3]}), "from 0 to 2"),
        (lambda: make_agent("reuse-3", SMALL).act(SEEN | {"price": [np.nan] * 6}), "price must be 6 numbers"),
        (lambda: make_agent("reuse-3", SMALL).act(dict(list(SEEN.items())[:3])), "observe_neighbours=True"),
        (lambda: make_agent("reuse-3", SMALL).act(SEEN | {"qsi": np.ones((3, 2))}), "one site at a time"),
        (lambda: make_agent("wmmse", SMALL).act(SEEN), "env.unwrapped.gains"),
        (lambda: make_agent("fast-vi", SMALL).update(SEEN, {}), r"Call learn\(\)"),
        (lambda: make_agent("fast-vi", SMALL).as_levels(), "no levels form"),
        (lambda: trained("ppo").act(np.zeros((2, 15))), "observe_neighbours=True"),
    ],
)
def test_misuse_is_refused_by_its_cause(call, message):
    with pytest.raises(UsageError, match=message):
        call()
