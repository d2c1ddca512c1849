"""The built-in agents on the 5G link and under the limits on power."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, NETWORK_AGENTS, SteadyGains, measure, scores_of

from ofdma_agents import Agent, load_agent, make_agent
from ofdma_agents.rewards.priority_costs import PriorityCosts
from ofdma_bench import compare
from ofdma_env import UsageError, load_scenario
from ofdma_env.engine import DROPPED, Batch

RULES = [
    "mlwdf",
    "log-rule",
    "exp-rule",
    "proportional-fair",
    "water-filling",
    "max-weight",
    "rt-spd",
    "round-robin",
]
SMALL = load_scenario("nr-xr", deployment=None, snr_db=14, users=4, mean_gain_db=[0, -3, 3, 6])
DEEP = {"ppo": {"num_envs": 8, "n_steps": 8}, "td3": {"num_envs": 8}}


def briefly_trained(name, scenario, **options):
    agent = make_agent(name, scenario, **DEEP.get(name, {}) | options)
    agent.learn(min(agent.default_train_slots, 256 if name in DEEP else 30_000))
    return agent


class ThroughAct(Agent):
    def __init__(self, scenario, inner):
        super().__init__(scenario)
        self.inner, self.action, self.observation = inner, inner.action, inner.observation
        self.observe_bits = inner.observe_bits

    def act(self, observation):
        return self.inner.act(observation)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        *((name, {}) for name in [*RULES, "tuned-rule", "fast-vi", "ppo"]),
        *(
            (name, {"power_limit": limit})
            for name in ("log-rule", "max-weight")
            for limit in ("mean", "slot")
        ),
        *(
            (name, {"power_limit": limit, "link": "cqi-2"})
            for name in ("max-weight", "fast-vi")
            for limit in ("slot", "subband")
        ),
    ],
    ids=str,
)
def test_act_is_the_policy_that_the_harness_scores(name, fields):
    cell = SMALL.replace(**fields)
    agent = briefly_trained(name, cell, **{"margin_db": 1.5} if name in RULES and cell.is_nr else {})
    own, twin = (measure(one, cell, 0, 300) for one in (agent, ThroughAct(cell, agent)))
    assert own["throughput_bps"] > 2e7 and twin == pytest.approx(own, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("name", ["log-rule", "tuned-rule", "fast-vi", "ppo", "td3"])
def test_a_saved_agent_acts_as_it_did_and_refuses_another_link(name, tmp_path):
    agent = briefly_trained(name, SMALL, **{"margin_db": "tuned"} if name == "log-rule" else {})
    agent.save(tmp_path)
    assert measure(load_agent(tmp_path), SMALL, 0, 300) == pytest.approx(
        measure(agent, SMALL, 0, 300), nan_ok=True
    )
    with pytest.raises(UsageError, match="made for the 5G link"):
        load_agent(tmp_path, SMALL.replace(link="shannon"))


@pytest.mark.parametrize("name", [*RULES, "tuned-rule", "fast-vi"])
def test_no_agent_takes_a_subband_that_it_does_not_need(name):
    agent, covered = briefly_trained(name, SMALL), 0
    env = gym.make(ID, scenario=SMALL, action=agent.action, observation=agent.observation)
    seen = env.reset(seed=0)[0]
    for _ in range(150):
        action, before, twin = agent.act(seen), seen, copy.deepcopy(env) if covered < 3 else None
        seen = env.step(action)[0]
        for k in np.flatnonzero(seen["scheduled_bits"] > before["unsent_bits"]) if twin else ():
            held = np.flatnonzero(action["assignment"] == k)
            action["power"][held[before["csi"][k, held].argmin()]] = 0
            assert twin.step(action)[0]["scheduled_bits"][k] < before["unsent_bits"][k]
            covered += 1
            break
    assert covered == 3


def test_round_robin_gives_no_user_the_uplink_slots():
    cell = load_scenario("nr-xr", deployment=None, snr_db=12, users=5, traffic="full-buffer")
    row = scores_of("round-robin", cell, slots=20_000)
    assert row.throughput_p5_bps > 0.9 * row.throughput_bps / 5


def test_a_tuned_margin_beats_none_and_too_much():
    names = [f"log-rule(margin_db={margin})" for margin in ("tuned", 0, 6)]
    table = compare(names, SMALL, train_slots=120_000, slots=40_000, seeds=1, workers=1)
    assert table.agent[0] == names[0] and table.behind_best[1] > 0.03


UNEQUAL = SMALL.replace(snr_db=13, mean_gain_db=[0, -6, 3, 6], weights=[1, 1, 1, 8])
# Here a retransmission comes too late, so a margin saves most drops.
HASTY = SMALL.replace(traffic="periodic", arrival_rate=200, packet_bits=10_000, deadline_s=0.003)
# Here the highest rate, with which a policy starts, neglects the user who counts most.
NEGLECTED = load_scenario(users=3, weights=[1, 1, 20], mean_gain_db=[0, 0, -5], packet_bits=3e5, snr_db=10)


@pytest.mark.parametrize(
    ("name", "slots", "cell"),
    [
        ("tuned-rule", 600_000, UNEQUAL),
        ("fast-vi", 200_000, UNEQUAL),
        ("ppo", 20_000, HASTY),
        ("td3", 15_000, HASTY),
        ("ppo", 40_000, NEGLECTED.replace(power_limit="subband")),
        ("ppo", 20_000, NEGLECTED.replace(power_limit="slot")),
        ("fast-vi", 20_000, NEGLECTED.replace(power_limit="slot")),
    ],
    ids=lambda one: f"{one.link.model}-{one.power_limit}" if hasattr(one, "link") else str(one),
)
def test_a_learner_improves_on_its_start(name, slots, cell):
    agent = make_agent(name, cell)
    before_s = measure(agent, cell, 5, 4000)["objective_s"]
    agent.learn(slots, seed=1)
    assert measure(agent, cell, 5, 4000)["objective_s"] < 0.9 * before_s


def test_fast_vi_learns_in_a_users_own_loop_as_it_does_in_its_own():
    own, told = (make_agent("fast-vi", SMALL, margin_db=0) for _ in range(2))
    own.learn(200, seed=3)
    env = gym.make(ID, scenario=SMALL, action=told.action, observation=told.observation)
    seen = env.reset(seed=3)[0]
    for _ in range(200):
        seen, *_, info = env.step(told.act(seen))
        told.update(seen, info)
    assert told.potential == pytest.approx(own.potential) and own.tables.sweeps.sum() > 50


@pytest.mark.parametrize("name", ["log-rule", "tuned-rule", "fast-vi", "ppo(num_envs=2,n_steps=8)"])
def test_agents_of_one_cell_run_at_each_site_of_a_5g_network(name):
    network = load_scenario("nr-xr", deployment=None, sites=3, users=2)
    row = scores_of(name, network, slots=500, train_slots=64 if name.startswith("ppo") else 12_000)
    assert 0 < row.bler < 0.6 and row.peak_power_ratio == 1


@pytest.mark.parametrize(
    ("name", "scenario", "options", "cause"),
    [
        *((name, "nr-xr", {}, "a block can fail") for name in ("online-vi", "decomposed-vi")),
        *((name, SMALL.replace(sites=3), {}, "5G link's blocks") for name in NETWORK_AGENTS),
        ("optimal", "nr-xr", {}, "retransmissions"),
        ("mlwdf", "xr-cell", {"margin_db": 1}, "only the 5G link"),
        ("mlwdf", "nr-xr", {"margin_db": 7}, "margin_db"),
        ("mlwdf", "nr-xr", {"margin_db": "tune"}, "or 'tuned'"),
        ("mlwdf", SMALL.replace(power_limit="mean"), {"margin_db": "tuned"}, "also moves the power"),
        ("fast-vi", "nr-xr", {"refine": False}, "no search to refine"),
        ("ppo", "nr-xr", {"observe_bits": False}, "sees the bits"),
        ("sac", "nr-xr", {"learn_price": True}, "no price"),
    ],
)
def test_what_cannot_run_says_why(name, scenario, options, cause):
    with pytest.raises(UsageError, match=cause):
        make_agent(name, scenario, **options)


def test_act_refuses_an_observation_of_the_other_link_or_out_of_range():
    plain = SMALL.replace(link="shannon")
    seen, plain_seen = (
        gym.make(ID, scenario=one, observation="dict").reset(seed=0)[0] for one in (SMALL, plain)
    )
    for cell, observation, cause in [
        (plain, seen, "is of the 5G link"),
        (SMALL, plain_seen, "has no"),
        (SMALL, seen | {"free_users": [-1]}, "free_users must be"),
        (SMALL, seen | {"offset_db": [np.nan] * 4}, "offset_db must be"),
    ]:
        with pytest.raises(UsageError, match=cause):
            make_agent("mlwdf", cell).act(observation)


def test_half_of_a_deployments_training_cells_are_weaker_and_stay_out_of_the_curve():
    agent = make_agent("ppo", "nr-xr", num_envs=4, n_steps=8)
    agent.learn(32)
    (group,) = agent._model.env._envs._groups
    assert [one.per_user("mean_gain_db")[0] for one in group.batch.scenarios] == [0, 0, -1.75, -3.5]
    group.batch.outcome.reward[:] = -1, -3, -100, -100
    assert group.take_totals()[0] == 4 * 2


@pytest.mark.parametrize(("deadline_s", "ratio"), [(None, (2 + 1.25 + 3) / (2 + 1.25)), (1, 1)])
def test_a_blocks_credit_counts_the_longer_jobs_behind_it_unless_there_are_deadlines(deadline_s, ratio):
    jobs = {"traffic": "periodic", "arrival_rate": 100, "packet_bits": [3e6, 6e6], "deadline_s": deadline_s}
    cell = SMALL.replace(users=2, mean_gain_db=0, channel=SteadyGains(), buffer=1, **jobs)
    batch, credits_s = Batch(cell, 1), []
    batch.reset()
    for _ in range(25):  # both have a packet by then, and the next slot is a downlink one
        PriorityCosts(batch).advance(np.full((1, 4), -1.0), 0.0)
    for priorities in ([0, -1], [-1, 0]):  # a silent user bids nothing, so there is no bill
        costs = PriorityCosts(twin := copy.deepcopy(batch)).advance(np.array([[*priorities, 0, 0.0]]), 0.0)
        dropped_s = cell.drop_cost_s * twin.outcome.packets[DROPPED]
        credits_s.append((cell.holding_cost_s + dropped_s - costs).sum())
    assert credits_s[1] > 0 and credits_s[0] / credits_s[1] == pytest.approx(ratio)


def test_train_prints_a_tuned_margin(ofdma, tmp_path):
    arguments = "--scenario", "nr-xr", "--train-slots", 12_000, "--out", tmp_path
    printed = ofdma("train", "log-rule(margin_db=tuned)", *arguments).out
    assert f"Its margin is {load_agent(tmp_path).margin_db:.2f} dB" in printed
