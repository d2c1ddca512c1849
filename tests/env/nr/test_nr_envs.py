"""The 5G link with the rest of the env: batches, observations, masks, traces, networks and refusals."""

import copy
import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ID, NETWORK_ID, SteadyGains, assert_same, nr_env, random_actions, trajectory

from ofdma_agents import LearnedPowerPrice, solve
from ofdma_env import Scenario, UsageError, load_scenario, parallel_env
from ofdma_env.simulator.memory import bytes_needed

XR = "ofdma/NRXR-v0"
NETWORK = {"scenario": "nr-xr", "deployment": None, "sites": 3, "users": 3, "observe_neighbours": True}


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (
            XR,
            {
                "action": "priorities-and-margins",
                "observe_bits": True,
                "observation": "users",
                "info": "full",
            },
        ),
        (XR, {"power_limit": "slot", "randomize": {"deadline_s": [0.005, 0.02], "mean_gain_db": [-9, 0]}}),
        (XR, {"traffic": ["xr", "full-buffer"] * 4, "randomize": {"link.loss_db": [0, 3]}}),
        (NETWORK_ID, NETWORK | {"action": "priorities-and-margins", "observe_bits": True}),
    ],
)
def test_a_sub_env_that_is_reset_alone_and_copied_equals_a_single_env(env_id, keywords):
    envs, alone = gym.make_vec(env_id, 3, threads=2, **keywords), gym.make(env_id, **keywords)
    actions = random_actions(envs.action_space, 300)
    trajectory(envs, actions[:37], seed=9)
    first = envs.reset(seed=0, options={"reset_mask": np.arange(3) == 1})[0][1]
    steps = trajectory(pickle.loads(pickle.dumps(envs)), actions)
    own = trajectory(alone, [action[1] for action in actions], seed=1)
    assert_same([first, *(step[0][1] for step in steps)], [one[0] for one in own])
    assert_same([step[4]["mcs"][1] for step in steps], [one[4]["mcs"] for one in own[1:]])
    assert [step[1][1] for step in steps] == [one[1] for one in own[1:]]
    assert sum(one[4]["failed"].sum() for one in own[1:]) > 5


@pytest.mark.parametrize("observation", ["flat", "dict", "users"])
@pytest.mark.parametrize("action", ["assignment", "discrete", "priorities-and-margins"])
def test_gymnasiums_checker_passes(action, observation):
    check_env(
        gym.make(XR, action=action, observation=observation, observe_bits=True).unwrapped,
        skip_render_check=True,
    )


def test_the_three_observations_tell_the_same():
    envs = [gym.make(XR, observation=name) for name in ("dict", "flat", "users")]
    bits_per_nat, resent = envs[0].unwrapped.scenario.bits_per_nat, 0
    for (seen, *_), (flat, *_), (rows, *_) in zip(
        *(trajectory(env, np.zeros((200, 8)), 0) for env in envs), strict=True
    ):
        bits = [np.log1p(seen[f"{name}_bits"] / bits_per_nat) / 5 for name in ("unsent", "head", "scheduled")]
        link = (
            seen["offset_db"] / 20,
            seen["last_feedback"],
            seen["failure_rate"],
            seen["blocks_in_flight"] / 16,
        )
        by_user, is_taken = np.array([seen["may_send"], *bits, *link]), seen["resent_user"] >= 0
        cell = np.r_[
            seen["tdd_slot"] / 5,
            seen["resource_elements"] / 2112,
            seen["report_age"] / 14,
            seen["free_users"] / 8,
        ]
        assert flat[8 * 19 :] == pytest.approx(np.r_[by_user.ravel(), cell, is_taken], abs=1e-6)
        assert rows[:, 15:] == pytest.approx(np.c_[by_user.T, [[*cell, is_taken.mean()]] * 8], abs=1e-6)
        resent += is_taken.any()
    assert resent > 5


def test_nobody_may_send_once_retransmissions_have_all_the_places():
    env = gym.make(XR, observation="dict", **{"link.max_users": 1})
    full = [step[0] for step in trajectory(env, np.zeros((300, 8)), 0) if (step[0]["resent_user"] >= 0).any()]
    assert len(full) > 5 and not any(seen["may_send"].any() for seen in full)


def test_masks_allow_just_the_choices_that_take_effect():
    env, masked = gym.make(XR, action="assignment", info="full", observation="dict"), 0
    seen = env.reset(seed=0)[0]
    for action in random_actions(env.action_space, 200):
        is_allowed = env.unwrapped.action_masks().reshape(17, 9)[range(17), action] & (action < 8)
        is_free = seen["resent_user"] < 0
        seen, *_, info = env.step(action)
        assert (info["assignment"] == np.where(is_allowed, action, -1))[is_free].all()
        assert not is_allowed[~is_free].any()
        masked += (~is_free).sum()
    assert masked > 20


def test_a_measured_cqi_is_reported_as_itself(tmp_path):
    (path := tmp_path / "cqi.csv").write_text("3;9\n" * 4)
    channel = {"model": "trace", "path": path, "units": "cqi", "sample_period_s": 1, "fading": "none"}
    seen = nr_env(users=1, subbands=2, snr_db=0, channel=channel | {"normalise": False}).reset(seed=0)[0]
    assert 10 * np.log10(seen["csi"][0]) == pytest.approx([0.37, 13.51], abs=0.01)


def test_frames_show_the_reports_and_the_retransmissions():
    env = gym.make(XR, render_mode="ansi", info="full")
    env.reset(seed=0)
    for _ in range(60):
        held = (env.step(np.zeros(8))[4]["assignment"] >= 0).sum()
        assert env.render().count("*") == 1 + held
    env.unwrapped.render_mode = "rgb_array"
    env.reset(seed=0, options={"mean_gain_db": 60})  # every report is the top CQI, which is no fade
    assert np.median(env.render()[40:240, 80:450]) == pytest.approx(255 * 2 / 3, abs=2)


def test_in_a_network_reports_hold_the_interference_of_a_downlink_slot():
    def report_db(other_level):
        gains = {
            "network_gain_db": [[[0, -10]], [[-10, 0]]],
            "channel": SteadyGains(),
            "users": 1,
            "snr_db": 23.2,
        }
        env = gym.make(
            NETWORK_ID,
            scenario="two-users",
            link="nr",
            power_limit="subband",
            traffic="full-buffer",
            observation="dict",
            **gains,
        )
        return 23.2 + 10 * np.log10(trajectory(env, [[[0], [other_level]]] * 15, 0)[-1][0]["csi"][0].mean())

    assert [report_db(-1), report_db(0)] == pytest.approx([23.1, 9.56], abs=0.01)


def test_sites_act_through_pettingzoo_with_or_without_margins():
    env = parallel_env(**NETWORK, action="allocation")
    env.reset(seed=0)
    plain = {"assignment": np.zeros(17, int), "power": np.ones(17)}
    actions = {
        "site_0": plain,
        "site_1": plain | {"margin_db": [6] * 3},
        "site_2": plain | {"level": [1] * 3},
    }
    bold = copy.deepcopy(env)
    schemes = [
        max(one.step(own)[4]["site_1"]["mcs"][0] for _ in range(60))
        for one, own in ((env, actions), (bold, actions | {"site_1": plain}))
    ]
    assert 0 <= schemes[0] < schemes[1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Scenario().replace(link="nr"), "slot_s: the 5G link has slots of"),
        (lambda: load_scenario("mixed-cell", link="nr"), "Lower link.prbs"),
        (lambda: load_scenario("nr-xr", subbands=273), "each needs a resource block"),
        (lambda: load_scenario("nr-xr", csi_delay_slots=1), "cqi_delay_slots"),
        (lambda: load_scenario("nr-xr", sites=3), "deployment=None"),
        (lambda: load_scenario("nr-xr", deployment="rural"), "Valid: dense-urban"),
        (lambda: load_scenario("nr-xr", deployment=3), "should be a name"),
        (lambda: load_scenario(**{"deployment.beam_gain_db": 3}), "there is no deployment"),
        (lambda: load_scenario("nr-xr", power_limit="peak"), "'slot' or 'subband'"),
        *(
            (lambda tdd=tdd: load_scenario("nr-xr", **{"link.tdd": tdd}), "tdd")
            for tdd in ("", "U", "DS", "DX")
        ),
        (lambda: load_scenario("nr-xr", **{"link.mcs_table": True}), "mcs_table"),
        (lambda: load_scenario("nr-xr", **{"link.gap_db": 3}), "set loss_db"),
        (lambda: gym.make(ID, action="priorities-and-margins", observe_bits=True), "needs link='nr'"),
        (lambda: gym.make(XR, action="priorities-and-margins"), "needs observe_bits=True"),
        (lambda: gym.make(XR).reset(options={"link": "shannon"}), "spaces of its own"),
        (lambda: LearnedPowerPrice(gym.make(XR)), "no price to learn"),
        (lambda: solve(Scenario(link="nr")), "retransmissions"),
        (lambda: solve(Scenario(power_limit="slot")), "power_limit"),
    ],
)
def test_what_cannot_apply_is_refused_by_cause(call, cause):
    with pytest.raises(UsageError, match=cause):
        call()


@pytest.mark.parametrize("field", ["snr_db", "distance_m", "power_price"])
def test_a_field_without_effect_is_warned_of(field):
    with pytest.warns(UserWarning, match=f"{field}: no effect"):
        env = gym.make(XR, **{field: 20})
    assert_same(*(trajectory(one, np.zeros((40, 8)), 0) for one in (env, gym.make(XR))))


def test_new_fields_are_stored_only_when_they_are_set():
    assert not {"power_limit", "deployment"} & Scenario().to_dict().keys()
    cell = load_scenario("nr-mixed", **{"deployment.carrier_hz": 2e9, "link.tdd": "dsu"})
    assert Scenario.from_json(cell.to_json()) == cell and cell.link.tdd == "DSU"


@pytest.mark.parametrize(
    "fields", [{"buffer": 2000}, {"link.cqi_period_slots": 1, "link.cqi_delay_slots": 900}]
)
def test_the_memory_estimate_covers_what_the_link_holds(fields):
    cell = load_scenario("nr-xr", **fields)
    trajectory(gym.make_vec(XR, 2, scenario=cell), np.zeros((1, 2, 8)), 0)  # which compiles
    tracemalloc.start()
    trajectory(gym.make_vec(XR, 32, scenario=cell), np.zeros((40, 32, 8)), 0)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert bytes_needed(cell, 32) / 4 < peak_bytes < bytes_needed(cell, 32)
