"""The 5G link's slot, through the env."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import SteadyGains, assert_same, nr_env, random_actions, scores_of, trajectory
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_env import Scenario, block_error_rate, load_scenario
from ofdma_env.simulator.stages.nr import flight
from ofdma_env.simulator.stages.nr.decode import Decode

LONE = {"users": 1, "channel": SteadyGains(), "traffic": "full-buffer"}
MARGINS = {"action": "priorities-and-margins", "observe_bits": True}
NO_OUTER_LOOP = {"olla_step_db": 0}


class Packets:
    """(slot, bits) pairs, the same for every user."""

    def __init__(self, *packets):
        self.times_s, self.bits = np.array(packets, float).T * [[0.0005], [1]] + [[1e-5], [0]]

    def reset(self, scenario, user, rng):
        pass

    def draw(self, start_s, end_s):
        return (self.times_s, self.bits) if start_s == 0 else ([], [])


def run(env, actions, seed=0):
    """The observations, which start with the reset's, and the steps' infos."""
    first, *steps = trajectory(env, actions, seed)
    return [first[0], *(step[0] for step in steps)], [step[4] for step in steps]


def slots_of(rows, key):
    return [slot for slot, row in enumerate(rows) if np.any(row[key] > 0)]


@pytest.mark.parametrize("target", [0.02, 0.1])
def test_first_transmissions_fail_at_the_target_rate(target):
    cell = load_scenario(
        "nr-xr", deployment=None, snr_db=12, traffic="full-buffer", **{"link.bler_target": target}
    )
    assert scores_of("proportional-fair", cell, slots=30_000).bler == pytest.approx(target, rel=0.03)


def test_a_steady_margin_moves_the_target_a_decade_in_three_decibels():
    cell = load_scenario("nr-xr", deployment=None, snr_db=12, traffic="full-buffer")
    row = scores_of("proportional-fair(margin_db=1.5)", cell, slots=30_000)
    assert row.bler == pytest.approx(0.1 / 10**0.5, rel=0.05)


@pytest.mark.parametrize(("snr_db", "loss_db"), [(13.55, 0), (14.55, 1)])
def test_a_lone_user_on_a_constant_channel_gets_its_closed_form(snr_db, loss_db):
    """Its report stands for 13.51 dB, and a margin of −0.5 dB then picks MCS 15, which a second try saves."""
    link = NO_OUTER_LOOP | {"tdd": "D", "loss_db": loss_db}
    cell = Scenario(**LONE, link={"model": "nr"} | link, power_limit="subband", snr_db=snr_db)
    bits = int(272 * 132 * 6 * 666 / 1024)
    count = -(-(bits + 24) // 8424)
    failure = 1 - (1 - block_error_rate(13.55, 15, (bits + 24) / count + 24)) ** count
    row = scores_of("water-filling(margin_db=-0.5)", cell, slots=100_000)
    assert 0.3 < failure < 0.7 and row.mean_mcs == 15 and row.bler == pytest.approx(failure, rel=0.015)
    assert row.throughput_bps == pytest.approx(bits / (1 + failure) / 0.0005, rel=0.005)


@pytest.mark.parametrize(
    ("tdd", "sent", "resent"),
    [
        ("DDDSU", 5, 12),
        ("DDDSU", 6, 12),
        ("DDDSU", 7, 12),
        ("DDDSU", 8, 17),
        ("D", 6, 11),
        ("DDDDDDDSUU", 1, 11),
    ],
)
def test_a_failed_block_comes_again_after_its_feedback_and_its_packet_is_delivered_then(tdd, sent, resent):
    fields = LONE | {"traffic": Packets((sent - 1, 5000)), "snr_db": 12, "info": "full"}
    seen, infos = run(nr_env({"tdd": tdd}, **fields, **MARGINS), [[0, -0.4]] * 30)
    assert slots_of(infos, "failed") == [sent] and slots_of(infos, "power") == [sent, resent]
    assert (
        slots_of(infos, "delivered")
        == [resent]
        == [t for t, one in enumerate(seen) if 0 in one["resent_user"]]
    )
    assert infos[resent]["delay_sum_s"] == pytest.approx((resent - sent + 1) * 0.0005)
    assert seen[resent]["offset_db"] == 0.5 and seen[resent - 1]["offset_db"] == 0


def test_nothing_shows_a_failure_before_its_feedback():
    def seen_at(snr_db):
        fields = LONE | {
            "traffic": Packets((4, 5000)),
            "channel": SteadyGains(10 ** (snr_db / 10)),
            "snr_db": 0,
        }
        return run(nr_env(**fields, **MARGINS), [[0, -0.2]] * 14)

    (unlucky, failed), (lucky, decoded) = seen_at(11.7), seen_at(13.4)  # both have the same CQI
    assert slots_of(failed, "failed") == slots_of(decoded, "delivered") == [5]
    assert_same(unlucky[:12], lucky[:12])
    assert (unlucky[12]["last_feedback"], lucky[12]["last_feedback"]) == (-1, 1)


def test_a_packet_can_pass_an_elder_that_waits_and_one_that_shares_its_block_cannot():
    fields = LONE | {"traffic": Packets((0, 1000), (0, 1000), (1, 1000)), "snr_db": 12}
    _, infos = run(nr_env(**fields, **MARGINS), [[0, 0], [0, -0.4], *[[0, 0.5]] * 10])
    assert {slot: infos[slot]["delivered"][0] for slot in slots_of(infos, "delivered")} == {2: 1, 7: 2}


def test_a_block_is_given_up_after_its_last_try_and_its_packets_are_lost_whole():
    fields = LONE | {"traffic": Packets((0, 5000), (0, 1e5)), "snr_db": -25, "drop_penalty_s": 1}
    env = nr_env({"tdd": "D", "max_transmissions": 3, "harq_processes": 1}, **fields)
    seen, infos = run(env, [[0]] * 20)
    assert slots_of(infos, "power") == [1, 6, 11] and slots_of(infos, "lost") == slots_of(
        infos, "dropped"
    ) == [15]
    assert infos[15]["lost"] == 2 and seen[15]["unsent_bits"] > 0 == seen[16]["unsent_bits"]


def test_a_retransmission_takes_its_best_subbands_and_more_of_them_in_a_short_slot():
    gains = np.where(np.arange(17) % 3 == 0, 2.0, 1.0)
    fields = {
        "users": 2,
        "channel": SteadyGains(gains),
        "traffic": "full-buffer",
        "snr_db": 12,
        "info": "full",
    }
    env = nr_env({"tdd": "DUUUUS"}, **fields, action="allocation")
    asked = {"assignment": [-1, 0, 0] + [-1] * 14, "power": np.ones(17), "margin_db": [-3, 0]}
    everything = {"assignment": [0, 1] * 8 + [1], "power": np.ones(17)}
    seen, infos = run(env, [asked, *[everything] * 5])
    assert np.flatnonzero(seen[5]["resent_user"] == 0).tolist() == [0, 3, 6, 9]  # 2 · 132 / 84, rounded up
    assert infos[5]["assignment"].tolist() == [0, 1, -1, 0, -1, 1, 0, 1, -1, 0, -1, 1, -1, 1, -1, 1, 1]
    assert seen[5]["may_send"].tolist() == [0, 1] and slots_of(infos, "power") == [0, 5]


@pytest.mark.parametrize(("period", "delay"), [(10, 4), (1, 0), (4, 9), (5, 5)])
def test_a_report_is_the_cqi_of_an_earlier_slot(period, delay):
    plain = nr_env(snr_db=10).unwrapped.scenario.replace(link="shannon")
    truth = trajectory(gym.make("ofdma/Downlink-v0", scenario=plain, observation="dict"), [[0, 0]] * 60, 3)
    seen, _ = run(nr_env({"cqi_period_slots": period, "cqi_delay_slots": delay}, snr_db=10), [[0, 0]] * 60, 3)
    steps_db = np.array(
        [-8.38, -4.11, 0.37, 4.03, 5.94, 7.86, 9.56, 11.6, 13.51, 15.5, 17.35, 18.93, 21, 23.1, 24.6]
    )
    for slot, one in enumerate(seen):
        taken = max(slot - delay, 0) // period * period
        true_db, shown_db = (10 + 10 * np.log10(gains) for gains in (truth[taken][0]["csi"], one["csi"]))
        expected_db = np.append(steps_db[0] - 3.01, steps_db)[steps_db.searchsorted(true_db)]
        is_clear = np.abs(true_db[..., None] - steps_db).min(axis=-1) > 0.02
        assert one["report_age"] == slot - taken and np.abs(shown_db - expected_db)[is_clear].max() < 0.02


def test_the_luck_of_decoding_belongs_to_the_world():
    def failures(first_actions):
        link = NO_OUTER_LOOP | {"tdd": "D", "max_transmissions": 1}
        infos = run(nr_env(link, **LONE, snr_db=13.55, **MARGINS), first_actions + [[0, -0.1]] * 200)[1]
        return [info["failed"][0] for info in infos[-200:]]

    assert failures([[-1, 0]] * 9) == failures([[0, 0]] * 9) and 50 < sum(failures([[0, 0]] * 9)) < 150


def test_levels_stop_at_the_unsent_bits_and_hand_on_the_rest():
    gains = np.array([np.where(np.arange(17) > 13, 4.0, 1.0), np.ones(17)])
    fields = {"users": 2, "channel": SteadyGains(gains), "snr_db": 12, "info": "full"}
    seen, infos = run(nr_env(**fields, traffic=[Packets((0, 15_000)), "full-buffer"]), [[1, -0.9]] * 2)
    assert infos[1]["assignment"].tolist() == [1] * 14 + [0, 0, 1]
    assert 15_000 < seen[2]["scheduled_bits"][0] < 30_000


@pytest.mark.parametrize("action", ["levels", "assignment"])
def test_past_max_users_those_with_the_most_subbands_stay(action):
    holders = np.repeat([0, 1, 2], [2, 10, 5])
    fields = {"users": 3, "channel": SteadyGains(1 + 9 * np.eye(3)[holders].T), "traffic": "full-buffer"}
    env = nr_env({"max_users": 2}, **fields, snr_db=5, action=action, info="full")
    _, (info,) = run(env, [holders if action == "assignment" else [0, 0, 0]])
    assert info["assignment"].tolist() == [-1 if action == "assignment" else 1] * 2 + holders[2:].tolist()


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    link=st.fixed_dictionaries(
        {
            "tdd": st.sampled_from(["DDDSU", "D", "UDS"]),
            "max_transmissions": st.integers(1, 4),
            "harq_processes": st.sampled_from([1, 3, 16]),
            "max_users": st.integers(1, 4),
        }
    ),
    power_limit=st.sampled_from(["mean", "slot", "subband"]),
    action=st.sampled_from(["levels", "raw", "allocation", "priorities-and-margins"]),
    deadline_s=st.sampled_from([None, 0.004]),
)
def test_every_bit_is_queued_in_flight_delivered_or_lost(seed, link, deadline_s, **keywords):
    traffic = {"traffic": {"model": "poisson", "sizes": "fixed"}, "arrival_rate": 600, "packet_bits": 30_000}
    env = nr_env(
        link, users=4, snr_db=9, deadline_s=deadline_s, observe_bits=True, info="full", **traffic, **keywords
    )
    env.reset(seed=seed)
    own, totals = (
        env.unwrapped._batch.stage(Decode).own.flight,
        dict.fromkeys(["arrived", "delivered", "dropped"], 0),
    )
    decoded_bits = 0
    for step in map(env.step, random_actions(env.action_space, 150, seed)):
        seen, info, queued = step[0], step[4], env.unwrapped.queue_lengths
        totals, decoded_bits = (
            {key: sum_ + info[key] for key, sum_ in totals.items()},
            decoded_bits + info["served_bits"],
        )
        assert (totals["arrived"] == totals["delivered"] + totals["dropped"] + queued).all()
        is_flying = (np.arange(link["harq_processes"]) < seen["blocks_in_flight"][:, None]) & (
            own.blocks[..., flight.IS_DECODED] == 0
        )
        accounted = (
            seen["unsent_bits"]
            + (own.blocks[..., flight.PAYLOAD_BITS] * is_flying).sum(axis=1)
            + decoded_bits
        )
        # What is missing belonged to dropped packets, so where none was dropped it is exact.
        missing = 30_000 * totals["arrived"] - accounted
        assert (missing >= 0).all() and (missing <= 30_000 * totals["dropped"]).all()
        assert (decoded_bits >= 30_000 * totals["delivered"]).all() and (seen["qsi"] <= queued).all()
        assert (queued[~is_flying.any(axis=1)] == seen["qsi"][~is_flying.any(axis=1)]).all()
        assert len({*info["assignment"]} - {-1}) <= link["max_users"] and env.observation_space.contains(seen)
        assert keywords["power_limit"] == "mean" or info["cost"] <= 1 + 1e-9
    assert totals["arrived"].all()
