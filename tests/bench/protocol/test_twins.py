"""One policy gets one score, however it enters."""

import sys
import types

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ID
from stable_baselines3 import A2C, DQN, PPO

from ofdma_agents import Agent, make_agent
from ofdma_bench import compare
from ofdma_env import load_scenario
from ofdma_env.envs.shapes import row_of

CQI = load_scenario(link="cqi-1", snr_db=12, packet_bits=7e5)
CELLS = {"shannon": load_scenario(), "cqi-1": CQI, "xr-cell": load_scenario("xr-cell")}
TWIN_OF = {
    "levels": "water-filling",
    "discrete": "water-filling",
    "allocation": "water-filling",
    "assignment": "mlwdf",
    "raw": "mlwdf",
}


def new_policy(form, scenario):
    """The built-in twin of a form, as a function of `dict` observations. Those of `mlwdf` have a memory."""
    inner, users = make_agent(TWIN_OF[form], scenario), scenario.users

    def act(observation):
        if form == "levels":
            return np.zeros(users)
        if form == "discrete":
            return highest_choice(scenario)
        action = inner.act(observation)
        holders = action["assignment"]
        if form == "assignment":
            return np.where(holders < 0, users, holders)
        return action if form == "allocation" else (holders == np.arange(users)[:, None]).ravel() - 1.0

    act.action, act.observation = form, "dict"
    return act


def highest_choice(scenario):
    return {2: 7**2, 10: 2**10}[scenario.users] - 1


def agent_class(form):
    class Twin(Agent):
        action, observation = form, "dict"

        policy = None

        def act(self, observation):
            self.policy = self.policy or new_policy(form, self.scenario)
            return self.policy(observation)

    return Twin


class Scripted(A2C):
    """A model whose `predict` is its own, and keeps the policy's memory in its state."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        state = state or [new_policy(self.form, self.cell) for _ in episode_start]
        return np.array([act(row_of(observation, cell)) for cell, act in enumerate(state)]), state


def new_model(form, scenario):
    if TWIN_OF[form] == "mlwdf":
        model = Scripted("MultiInputPolicy", gym.make(ID, scenario=scenario, action=form, observation="dict"))
        model.form, model.cell = form, scenario
        return model
    env, small = gym.make(ID, scenario=scenario, action=form), {"net_arch": []}
    model = (
        PPO("MlpPolicy", env, policy_kwargs=small)
        if form == "levels"
        else DQN("MlpPolicy", env, policy_kwargs=small, buffer_size=1)
    )
    head = model.policy.action_net if form == "levels" else model.q_net.q_net[-1]
    with torch.no_grad():
        head.weight.zero_()
        head.bias.zero_()
        head.bias[-1] = form == "discrete"
    return model


@pytest.mark.parametrize("link", CELLS)
@pytest.mark.parametrize("form", TWIN_OF)
def test_twins_tie_through_every_door(form, link, tmp_path, monkeypatch):
    scenario, name = CELLS[link], TWIN_OF[form]
    built_in = make_agent(name, scenario)
    doors = {"name": name}
    if form == "discrete":
        # No digit is the central level. Twins that start apart need the longer runs of the next test.
        built_in.power_scale, doors = np.exp(3 * {2: 0.3375, 10: 0.025}[scenario.users]), {}
    built_in.save(tmp_path)
    monkeypatch.setitem(sys.modules, "twins", types.SimpleNamespace(Twin=agent_class(form)))
    doors |= {
        "built-in object": built_in,
        "folder": tmp_path,
        "class": agent_class(form),
        "object": agent_class(form)(scenario),
        "module": "twins:Twin",
        "function": new_policy(form, scenario),
    }
    if form != "allocation":  # no SB3 model takes a Dict action
        doors["model"] = new_model(form, scenario)
    table = compare(doors, scenario, slots=400, seeds=1, workers=1)
    assert not table.status.str.startswith("failed").any(), table.status.tolist()
    assert table.objective_s.tolist() == pytest.approx([table.objective_s[0]] * len(doors), rel=0.01)
    assert table.cost_s.tolist() == pytest.approx([table.cost_s[0]] * len(doors), rel=0.01)


class Steady(Agent):
    level = 0.0

    def batch_actor(self, cells):
        return lambda batch: np.full((cells, self.scenario.users), self.level)


class SteadyBelow(Steady):
    level = -0.1


@pytest.mark.parametrize("link", CELLS)
def test_twins_tie_though_their_levels_start_apart(link):
    table = compare(["water-filling", Steady, SteadyBelow], CELLS[link], slots=30_000, seeds=2, workers=1)
    rows = table.set_index("agent")
    assert table.behind_best.max() < 0.01 and table.tied.all()
    assert rows.power_scale["SteadyBelow"] == pytest.approx(
        np.exp(0.3) * rows.power_scale["Steady"], rel=0.01
    )


def test_a_frozen_agent_is_one_policy_as_an_object_and_as_a_folder_on_another_cell(tmp_path):
    agent = make_agent("fast-vi", load_scenario(channel="rician"))
    agent.learn(3000)
    agent.save(tmp_path)
    other = load_scenario(channel="rician", packet_bits=[4e6, 5e5])
    table = compare({"object": agent, "folder": tmp_path}, other, slots=20_000, seeds=1, workers=1)
    assert table.backlog[0] == table.backlog[1]


TURN = 0


def take_turns(observation):
    global TURN
    TURN += 1
    return np.array([TURN % 2 - 1.0, -(TURN % 2)])


def test_each_cell_has_its_own_memory_in_a_function_too():
    class Turns(Agent):
        turn = 0

        def act(self, observation):
            self.turn += 1
            return np.array([self.turn % 2 - 1.0, -(self.turn % 2)])

    table = compare(["round-robin", Turns, take_turns], slots=30_000, seeds=1, workers=1)  # two cells
    assert table.backlog.tolist() == pytest.approx([table.backlog[0]] * 3, rel=1e-3) and TURN == 0


def test_a_subclass_of_a_built_in_agent_acts_by_its_own_act():
    class Silent(type(make_agent("mlwdf"))):
        def act(self, observation):
            return {"assignment": np.full(4, -1), "power": np.zeros(4)}

    assert compare([Silent], slots=300, seeds=1, workers=1).power_ratio[0] == 0
