"""Settings give the same scenario in any order, through every door."""

import itertools
import json

import gymnasium as gym
import pytest
from helpers import ID

from ofdma_env import Scenario, load_scenario

DOPPLER = "channel.doppler_hz"
CHANGES = {DOPPLER: 300, "channel": "eva", "traffic.sizes": "fixed", "traffic": ["poisson"] * 3, "users": 3}


def test_every_order_gives_one_scenario(tmp_path):
    expected = load_scenario(
        "pedestrian",
        users=3,
        channel={"model": "eva", "doppler_hz": 300},
        traffic=[{"model": "poisson", "sizes": "fixed"}] * 3,
    )
    for order in itertools.permutations(CHANGES.items()):
        assert load_scenario("pedestrian", **dict(order)) == expected
        (tmp_path / "cell.json").write_text(json.dumps({"base": "pedestrian"} | dict(order[:2])))
        assert load_scenario(tmp_path / "cell.json", **dict(order[2:])) == expected


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("channel", "doppler_hz"), [("eva", 300), ({"model": "eva"}, 300), ({"model": "eva", "doppler_hz": 7}, 7)]
)
def test_a_drawn_setting_applies_unless_the_options_state_it(make, channel, doppler_hz):
    env = make(ID, scenario="pedestrian", randomize={DOPPLER: [300, 300]}).unwrapped
    env.reset(seed=0, options={"channel": channel})
    (scenario,) = getattr(env, "scenarios", [env.scenario])
    assert scenario.channel == Scenario(channel={"model": "eva", "doppler_hz": doppler_hz}).channel


def test_a_drawn_setting_that_the_new_model_lacks_is_warned_of():
    env = gym.make(ID, scenario="pedestrian", randomize={DOPPLER: [1, 300]})
    with pytest.warns(UserWarning, match="channel.doppler_hz: no effect, since channel is now rayleigh"):
        env.reset(seed=0, options={"channel": "rayleigh"})
    assert env.unwrapped.scenario.channel == Scenario().channel
