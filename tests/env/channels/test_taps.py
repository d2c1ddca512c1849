"""Tapped fading in float32 is the first release's, and the formula's, up to rounding."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import replayed, trajectory

from ofdma_env import Scenario
from ofdma_env.channels.taps import Profile3GPP

# Written by commit 3b89331 from seed 3: six links' gains in some slots, and each user's sum of arrival slots.
RELEASED = json.loads((Path(__file__).parent / "released_worlds.json").read_text())
ROUNDING = 5e-5  # of |H|, in units of its root mean square


@pytest.mark.parametrize("world", RELEASED, ids=lambda world: f"{world['id']} {world['fields']}")
def test_a_released_world_moves_by_rounding_alone(world):
    env = gym.make(world["id"], observation="dict", **world["fields"])
    steps = trajectory(env, [np.zeros(env.action_space.shape)] * 2000, seed=3)
    scenario = env.unwrapped.scenario
    links = np.linspace(0, scenario.users * scenario.subbands - 1, 6).astype(int)
    mean_gains = scenario.mean_gains[links // scenario.subbands]
    gains = np.array([steps[slot][0]["csi"].ravel()[links] for slot in world["slots"]])
    np.testing.assert_allclose(
        np.sqrt(gains / mean_gains), np.sqrt(world["gains"] / mean_gains), rtol=0, atol=ROUNDING
    )
    sums = sum(slot * step[4]["arrived"] for slot, step in enumerate(steps[1:]))
    assert sums.tolist() == world["arrival_slot_sums"]


def formula(scenario, rng, slots):
    """|H| in float64, straight from the definition, shape (slots, users, subbands)."""
    delays_s, powers = scenario.channel.taps(scenario)
    sectors, phases = rng.random((2, 16, scenario.users, len(powers)))
    shifts_hz = scenario.channel.doppler_hz * np.cos(np.pi * (np.arange(16)[:, None, None] + sectors) / 16)
    turns = phases + shifts_hz * scenario.slot_s * slots[:, None, None, None]
    amplitudes = np.exp(2j * np.pi * turns).sum(axis=1) * np.sqrt(powers / 16)
    centres_hz = (np.arange(scenario.subbands) + 0.5) * scenario.bandwidth_hz / scenario.subbands
    return np.abs(amplitudes @ np.exp(-2j * np.pi * np.outer(delays_s, centres_hz)))


@pytest.mark.parametrize(
    ("model", "doppler_hz", "users", "subbands", "length"),
    [
        ("epa", 5, 2, 4, 300_000),
        ("eva", 30, 32, 25, 3000),
        ("tdl-a", 0.01, 7, 1, 3000),
        ("tdl-c", 2000, 300, 2, 300),
        ("multipath", 0, 1, 33, 300),
    ],
)
def test_gains_follow_the_formula_and_do_not_drift(model, doppler_hz, users, subbands, length):
    scenario = Scenario(channel={"model": model, "doppler_hz": doppler_hz}, users=users, subbands=subbands)
    channel, slots = scenario.channel.model_copy(), np.r_[:130, length - 130 : length]
    channel.reset(scenario, np.random.default_rng(0))
    gains = np.concatenate([channel.draw(part) for part in (1, 140, length - 141)])
    expected = formula(scenario, np.random.default_rng(0), slots)
    np.testing.assert_allclose(np.sqrt(gains[slots]), expected, rtol=0, atol=ROUNDING)


def test_a_subclass_with_its_own_draw_is_not_passed_over():
    class Louder(Profile3GPP):
        def draw(self, slots):
            return 4 * super().draw(slots)

    np.testing.assert_array_equal(replayed(Louder(model="eva"), 300), 4 * replayed("eva", 300))
