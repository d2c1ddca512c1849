"""Every learner improves on its start, in a short training. Each way to reward it is a case of its own."""

import pytest
from helpers import NETWORK_AGENTS

from ofdma_agents import make_agent
from ofdma_agents.registry import AGENTS
from ofdma_bench import compare
from ofdma_env import load_scenario

# An untrained policy treats these users alike, which costs twice the optimum.
UNEQUAL = load_scenario(weights=[1, 10])
WEAK = UNEQUAL.replace(snr_db=0, packet_bits=2e5)  # where the paper's learners' warm start is far off
NETWORK = load_scenario("seven-cells", sites=3, users=2, packet_bits=7e5, layout_seed=21, weights=[1, 10])
# packet-index starts by serving the rare, large packets first, and so lets the others expire.
HURRIED = load_scenario(
    traffic="periodic", arrival_rate=[10, 200], packet_bits=[1.5e6, 5e4], deadline_s=[None, 0.01]
).replace(drop_penalty_s=1, snr_db=12, channel="epa")
# Stable-Baselines3's defaults would make only one update in this time.
SHORT_ROLLOUTS = {"num_envs": 64, "n_steps": 32, "batch_size": 512, "n_epochs": 4, "learning_rate": 3e-3}
CASES = [
    ("online-vi", {}, WEAK, 3_000_000),
    ("decomposed-vi", {}, WEAK, 1_000_000),
    ("fast-vi", {}, UNEQUAL, 3_000),
    ("fast-vi", {"table": "per-user"}, UNEQUAL, 3_000),
    ("fast-vi", {}, NETWORK, 3_000),
    ("tuned-rule", {}, UNEQUAL, 1_000_000),
    ("tuned-rule", {}, NETWORK, 300_000),
    ("packet-index", {}, HURRIED, 80_000),
    ("ppo", {}, UNEQUAL, 15_000),
    ("ppo", {"reduce_variance": False}, UNEQUAL, 30_000),
    ("ppo", {"per_user": False, "n_steps": 8}, UNEQUAL, 20_000),
    ("ppo", {}, NETWORK, 15_000),
    ("ppo-stock", SHORT_ROLLOUTS | {"gamma": 0.9, "log_std_init": -1.5}, UNEQUAL, 40_000),
    ("sac", {}, UNEQUAL, 10_000),
    ("td3", {}, UNEQUAL, 30_000),
    ("td3", {"per_user": False}, UNEQUAL, 10_000),
    ("dqn", {}, UNEQUAL, 15_000),
]


@pytest.mark.parametrize(
    ("name", "options", "scenario", "slots"),
    CASES,
    ids=[
        "-".join([name, *list(options)[:1], *["network"] * (cell.sites > 1)])
        for name, options, cell, _ in CASES
    ],
)
def test_a_learner_improves_on_its_start(name, options, scenario, slots):
    agents = {label: make_agent(name, scenario, **options) for label in ("start", "trained")}
    agents["trained"].learn(slots, seed=7)
    scored_slots = 1000 if AGENTS[name].is_deep or scenario in (NETWORK, HURRIED) else 50_000
    rows = compare(agents, scenario, slots=scored_slots, seeds=1, seed=7, workers=1).set_index("agent")
    assert rows.cost_s["trained"] < 0.9 * rows.cost_s["start"]


def test_rt_spd_learns_the_price_that_meets_the_budget():
    """Its training finds nothing else: its levels follow the delays while it acts."""
    agents = {"start": "rt-spd(train_slots=0)", "trained": "rt-spd(train_slots=300000)"}
    table = compare(agents, load_scenario(arrival_rate=30), slots=50_000, seeds=1, seed=7, workers=1)
    scales = table.set_index("agent").power_scale
    assert scales["trained"] == pytest.approx(1, abs=0.1) and scales["start"] < 0.5


def test_no_learner_is_left_out():
    learners = {
        name for name in AGENTS if name not in NETWORK_AGENTS and make_agent(name).default_train_slots
    }
    assert learners == {"rt-spd", *(name for name, *_ in CASES)}
