"""Each channel against its own theory."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, physical_env, trajectory
from scipy import special, stats

from ofdma_agents import make_agent
from ofdma_env import Scenario, UsageError
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.simulator.radio import Radio


def drawn(slots, cells=1, **fields):
    """True gains and CSI, each (slots, cells, users, subbands)."""
    radio, everyone = Radio(cell := Scenario(**fields), cells), np.arange(cells)
    radio.tune(everyone, ScenarioRows([cell]))
    radio.restart(everyone, np.random.default_rng(0).integers(2**64, size=cells, dtype=np.uint64))
    return [array.astype(float) for array in radio.draw(everyone, slots)[:2]]


def correlation(one, other):
    return np.corrcoef(one.reshape(-1), other.reshape(-1))[0, 1]


@pytest.mark.parametrize(
    ("channel", "rms_ns"),
    [
        ("epa", 43.1),
        ("eva", 356.7),
        ("etu", 990.9),
        ("tdl-a", 100),
        ({"model": "tdl-c", "delay_spread_s": 300e-9}, 300),
        ({"model": "epa", "delay_spread_s": 80e-9}, 80),
    ],
)
def test_rms_delay_spread(channel, rms_ns):
    scenario = Scenario(channel=channel)
    delays_s, powers = scenario.channel.taps(scenario)
    assert powers.sum() == pytest.approx(1)
    assert 1e9 * np.sqrt(powers @ delays_s**2 - (powers @ delays_s) ** 2) == pytest.approx(rms_ns, rel=1e-3)


@pytest.mark.parametrize("model", ["multipath", "epa", "eva", "etu", "tdl-a", "tdl-c"])
@pytest.mark.parametrize("doppler_hz", [None, 70])
def test_frequency_correlation_follows_from_the_taps(model, doppler_hz):
    fields = {"channel": {"model": model, "doppler_hz": doppler_hz}, "subbands": 16}
    gains, _ = drawn(1000, cells=40, **fields)
    delays_s, powers = Scenario(**fields).channel.taps(Scenario(**fields))
    assert gains.mean() == pytest.approx(1, abs=0.02)
    assert stats.kstest(gains[..., 3].reshape(-1), "expon").statistic < 0.015
    for apart in (1, 2, 4, 9):
        expected = abs(powers @ np.exp(2j * np.pi * apart * 10e6 / 16 * delays_s)) ** 2
        assert correlation(gains[..., apart:], gains[..., :-apart]) == pytest.approx(expected, abs=0.025)


def test_time_correlation_is_j0_for_each_users_doppler():
    gains, _ = drawn(3000, cells=60, channel={"model": "eva", "doppler_hz": [5, 20]})
    for user, doppler_hz in enumerate([5, 20]):
        for lag in (1, 4, 10, 15, 24):
            expected = special.j0(2 * np.pi * doppler_hz * lag * 0.005) ** 2
            assert correlation(gains[lag:, :, user], gains[:-lag, :, user]) == pytest.approx(
                expected, abs=0.02
            )


def test_fading_has_no_seam_between_draws():
    gains, _ = drawn(3000, cells=20, channel={"model": "tdl-c", "doppler_hz": 1})
    steps = np.abs(np.diff(gains, axis=0)).mean(axis=(1, 2, 3))
    assert steps.max() < 2 * steps.mean()


def test_markov_chain_has_its_stationary_law_from_the_first_slot():
    channel = {"model": "markov", "gains_db": [-10, 0], "transitions": [[0.9, 0.1], [0.3, 0.7]]}
    is_good = drawn(300, cells=30, users=20, subbands=20, channel=channel)[0] > 0.5
    assert [is_good[0].mean(), is_good.mean()] == pytest.approx([0.25, 0.25], abs=0.012)
    assert is_good[1:][is_good[:-1]].mean() == pytest.approx(0.7, abs=0.003)


def test_markov_rayleigh_crosses_the_median_at_rayleighs_rate():
    gains, _ = drawn(20_000, cells=10, channel={"model": "markov", "doppler_hz": 4})
    assert np.unique(gains, return_counts=True)[1] / gains.size == pytest.approx([1 / 8] * 8, abs=0.005)
    assert gains.mean() == pytest.approx(1, abs=0.02)
    rises_per_s = np.mean(np.diff((gains > np.log(2)).astype(int), axis=0) > 0) / 0.005
    assert rises_per_s == pytest.approx(np.sqrt(2 * np.pi * np.log(2)) * 4 / 2, rel=0.03)


def test_rician_law():
    gains, _ = drawn(10_000, channel={"model": "rician", "k_factor_db": 10})
    assert stats.kstest(22 * gains.reshape(-1), stats.ncx2(2, 20).cdf).pvalue > 0.001


def test_path_loss_and_shadowing():
    steady = {"model": "rician", "k_factor_db": 100}
    gains, _ = drawn(
        4000, cells=50, channel=steady, distance_m=[100, 1000], shadowing_db=8, shadowing_time_s=0.1
    )
    levels_db = 10 * np.log10(gains[..., 0])
    assert levels_db.mean(axis=(0, 1)) == pytest.approx([0, -35], abs=0.4)
    assert levels_db.std(axis=(0, 1)) == pytest.approx([8, 8], rel=0.03)
    assert correlation(levels_db[20:, :, 0], levels_db[:-20, :, 0]) == pytest.approx(np.exp(-1), abs=0.03)


def test_csi_is_late_noisy_and_backed_off_as_set():
    gains, csi = drawn(5000, csi_delay_slots=3, csi_error_db=2, csi_backoff_db=1.5)
    error_db = 10 * np.log10(csi[3:] / gains[:-3])
    assert [error_db.mean(), error_db.std()] == pytest.approx([-1.5, 2], abs=0.04)


@pytest.mark.parametrize("link", ["shannon", "cqi-1"])
def test_a_rate_that_the_true_channel_cannot_carry_delivers_nothing(link):
    env = gym.make_vec(
        ID, 1, action="assignment", observation="dict", subbands=1, snr_db=8, csi_delay_slots=1, link=link
    )
    steps = np.append(0, env.scenario.link.efficiencies())

    def rate(gain):
        shannon = np.log2(1 + 10**0.8 * float(gain))
        return shannon if link == "shannon" else steps[steps <= shannon][-1]

    told, outages = env.reset(seed=0)[0]["csi"][0, 0, 0], 0
    for _ in range(300):
        true = env.step([[0]])[0]["csi"][0, 0, 0]  # a slot late, the next report is this slot's truth
        assert env.offered_bits[0, 0] == pytest.approx(
            5e4 * rate(told) * (rate(told) <= rate(true)), rel=1e-6
        )
        told, outages = true, outages + (rate(told) > rate(true))
    assert 100 < outages < 200


@pytest.mark.parametrize(
    "name", ["water-filling", "max-weight", "round-robin", "rt-spd", "online-vi", "decomposed-vi", "fast-vi"]
)
def test_water_filling_agents_spend_nothing_past_the_top_rate(name):
    env = physical_env(link="cqi-2", arrival_rate=100)
    agent, (seen, _), highest = make_agent(name, env.unwrapped.scenario), env.reset(seed=0), 0
    for _ in range(100):
        action = agent.act(seen)
        highest = max(highest, *action["power"] * seen["csi"][action["assignment"], range(4)])
        seen = env.step(action)[0]
    assert np.log2(1 + highest) == pytest.approx(7.4063, abs=1e-5)


class Ramp:
    def reset(self, scenario, rng):
        self.slot, self.shape = 0, (scenario.users, scenario.subbands)

    def draw(self, slots):
        self.slot += slots
        return np.arange(self.slot - slots + 1, self.slot + 1)[:, None, None] * np.ones(self.shape)


def test_a_users_own_channel_is_replayed_in_order():
    steps = trajectory(
        gym.make(ID, channel=Ramp(), observation="dict", max_episode_steps=-1), [[0, 0]] * 2500, seed=0
    )
    assert [step[0]["csi"][1, 2] for step in steps] == list(range(1, 2502))
    with pytest.raises(UsageError, match="cannot be written as JSON"):
        Scenario(channel=Ramp()).to_json()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda g: g[:, 0], "must return .slots"),
        (lambda g: -g, "at least 0"),
        (lambda g: g * np.nan, "finite"),
    ],
)
def test_a_faulty_channel_is_named(spoil, message):
    class Faulty(Ramp):
        def draw(self, slots):
            return spoil(super().draw(slots))

    with pytest.raises(UsageError, match=f"Faulty.draw.*{message}"):
        gym.make(ID, channel=Faulty()).reset()


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"model": "epa", "doppler_hz": [1, 2, 3]}, "3 values for 2 users"),
        ({"model": "markov", "doppler_hz": 100}, "Lower doppler_hz"),
        ({"model": "markov", "gains_db": [0, 1], "transitions": [[1, 0]]}, "one row and one column"),
        ({"model": "markov", "gains_db": [0, 1], "transitions": [[1, 0], [1, 1]]}, "sum to 1"),
    ],
)
def test_bad_channel_settings(channel, message):
    with pytest.raises(UsageError, match=message):
        Scenario(channel=channel)
