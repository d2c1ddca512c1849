import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, NETWORK_AGENTS, assert_same
from stable_baselines3 import PPO

from ofdma_agents import load_agent, make_agent
from ofdma_agents.registry import AGENTS
from ofdma_env import UsageError

FORMAT_1, FORMAT_2 = (Path(__file__).parent / f"saved_format_{version}" for version in (1, 2))
LEARNERS = ["online-vi", "decomposed-vi", "fast-vi", "rt-spd", "ppo", "sac", "td3", "dqn"]
ACTIONS = """
def actions(agent):
    import gymnasium as gym, numpy as np
    env = gym.make("ofdma/Downlink-v0", action=agent.action, observation=agent.observation, arrival_rate=60)
    seen, taken = env.reset(seed=0)[0], []
    for _ in range(50):
        action = agent.act(seen)
        taken.append(np.asarray(list(action.values()) if isinstance(action, dict) else action).tolist())
        seen = env.step(action)[0]
    return taken
"""


def test_saved_agents_act_identically_in_a_new_process(tmp_path, python):
    scope, expected = {}, {}
    exec(ACTIONS, scope)
    for name in LEARNERS:
        agent = make_agent(name)
        agent.learn(3000)
        agent.save(tmp_path / name)
        expected[name] = scope["actions"](agent)
        files = sorted(path.suffix or path.name for path in (tmp_path / name).iterdir())
        assert files == [".json", ".lock", ".npz"]
        assert_same(load_agent(tmp_path / name)._arrays(), agent._arrays())
    code = f"""{ACTIONS}
import json, ofdma_agents
print(json.dumps({{name: actions(ofdma_agents.load_agent(name)) for name in {LEARNERS}}}))"""
    assert json.loads(python("-c", code).stdout) == expected


def assert_earns_its_stored_return(name, act, folder=FORMAT_1, **settings):
    env = gym.make(ID, **settings)
    seen, total = env.reset(seed=0)[0], 0
    for _ in range(200):
        seen, reward, *_ = env.step(act(seen))
        total += reward
    assert total == pytest.approx(json.loads((folder / "returns.json").read_text())[name], rel=1e-4)


@pytest.mark.parametrize(
    "name", [*LEARNERS, "fast-vi-per-user", "fast-vi-deadlines", "fast-vi-joint-deadlines"]
)
def test_format_1_still_opens_and_loses_nothing_when_saved_again(name, tmp_path):
    agent = load_agent(FORMAT_1 / name)
    settings = {"scenario": agent.scenario, "action": agent.action, "observation": agent.observation}
    assert_earns_its_stored_return(name, agent.act, **settings)
    load_agent(FORMAT_1 / name).save(tmp_path)
    assert_earns_its_stored_return(name, load_agent(tmp_path).act, **settings)
    old, new = (dict(np.load(next(folder.glob("*.npz")))) for folder in (FORMAT_1 / name, tmp_path))
    assert_same(old, {key: new[key] for key in old})


@pytest.mark.parametrize("name", ["fast-vi", "ppo", "sac-network", "tuned-rule"])
def test_format_2_still_opens(name):
    agent = load_agent(FORMAT_2 / name)
    settings = {"scenario": agent.scenario, "action": agent.action, "observation": agent.observation}
    assert_earns_its_stored_return(name, agent.act, FORMAT_2, **settings)


def test_a_users_zip_of_the_shared_policy_still_opens():
    model = PPO.load(FORMAT_1 / "shared_user_policy.zip")
    assert_earns_its_stored_return(
        "shared_user_policy.zip", lambda seen: model.predict(seen, deterministic=True)[0]
    )


def edit_manifest(**changes):
    def edit(folder):
        path = folder / "agent.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))

    return edit


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "not a saved agent"),
        (lambda folder: (folder / "agent.json").write_text("{"), "is damaged"),
        (lambda folder: next(folder.glob("*.npz")).unlink(), "is damaged"),
        (lambda folder: next(folder.glob("*.npz")).write_bytes(b"PK"), "checksum"),
        (edit_manifest(format_version=3), "format version 3"),
        (edit_manifest(agent="os:system"), "Unknown agent"),
        (edit_manifest(agent="online-vi"), "is damaged"),
        (edit_manifest(arrays="../other.npz"), "is damaged"),
        (edit_manifest(power_scale=None), "is damaged"),
        (edit_manifest(scenario=[]), "is damaged"),
    ],
)
def test_a_damaged_folder_gets_a_clear_error(tmp_path, damage, message):
    make_agent("fast-vi").save(tmp_path / "agent")
    damage(tmp_path / "agent")
    with pytest.raises(UsageError, match=message):
        load_agent(tmp_path / "agent")


def test_another_cell_shape_is_refused_and_the_same_shape_is_taken(tmp_path):
    agent = make_agent("fast-vi")
    agent.learn(100)
    agent.save(tmp_path)
    with pytest.raises(UsageError, match="made for users=2, but this scenario has users=8"):
        load_agent(tmp_path, "eight-users")
    np.testing.assert_array_equal(load_agent(tmp_path, "pedestrian").history[0].potential, agent.potential)


@pytest.mark.parametrize("name", AGENTS)
def test_each_built_in_agent_comes_back_as_its_own_class_and_no_subclass_is_saved(name, tmp_path):
    scenario = "seven-cells" if name in NETWORK_AGENTS else "two-users"
    (agent := make_agent(name, scenario)).save(tmp_path)
    built_in = type(load_agent(tmp_path))
    assert built_in is type(agent)
    with pytest.raises(UsageError, match="Only built-in agents can be saved"):
        make_agent(type("Mine", (built_in,), {}), scenario).save(tmp_path)
