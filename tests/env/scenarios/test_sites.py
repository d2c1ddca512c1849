"""Where sites and users stand, and tables of gains in their place."""

import json

import numpy as np
import pytest

from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.scenarios.network_fields import NETWORK_FIELDS

TABLE = [[[0, -20], [-6, None]], [[-15, -3], [-9, -8]]]


def test_the_percentiles_of_the_mean_sir_are_those_of_a_separate_implementation():
    gains = np.concatenate([Scenario(sites=7, users=1000, layout_seed=seed).link_gains for seed in range(5)])
    own = gains[range(35), :, np.arange(35) % 7]
    sirs_db = 10 * np.log10(own / (gains.sum(axis=2) - own))
    assert np.percentile(sirs_db, [5, 50, 95]) == pytest.approx([-1.5, 5.2, 22.4], abs=0.25)


@pytest.mark.parametrize("sites", [3, 7, 19])
def test_users_fill_their_own_hexagon_and_wrapping_makes_all_sites_alike(sites):
    wrapped, plain = (
        Scenario(sites=sites, users=1000, site_distance_m=300, wrap_around=on) for on in (True, False)
    )
    sites_m, users_m, distances_m = plain.layout
    np.testing.assert_allclose(distances_m, np.abs(users_m[..., None] - sites_m))
    assert np.sort(np.abs(sites_m[:, None] - sites_m))[:, 1] == pytest.approx(300)
    own_m = np.abs(users_m - sites_m[:, None])
    assert (wrapped.layout.distances_m.argmin(axis=2) == np.arange(sites)[:, None]).all()
    assert 35 <= own_m.min() < 36 and 170 < own_m.max() <= 300 / 3**0.5
    share_of_circle = np.pi * (150**2 - 35**2) / (3**0.5 / 2 * 300**2 - np.pi * 35**2)
    assert np.mean(own_m < 150) == pytest.approx(share_of_circle, abs=0.015)
    means_m = np.sort(wrapped.layout.distances_m.mean(axis=1))
    assert np.ptp(means_m, axis=0).max() < 25 and (wrapped.layout.distances_m <= distances_m + 1e-9).all()
    np.testing.assert_allclose(plain.link_gains, (distances_m / 100) ** -3.5)


def test_the_seed_alone_decides_where_each_user_stands():
    few, many, other = (
        Scenario(sites=s, users=k, layout_seed=seed).layout
        for s, k, seed in [(3, 2, 5), (19, 600, 5), (3, 2, 6)]
    )
    np.testing.assert_array_equal(few.users_m, many.users_m[:3, :2])
    assert not np.isin(other.users_m, few.users_m).any()


def test_a_table_replaces_the_layout_and_brings_its_sites(tmp_path):
    scenario = load_scenario("seven-cells", users=2, network_gain_db=TABLE, mean_gain_db=[0, -10])
    assert scenario.sites == 2 and scenario.layout is None
    np.testing.assert_allclose(scenario.link_gains[0], [[1, 0.01], [10**-1.6, 0]])
    assert Scenario.from_json(scenario.to_json()) == scenario
    assert Scenario(sites=3).replace(network_gain_db=TABLE) == Scenario(network_gain_db=TABLE)
    (tmp_path / "two.toml").write_text(f"network_gain_db = {json.dumps(TABLE).replace('null', '-inf')}")
    assert load_scenario(tmp_path / "two.toml") == Scenario(network_gain_db=TABLE)


def test_the_largest_table_fits_in_a_scenario_file(tmp_path):
    scenario = Scenario(
        users=4, snr_db=135, network_gain_db=np.random.default_rng(0).uniform(-200, -100, (100, 4, 100))
    )
    (tmp_path / "large.json").write_text(scenario.to_json())
    assert load_scenario(tmp_path / "large.json") == scenario
    with pytest.raises(UsageError, match="50,000 gains; the limit is 40,000"):
        Scenario(users=5, network_gain_db=np.zeros((100, 5, 100)))


def test_a_plain_cell_is_stored_as_it_was_in_format_1():
    assert not set(Scenario().to_dict()) & set(NETWORK_FIELDS)
    assert set(Scenario(sites=3).to_dict()) > set(NETWORK_FIELDS)


def test_the_lone_cell_has_the_gains_that_sites_see_at_their_budgets():
    network = Scenario(network_gain_db=TABLE, snr_db=20)
    seen = np.array([[1 / 2, 10**-0.6], [10**-0.3 / (1 + 10**0.5), 10**-0.8 / (1 + 10**1.1)]])
    np.testing.assert_allclose(network.site_gains, seen)
    assert network.lone_cell().sites == 1
    np.testing.assert_allclose(network.lone_cell().mean_gains, np.sqrt(seen.prod(axis=0)), rtol=1e-6)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sites": 4}, "1, 3, 7 or 19.*network_gain_db"),
        ({"sites": 3, "network_gain_db": TABLE}, "2 sites where sites=3"),
        ({"users": 3, "network_gain_db": TABLE}, "2 users at site 0 where users=3"),
        ({"network_gain_db": [TABLE[0], [[0, 0], [0]]]}, r"\[1\]\[1\] needs 2 gains"),
        ({"network_gain_db": TABLE[::-1]}, r"\[1\]\[1\]\[1\] is a user's own link"),
        ({"network_gain_db": []}, "0 sites"),
        ({"network_gain_db": [[0, 1], [1, 0]]}, r"\[site\]\[user\]\[transmitter\]"),
        ({"network_gain_db": "gains.csv"}, r"\[site\]\[user\]\[transmitter\]"),
        ({"network_gain_db": np.full((2, 2, 2), np.nan)}, "network_gain_db: should be a finite"),
        ({"sites": 3, "site_distance_m": 50}, "site_distance_m"),
        ({"sites": 3, "wrap_around": "no"}, "wrap_around"),
    ],
)
def test_a_bad_network_is_refused_by_its_cause(fields, message):
    with pytest.raises(UsageError, match=message):
        Scenario(**fields)


@pytest.mark.parametrize(
    "fields",
    [{"layout_seed": 1}, {"distance_m": 50, "sites": 3}, {"wrap_around": False, "network_gain_db": TABLE}],
)
def test_a_field_without_effect_warns(fields):
    with pytest.warns(UserWarning, match=f"{next(iter(fields))}: no effect"):
        Scenario(**fields)


def test_a_table_of_raw_path_losses_warns():
    with pytest.warns(UserWarning, match="relative to snr_db"):
        Scenario(network_gain_db=np.full((2, 2, 2), -110))


@pytest.mark.parametrize("word", ["-inf", "None", "none", "null", "-.inf"])
def test_each_spelling_of_no_link_is_read(word, tmp_path):
    (tmp_path / "two.yaml").write_text(f"network_gain_db: {json.dumps(TABLE).replace('null', word)}")
    assert load_scenario(tmp_path / "two.yaml") == Scenario(network_gain_db=TABLE)
