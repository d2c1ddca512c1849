from pathlib import Path

import gymnasium as gym
import numpy as np

from ofdma_agents.core.driver import driver_for
from ofdma_bench import compare
from ofdma_bench.protocol.calibration import calibrate
from ofdma_bench.protocol.measure import simulate
from ofdma_bench.protocol.scores import cell_scores
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.simulator.world import World

ID = "ofdma/Downlink-v0"
NETWORK_ID = "ofdma/Network-v0"
CELLS = [name for name, preset in PRESETS.items() if preset.env_id != NETWORK_ID]
NR_CELLS = [name for name in CELLS if name.startswith("nr-")]
NETWORK_AGENTS = ("reuse-3", "interference-pricing", "wmmse")
INPUTS = Path(__file__).parent / "env" / "traces" / "inputs"  # made up, in the shapes of public files


def physical_env(**fields):
    return gym.make(ID, action="allocation", observation="dict", max_episode_steps=-1, **fields)


def random_actions(space, count, seed=0):
    space.seed(seed)
    return [space.sample() for _ in range(count)]


def trajectory(env, actions, seed=None):
    """Every output of a reset, if `seed` is given, and of each step."""
    return ([] if seed is None else [env.reset(seed=seed)]) + [env.step(action) for action in actions]


def assert_same(left, right):
    if isinstance(left, dict):
        assert left.keys() == right.keys()
        assert_same(list(left.values()), [right[key] for key in left])
    elif isinstance(left, list | tuple) or getattr(left, "dtype", None) == np.dtype(object):
        for one, other in zip(left, right, strict=True):
            assert_same(one, other)
    else:
        np.testing.assert_array_equal(left, right, strict=True)


def without_resets(step, was_reset):
    """A step of Gymnasium's vector env, less the blank `info` of the sub-envs that it ended by resetting."""
    *outputs, info = step
    ran = {key: (values.T * ~was_reset).T for key, values in info.items() if "final_" not in key}
    final = {key: values for key, values in info.items() if "final_" in key}
    return *outputs, final if was_reset.all() else ran | final


def measure(agent, scenario, seed, slots, shows_power_scale=True):
    """The agent's scores as it is, with no calibration."""
    driver = driver_for(agent)
    driver.shows_power_scale = shows_power_scale
    run = simulate(driver, scenario, seed, slots)
    return cell_scores(scenario, run.tally, run.slots)


def scores_at_budget(agent, slots=500_000, train_slots=None):
    if agent.default_train_slots:
        agent.learn(train_slots or agent.default_train_slots, seed=11)
    calibrate(driver_for(agent), agent.scenario, 12, slots // 2)
    return measure(agent, agent.scenario, 13, slots)


def started_world(scenario, seeds):
    world, cells = World(scenario, len(seeds), {}), np.arange(len(seeds))
    world.tune(cells, ScenarioRows([scenario]))
    world.restart(cells, np.array([key_from_seed(seed) for seed in seeds]))
    return world


def packets_of(scenario, duration_s, user=0, seed=0):
    """The arrival times, to the slot, and the sizes that one user is offered."""
    world, times_s, bits, slot = started_world(scenario, [seed]), [], [], 0
    while slot * scenario.slot_s < duration_s:
        block = world.next_block(None).block
        slots = slot + np.repeat(np.arange(len(block.gain)), np.diff(block.first_packet))
        chosen = (block.packet_queue == user) & (slots * scenario.slot_s < duration_s)
        times_s.append(slots[chosen] * scenario.slot_s)
        bits.append(block.packet_bits[chosen])
        slot += len(block.gain)
    return np.concatenate(times_s), np.concatenate(bits)


def replayed(channel, slots=100, seed=0, **fields):
    """The gains that an env shows, shape (slots, users, subbands)."""
    env = gym.make(ID, channel=channel, observation="dict", max_episode_steps=-1, **fields)
    actions = [np.zeros(env.action_space.shape)] * (slots - 1)
    return np.array([step[0]["csi"] for step in trajectory(env, actions, seed)])


def scores_of(agent, scenario, seeds=1, **settings):
    """One agent's row."""
    row = compare([agent], scenario, seeds=seeds, workers=1, **settings).iloc[0]
    assert not row.status.startswith("failed"), row.status
    return row


class SteadyGains:
    """A channel that never changes. `gains` broadcasts to (users, subbands)."""

    def __init__(self, gains=1.0):
        self.gains = gains

    def reset(self, scenario, rng):
        self.shape = scenario.users, scenario.subbands

    def draw(self, slots):
        return np.broadcast_to(self.gains, (slots, *self.shape))


def nr_env(link=None, **keywords):
    """The 5G link at one share a subband, with no deployment and no end."""
    usual = {"power_limit": "subband", "observation": "dict", "max_episode_steps": -1}
    return gym.make(ID, link={"model": "nr"} | (link or {}), **usual | keywords)
