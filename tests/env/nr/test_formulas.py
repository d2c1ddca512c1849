"""The 5G link's tables and formulas, against values from a separate implementation."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import SteadyGains, nr_env
from hypothesis import given
from hypothesis import strategies as st

from ofdma_env import Scenario, UsageError, block_error_rate
from ofdma_env.phy import path_loss
from ofdma_env.phy.nr.blocks import block_bits, choose_mcs, effective_sinr, failure_chance
from ofdma_env.phy.nr.mcs import mcs_table

# For each MCS in turn: bits an element, and the SINRs at which half and a tenth of 8,448-bit blocks fail.
TABLES = {
    1: """0.2344 -6.52 -6.39  0.3066 -5.24 -5.11  0.3770 -4.23 -4.11  0.4902 -2.91 -2.78  0.6016 -1.84 -1.72
    0.7402 -0.72 -0.59  0.8770 0.24 0.37  1.0273 1.18 1.31  1.1758 2.02 2.15  1.3262 2.80 2.93
    1.3281 3.18 3.31  1.4766 3.90 4.03  1.6953 4.89 5.02  1.9141 5.81 5.94  2.1602 6.79 6.93
    2.4062 7.73 7.86  2.5703 8.33 8.46  2.5664 8.83 8.97  2.7305 9.42 9.56  3.0293 10.46 10.60
    3.3223 11.45 11.60  3.6094 12.40 12.55  3.9023 13.36 13.51  4.2129 14.35 14.51  4.5234 15.33 15.50
    4.8164 16.25 16.42  5.1152 17.18 17.35  5.3320 17.85 18.02  5.5547 18.54 18.71""",
    2: """0.2344 -6.52 -6.39  0.3770 -4.23 -4.11  0.6016 -1.84 -1.72  0.8770 0.24 0.37  1.1758 2.02 2.15
    1.4766 3.90 4.03  1.6953 4.89 5.02  1.9141 5.81 5.94  2.1602 6.79 6.93  2.4062 7.73 7.86
    2.5703 8.33 8.46  2.7305 9.42 9.56  3.0293 10.46 10.60  3.3223 11.45 11.60  3.6094 12.40 12.55
    3.9023 13.36 13.51  4.2129 14.35 14.51  4.5234 15.33 15.50  4.8164 16.25 16.42  5.1152 17.18 17.35
    5.3320 18.07 18.24  5.5547 18.76 18.93  5.8906 19.79 19.97  6.2266 20.82 21.00  6.5703 21.86 22.05
    6.9141 22.91 23.10  7.1602 23.65 23.85  7.4062 24.40 24.60""",
}


@pytest.mark.parametrize("number", TABLES)
def test_each_mcs_fails_at_its_known_sinrs(number):
    rates, half_db, tenth_db = np.array(TABLES[number].split(), float).reshape(-1, 3).T
    assert mcs_table(number).bits_per_element == pytest.approx(rates, abs=6e-5)
    for sinr_db, share in ((half_db, 0.5), (tenth_db, 0.1)):
        below, above = (
            block_error_rate(sinr_db + off, range(len(rates)), 8448, number) for off in (-0.006, 0.006)
        )
        assert (below > share).all() and (above < share).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, 28, 500), "from 0 to 27"),
        ((0, 1.5, 500), "whole numbers"),
        ((np.nan, 1, 500), "sinr_db"),
        (("loud", 1, 500), "sinr_db"),
        ((0, 1, 0), "above 0"),
        ((0, 1, 500, 3), "1 or 2"),
        (([0, 1], [1, 2, 3], 500), "shapes"),
    ],
)
def test_the_curve_names_a_bad_argument(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        block_error_rate(*arguments)


@pytest.mark.parametrize(("beta", "expected_db"), [(4.27, 9.187), (14.96, 11.831)])
def test_eesm(beta, expected_db):
    sinrs = np.float32(10 ** (np.array([5, 10, 15, 20]) / 10))
    assert 10 * np.log10(effective_sinr(sinrs, beta)) == pytest.approx(expected_db, abs=1e-3)


@pytest.mark.parametrize(
    ("mcs", "bits", "count", "each"),
    [
        (9, 3824, 1, 3840),
        (9, 8400, 1, 8424),
        (9, 8401, 2, 4236.5),
        (1, 7609, 3, 7633 / 3 + 24),
        (9, 40, 1, 100),
    ],
)
def test_a_block_fails_if_any_of_its_code_blocks_does(mcs, bits, count, each):
    table = mcs_table(2)
    one = block_error_rate(table.half_db[mcs] + 0.2, mcs, each)
    assert failure_chance(table, mcs, bits, table.half_db[mcs] + 0.2) == pytest.approx(1 - (1 - one) ** count)


@given(
    st.lists(st.floats(-12, 35), min_size=1, max_size=17),
    st.sampled_from([1, 2]),
    st.sampled_from([0.01, 0.1, 0.5]),
)
def test_the_inner_loop_takes_the_mcs_that_trying_all_would(sinrs_db, number, target):
    table, sinrs, elements = (
        mcs_table(number),
        np.float32(10 ** (np.array(sinrs_db) / 10)),
        2112 * len(sinrs_db),
    )
    effective_db = [10 * np.log10(effective_sinr(sinrs, beta)) for beta in table.beta]
    chances = [
        failure_chance(table, m, block_bits(table, m, elements), db) for m, db in enumerate(effective_db)
    ]
    assert choose_mcs(table, sinrs, elements, target) == max(
        [0, *np.flatnonzero(np.array(chances) <= target)]
    )


def test_the_grid_has_26112_elements_in_a_mean_slot():
    env = nr_env()
    seen = [env.reset(seed=0)[0], *(env.step([0, 0])[0] for _ in range(4))]
    assert [one["resource_elements"][0] / 16 for one in seen] == [132, 132, 132, 84, 0]
    assert Scenario(link="nr").bits_per_nat * np.log(2) * 17 == pytest.approx(26_112)


@pytest.mark.parametrize(
    ("terrain", "in_sight_db", "hidden_db", "chances"),
    [
        (
            path_loss.MACRO,
            [75.79, 84.30, 92.84, 101.17],
            [89.08, 104.20, 119.37, 134.16],
            [0.793, 0.348, 0.09, 0.03],
        ),
        (
            path_loss.MICRO,
            [77.13, 86.47, 95.14, 110.34],
            [90.17, 105.88, 119.88, 133.29],
            [0.698, 0.231, 0.073, 0.03],
        ),
    ],
)
def test_path_loss(terrain, in_sight_db, hidden_db, chances):
    ground_m = np.array([35, 100, 250, 600])
    losses_db = np.array(path_loss.path_losses_db(terrain, ground_m, 4e9))
    assert losses_db == pytest.approx(np.array([in_sight_db, hidden_db]), abs=0.006)
    assert path_loss.sight_chance(terrain, ground_m) == pytest.approx(chances, abs=6e-4)
    assert path_loss.wall_losses_db(4e9) == pytest.approx([12.88, 27.97], abs=0.006)


def dropped_sinrs_db(deployment, seeds, users=1000):
    band = {"bandwidth_hz": 272 * 12 * 30e3, "subbands": 1, "buffer": 1, "arrival_rate": 0}
    env = gym.make(
        "ofdma/Downlink-v0",
        deployment=deployment,
        users=users,
        channel=SteadyGains(),
        observation="dict",
        **band,
    )
    return 10 * np.log10(
        [env.reset(seed=seed)[0]["csi"] * env.unwrapped.scenario.power_share for seed in seeds]
    )


@pytest.mark.parametrize(
    ("model", "load", "expected_db"),
    [
        ("dense-urban", 1, [-2.0, 5.9, 21.5]),
        ("uma", 1, [-8.5, 4.2, 23.5]),
        ("umi", 1, [-2.4, 6.0, 22.8]),
        ("dense-urban", 0.5, [0.9, 8.8, 24.5]),
        ("uma", 0.5, [-8.2, 6.6, 26.2]),
        ("umi", 0.5, [0.5, 9.0, 25.8]),
    ],
)
def test_the_percentiles_of_a_deployments_sinr(model, load, expected_db):
    sinrs_db = dropped_sinrs_db({"model": model, "neighbour_load": load, "beam_gain_db": 0}, range(30))
    assert np.percentile(sinrs_db, [5, 50, 95]) == pytest.approx(expected_db, abs=0.3)


def test_each_episode_has_its_own_drop_and_the_budget_adds_up_in_decibels():
    quiet = {"model": "uma", "neighbour_load": 0}
    first, again, other = dropped_sinrs_db(quiet, [0, 0, 1], 5)
    louder = dropped_sinrs_db(quiet | {"tx_power_dbm": 52, "noise_figure_db": 7, "beam_gain_db": 16}, [0], 5)
    assert (first == again).all() and (first != other).all() and louder - first == pytest.approx(6, abs=1e-4)
