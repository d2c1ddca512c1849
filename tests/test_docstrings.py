"""What `help()` shows: each public name explains its arguments, and has an example that runs."""

import doctest
import importlib
import inspect
import re

import pytest
from helpers import NETWORK_AGENTS

from ofdma_agents import Agent, make_agent
from ofdma_agents.baselines.station_rule import StationTunedRule
from ofdma_agents.baselines.tuned_rule import NetworkTunedRule
from ofdma_agents.learners.fast_vi.network import NetworkFastVI
from ofdma_agents.learners.fast_vi.station import StationFastVI
from ofdma_agents.registry import AGENTS, agent_class
from ofdma_env import Scenario

MODULES = "ofdma_env", "ofdma_env.sb3", "ofdma_agents", "ofdma_agents.deep", "ofdma_bench"
PUBLIC = [
    getattr(module, name) for module in map(importlib.import_module, MODULES) for name in module.__all__
]
BUILT_IN = [*map(agent_class, AGENTS), NetworkFastVI, NetworkTunedRule, StationFastVI, StationTunedRule]


def unexplained(names, text):
    return [name for name in names if not re.search(rf"^ +(\S+, )*\**{name}(, \S+)*: ", text, re.MULTILINE)]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_every_argument_is_explained(public):
    is_error = inspect.isclass(public) and issubclass(public, Exception)
    function = public.__init__ if public is Agent else public
    names = (
        Scenario.model_fields
        if public is Scenario
        else []
        if is_error
        else inspect.signature(function).parameters
    )
    assert unexplained(set(names) - {"self"}, public.__doc__) == []


@pytest.mark.parametrize("name", AGENTS)
def test_every_option_is_explained(name):
    agent = make_agent(name, "seven-cells" if name in (*NETWORK_AGENTS, "ppo") else "two-users")
    assert unexplained(dict(agent.settings), agent.__doc__) == []


@pytest.mark.parametrize("public", PUBLIC + BUILT_IN, ids=lambda public: public.__name__)
def test_the_example_gives_what_it_shows(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    assert example.examples and doctest.DocTestRunner().run(example).failed == 0
