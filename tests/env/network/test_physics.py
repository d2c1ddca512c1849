"""A network's slot, against the single cell, closed forms and plain NumPy."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, NETWORK_ID, assert_same, random_actions, trajectory
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.channels.fading import FADING
from ofdma_env.envs.actions import ACTION_TYPES
from ofdma_env.envs.observations import OBSERVATION_TYPES
from ofdma_env.envs.shapes import row_of
from ofdma_env.phy.links import build_link
from ofdma_env.traffic import TRAFFIC

PHYSICAL = {
    "action": "allocation",
    "observation": "dict",
    "observe_neighbours": True,
    "max_episode_steps": -1,
}
IMPAIRED = {"csi_delay_slots": 2, "csi_error_db": 1, "shadowing_db": 3, "link": "cqi-1", "deadline_s": 0.05}


def at_site(step, site):
    observation, *_, info = step
    info = row_of(info, site)
    return row_of(observation, site), info.pop("site_reward"), info


@pytest.mark.parametrize(
    ("action", "observation", "fields"),
    [
        *zip(ACTION_TYPES, itertools.cycle(OBSERVATION_TYPES), itertools.repeat({})),
        ("levels", "flat", IMPAIRED | {"channel": "eva", "traffic": "on-off"}),
    ],
)
@pytest.mark.parametrize("sites", [1, 3])
def test_one_site_and_the_first_of_three_without_cross_gains_are_the_single_cell(
    sites, action, observation, fields
):
    keywords = fields | {
        "scenario": "two-users",
        "action": action,
        "observation": observation,
        "info": "full",
    }
    table = np.where(np.eye(sites)[:, None], np.array([-3, 2])[:, None], -np.inf)
    network = gym.make(NETWORK_ID, network_gain_db=table, **keywords)
    cell = gym.make(ID, mean_gain_db=[-3, 2], power_price=network.unwrapped.power_price, **keywords)
    actions = random_actions(network.action_space, 1100)  # past the end of a block
    alone = trajectory(cell, [row_of(one, 0) for one in actions], seed=4)
    together = trajectory(network, actions, seed=4)
    assert_same(row_of(together[0][0], 0), alone[0][0])
    assert_same([at_site(step, 0) for step in together[1:]], [(*step[:2], step[4]) for step in alone[1:]])


def test_without_cross_gains_no_site_feels_another_and_each_has_its_own_luck():
    table = np.where(np.eye(3)[:, None], np.zeros((2, 1)), -np.inf)
    runs = []
    for others in (-1, 1):
        env = gym.make(NETWORK_ID, scenario="two-users", network_gain_db=table, observation="dict")
        runs.append(trajectory(env, [[[others] * 2, [0, 0], [others] * 2]] * 1500, seed=0)[1:])
    assert_same(*([at_site(step, 1) for step in run] for run in runs))
    gains = np.array([step[0]["csi"].ravel() for step in runs[0]])
    assert np.abs(np.corrcoef(gains.T) - np.eye(24)).max() < 0.12
    assert len({tuple(step[4]["arrived"][site, 0] for step in runs[0]) for site in range(3)}) == 3


def rate_nats(scenario, sinr):
    link = build_link(scenario.link, scenario.power_cap)
    if not link.step_snr.size:
        return np.log1p(sinr / link.snr_gap)
    return link.step_nats[np.searchsorted(link.step_snr, sinr, "right") - 1]


@given(
    sites=st.sampled_from([3, 7]),
    users=st.integers(1, 3),
    subbands=st.integers(1, 9),
    link=st.sampled_from(["shannon", {"model": "shannon", "gap_db": 3}, "cqi-2"]),
    csi_backoff_db=st.sampled_from([0, 2]),
    tells_levels=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_rates_csi_and_prices_follow_the_stated_formulas(seed, tells_levels, **fields):
    env = gym.make(NETWORK_ID, **PHYSICAL, layout_seed=seed, **fields).unwrapped
    scenario, rng, sites = env.scenario, np.random.default_rng(seed), fields["sites"]
    gap, site, subband = (
        10 ** (scenario.link.gap_db / 10),
        np.arange(sites)[:, None],
        np.arange(scenario.subbands),
    )
    seen, _ = env.reset(seed=seed)
    assert not seen["price"].any() and not seen["interference"].any()
    for _ in range(6):
        gains, user = env.gains.astype(float), rng.integers(-1, scenario.users, seen["price"].shape)
        power, level = rng.exponential(2000, user.shape), rng.exponential(2000, seen["qsi"].shape)
        own = gains[range(sites), :, range(sites)]
        backoff = 10 ** (-scenario.csi_backoff_db / 10)
        np.testing.assert_allclose(seen["csi"], backoff * own / (1 + seen["interference"]), rtol=1e-5)
        cross = gains * (1 - np.eye(sites))[:, None, :, None]
        interference = np.einsum("skjn,jn->skn", cross, power)
        heard, csi = 1 + interference[site, user, subband], seen["csi"][site, user, subband]
        sinr = power * own[site, user, subband] / heard * (user >= 0)
        nats = rate_nats(scenario, sinr)
        if scenario.csi_backoff_db:
            picked = rate_nats(scenario, power * csi)
            nats = picked * (picked <= nats)
        level_served = level[site, user] if tells_levels else power + gap / csi
        harm = level_served * sinr / (gap + sinr) / heard
        price = np.einsum("sn,snj->jn", harm, cross[site, user, :, subband])

        queued = seen["qsi"]
        seen, reward, _, _, info = env.step(
            {"assignment": user, "power": power} | ({"level": level} if tells_levels else {})
        )
        bits = scenario.bits_per_nat * np.einsum(
            "sn,snk->sk", nats, user[..., None] == np.arange(scenario.users)
        )
        np.testing.assert_allclose(env.offered_bits, bits, rtol=1e-4, atol=1e-3)
        np.testing.assert_allclose(seen["interference"], interference, rtol=1e-5)
        np.testing.assert_allclose(seen["price"], price, rtol=1e-4)
        np.testing.assert_allclose(info["power"], power.sum(axis=1))
        costs_s = queued @ scenario.holding_cost_s + info["dropped"] @ scenario.drop_cost_s
        costs_s += env.power_price * power.sum(axis=1)
        np.testing.assert_allclose([*info["site_reward"], reward], [*-costs_s, -costs_s.mean()], rtol=1e-5)
        assert_same([seen["backlog"][0], seen["site"][:, 0]], [seen["qsi"].sum(axis=1), np.arange(sites)])


def test_the_csi_holds_the_last_interference_across_blocks():
    env = gym.make(NETWORK_ID, observation="dict", observe_neighbours=True).unwrapped
    env.reset(seed=0)
    for _ in range(200):
        seen = env.step(np.zeros((7, 4)))[0]
        np.testing.assert_allclose(
            seen["csi"] * (1 + seen["interference"]), env.gains[range(7), :, range(7)], 1e-5
        )
    assert env._batch.block.first_slot > 0 and seen["interference"].min() > 0


def test_priced_levels_fill_to_the_level_over_one_plus_the_price():
    env = gym.make(NETWORK_ID, **PHYSICAL | {"action": "priced-levels"}, info="full", arrival_rate=200)
    seen, _ = env.reset(seed=0)
    for action in random_actions(env.action_space, 30):
        levels = (env.unwrapped._actions.unit * np.exp(3 * action) * (seen["qsi"] > 0))[..., None]
        paid = 1 + seen["price"][:, None]
        powers = np.maximum(levels / paid - 1 / seen["csi"], 0)
        bids = levels * np.log1p(powers * seen["csi"]) - paid * powers
        seen, _, _, _, info = env.step(action)
        assert_same(info["assignment"], np.where(bids.max(axis=1) > 0, bids.argmax(axis=1), -1))
        best = np.take_along_axis(powers, bids.argmax(axis=1)[:, None], 1)[:, 0]
        np.testing.assert_allclose(info["subband_power"], best, rtol=1e-3, atol=0.01)
    assert seen["price"].max() > 1


def test_two_sites_agree_with_the_exact_chain_of_the_closed_form_sinr():
    """Each site sends at a fixed power while its one user has packets."""
    own_db, cross_db, buffer, power, envs = np.array([-10, -16]), np.array([-18, -20]), 3, 100.0, 1000
    table = [[[own_db[0], cross_db[0]]], [[cross_db[1], own_db[1]]]]
    scenario = Scenario(
        users=1, subbands=1, buffer=buffer, arrival_rate=60, packet_bits=1.5e5, network_gain_db=table
    )
    lengths, sinrs = np.arange(buffer + 1), np.append(0, np.geomspace(1e-5, 1e4, 4000))

    def clipped(pmf, most):
        return np.append(pmf[:most], 1 - pmf[:most].sum())

    def next_lengths(site, queued, is_other_on):
        signal, interference = (
            power * 10 ** (own_db[site] / 10),
            is_other_on * power * 10 ** (cross_db[site] / 10),
        )
        shares = -np.diff(np.exp(-sinrs / signal) / (1 + sinrs * interference / signal))
        packets = scenario.bits_per_nat * np.log1p((sinrs[1:] + sinrs[:-1]) / 2) / 1.5e5
        pmf = np.zeros(buffer + 1)
        for left, share in enumerate(
            clipped(stats.poisson.pmf(lengths[:, None], packets) @ shares, queued)[::-1]
        ):
            pmf[left:] += share * clipped(stats.poisson.pmf(lengths, 0.3), buffer - left)
        return pmf

    def mean_queues(interferes):
        moves = [
            np.outer(
                next_lengths(0, one, interferes and two > 0), next_lengths(1, two, interferes and one > 0)
            ).ravel()
            for one, two in itertools.product(lengths, lengths)
        ]
        law = np.linalg.matrix_power(np.array(moves), 2000)[0].reshape(buffer + 1, -1)
        return np.array([law.sum(axis=1) @ lengths, law.sum(axis=0) @ lengths])

    env = gym.make_vec(NETWORK_ID, envs, scenario=scenario, action="allocation", observation="dict")
    queued, totals = env.reset(seed=0)[0]["qsi"], 0
    for slot in range(1600):
        queued = env.step({"assignment": 0 * queued, "power": power * (queued > 0)})[0]["qsi"]
        totals += queued[..., 0].sum(axis=0) * (slot >= 100)
    assert totals / (1500 * envs) == pytest.approx(mean_queues(True), rel=0.005)
    assert (mean_queues(True) > 1.05 * mean_queues(False)).all()


class OwnChannel:
    def reset(self, scenario, rng):
        self.shape, self.rng = (scenario.users, scenario.subbands), rng

    def draw(self, slots):
        return self.rng.uniform(0, 2, (slots, *self.shape))


@pytest.mark.parametrize(
    "channel", [*FADING, OwnChannel()], ids=lambda one: getattr(one, "lower", lambda: "own")()
)
def test_every_link_fades_independently_about_its_mean_gain(channel):
    env = gym.make(NETWORK_ID, sites=3, users=1, subbands=1, channel=channel, mean_gain_db=-2).unwrapped
    fades = []
    for seed in range(150):
        env.reset(seed=seed)
        fades.append(env.gains.ravel() / env.scenario.link_gains.ravel())
    assert np.mean(fades) == pytest.approx(1, abs=0.09)
    assert np.abs(np.corrcoef(np.transpose(fades)) - np.eye(9)).max() < 0.35


@pytest.mark.parametrize("traffic", [name for name in TRAFFIC if name != "trace"])
def test_every_site_gets_the_traffic_of_a_cell(traffic):
    fields = {"sites": 3, "users": 2, "subbands": 1, "channel": "rayleigh", "slot_s": 0.2, "traffic": traffic}
    env = gym.make_vec(NETWORK_ID, 8, **fields)
    arrived = np.mean(
        [step[4]["arrived"] for step in trajectory(env, [np.zeros((8, 3, 2))] * 300, 0)[1:]], (0, 1)
    )
    assert arrived / 0.2 == pytest.approx(
        np.tile(env.unwrapped.scenario.per_user("arrival_rate"), (3, 1)), rel=0.15
    )


def test_a_packet_trace_runs_at_every_site_and_a_channel_trace_is_refused(tmp_path):
    (tmp_path / "packets.csv").write_text("time,size\n" + "".join(f"{i / 100},1000\n" for i in range(100)))
    settings = {"time_column": "time", "time_unit": "s", "size_column": "size", "size_unit": "bits"}
    env = gym.make(NETWORK_ID, traffic={"model": "trace", "path": str(tmp_path / "packets.csv")} | settings)
    arrived = sum(step[4]["arrived"] for step in trajectory(env, [np.zeros((7, 4))] * 200, seed=0)[1:])
    assert np.abs(arrived - 100).max() <= 2
    np.save(tmp_path / "gains.npy", np.ones((9, 4, 6)))
    channel = {"model": "trace", "path": str(tmp_path / "gains.npy"), "units": "db", "sample_period_s": 1}
    with pytest.raises(UsageError, match="no cross gains"):
        load_scenario("seven-cells", channel=channel)


@pytest.mark.parametrize("gain_db", [-200, 100])
@pytest.mark.parametrize("snr_db", [-100, 200])
def test_the_extremes_of_gain_and_power_stay_finite(snr_db, gain_db):
    table = np.where(np.eye(3)[:, None], gain_db, [[[100]]])
    for action, observation in [("priced-levels", "users"), ("raw", "flat"), ("allocation", "dict")]:
        keywords = PHYSICAL | {"action": action, "observation": observation}
        env = gym.make(
            NETWORK_ID, users=1, network_gain_db=table, snr_db=snr_db, arrival_rate=500, **keywords
        )
        for seen, reward, *_ in trajectory(env, random_actions(env.action_space, 20), seed=0)[1:]:
            assert seen in env.observation_space and np.isfinite(reward)
