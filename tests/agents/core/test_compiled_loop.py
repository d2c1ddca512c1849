import numpy as np
import pytest
from helpers import NETWORK_AGENTS, assert_same, physical_env

from ofdma_agents import make_agent
from ofdma_agents.core.driver import driver_for
from ofdma_agents.registry import AGENTS
from ofdma_env import UsageError, load_scenario
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.simulator.batch import Batch

CLASSICAL = [name for name, entry in AGENTS.items() if not entry.is_deep and name not in NETWORK_AGENTS]
CLASSICAL.remove("packet-index")  # it has no compiled loop, and acts through the public observations
SLOTS = 2500  # past the end of a block and of a period


@pytest.mark.parametrize("name", CLASSICAL)
def test_the_compiled_loop_and_env_step_give_one_trajectory(name):
    scenario = load_scenario("two-users-weighted")
    env, agent = physical_env(scenario=scenario), make_agent(name, scenario)
    batch = Batch(scenario, 1, tally_from_slot=0)
    batch.keys[0] = key_from_seed(3)
    batch.reset()
    seen, _ = env.reset(seed=3)
    queued, power = 0, 0.0
    for _ in range(SLOTS):
        queued += seen["qsi"]
        seen, _, _, _, info = env.step(agent.act(seen))
        power += info["power"]
    driver_for(make_agent(name, scenario)).play(batch, SLOTS)
    assert_same([batch.tally.queued, batch.tally.power[0]], [queued, power])
    assert_same(batch.queues, env.unwrapped._batch.queues)


@pytest.mark.parametrize("name", ["online-vi", "decomposed-vi", "fast-vi", "rt-spd"])
def test_learning_is_the_same_through_env_step(name):
    env, stepped, compiled = physical_env(), make_agent(name), make_agent(name)
    untrained = {key: table.copy() for key, table in compiled._arrays().items()}
    seen, _ = env.reset(seed=3)
    for _ in range(SLOTS):
        seen, _, _, _, info = env.step(stepped.act(seen))
        stepped.update(seen, info)
    compiled.learn(SLOTS, seed=3)
    assert_same(stepped.tables, compiled.tables)
    assert compiled._arrays()["price.value"] != untrained["price.value"]


@pytest.mark.parametrize(
    "change", [{"qsi": [11, 0]}, {"qsi": [-1, 0]}, {"qsi": [0] * 3}, {"csi": np.ones((3, 4))}]
)
def test_an_observation_of_another_cell_is_refused(change):
    with pytest.raises(UsageError, match=next(iter(change))):
        make_agent("online-vi").act(physical_env().reset(seed=0)[0] | change)
