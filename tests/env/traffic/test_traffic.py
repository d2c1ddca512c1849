"""Each traffic model against its own means and variances."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, assert_same, packets_of, scores_at_budget, trajectory
from scipy import stats

from ofdma_agents import make_agent
from ofdma_env import Scenario, UsageError, load_scenario


def counts_per(window_s, times_s):
    return np.bincount((times_s / window_s).astype(int))[:-1]


def test_ftp3_is_poisson_with_one_file_size():
    scenario = Scenario(traffic="ftp3")
    times_s, bits = packets_of(scenario, 8000)
    counts = counts_per(1, times_s)
    assert [counts.mean(), counts.var()] == pytest.approx([5, 5], rel=0.05)
    assert set(bits) == {4e6}
    assert scenario.holding_cost_s == pytest.approx([0.2, 0.2])


def test_periodic_packets_are_evenly_spaced():
    times_s, bits = packets_of(Scenario(traffic="periodic", arrival_rate=[8, 0], packet_bits=99), 100)
    assert np.diff(times_s) == pytest.approx(np.full(799, 0.125))
    assert set(bits) == {99}
    assert packets_of(Scenario(traffic="periodic", arrival_rate=0), 10)[0].size == 0


def test_on_off_has_the_mean_and_variance_of_an_interrupted_poisson_process():
    times_s, bits = packets_of(Scenario(traffic={"model": "on-off", "on_s": 0.1, "off_s": 0.3}), 20_000)
    counts, switching = counts_per(1, times_s), 1 / 0.1 + 1 / 0.3
    variance = 20 + 2 * 80**2 * 0.25 * 0.75 / switching * (1 - (1 - np.exp(-switching)) / switching)
    assert counts.mean() == pytest.approx(20, rel=0.02)
    assert counts.var() == pytest.approx(variance, rel=0.04)
    assert [bits.mean(), bits.std()] == pytest.approx([2.5e6, 2.5e6], rel=0.01)


def test_xr_frames_have_the_standards_size_and_jitter():
    times_s, bits = packets_of(Scenario(traffic="xr", slot_s=1e-4), 200)
    assert abs(len(bits) - 12_000) <= 1
    assert [bits.mean(), bits.std()] == pytest.approx([5e5, 0.105 * 5e5], rel=0.02)
    assert 2.5e5 <= bits.min() < bits.max() <= 7.5e5
    jitter_s = times_s - np.arange(len(times_s)) / 60
    assert jitter_s.std() == pytest.approx(0.002 * stats.truncnorm(-2, 2).std(), rel=0.02)
    assert np.ptp(jitter_s) == pytest.approx(0.008, abs=2e-4)


class Metronome:
    def reset(self, scenario, user, rng):
        pass

    def draw(self, start_s, end_s):
        return np.arange(np.ceil(start_s), end_s), 1000


def test_each_user_has_its_own_source_and_late_packets_are_counted():
    env = gym.make(ID, traffic=[Metronome(), "poisson"], deadline_s=[0.05, None], max_episode_steps=-1)
    infos = [step[4] for step in trajectory(env, [[-1, -1]] * 3000, seed=0)[1:]]
    arrived, late, dropped = (
        np.array([info[key] for info in infos]) for key in ("arrived", "late", "dropped")
    )
    assert np.flatnonzero(arrived[:, 0]).tolist() == list(range(0, 3000, 200))
    assert (
        np.flatnonzero(late[:, 0]).tolist()
        == np.flatnonzero(dropped[:, 0]).tolist()
        == list(range(10, 3000, 200))
    )
    assert not late[:, 1].any() and dropped[:, 1].sum() == arrived[:, 1].sum() - 10


@pytest.mark.parametrize(
    ("drawn", "message"),
    [
        (([-1.0], 8), "within that window"),
        (([np.nan], 8), "within that window"),
        (([0.1], 0), "above 0"),
        (([0.1, 0.2], [8, np.inf]), "above 0"),
        (None, "times_s, bits"),
        (([[0.1]], 8), "times_s, bits"),
        (([0.1, 0.2], [8, 8, 8]), "times_s, bits"),
    ],
)
def test_a_faulty_source_is_named(drawn, message):
    class Faulty(Metronome):
        def draw(self, start_s, end_s):
            return drawn

    with pytest.raises(UsageError, match=f"Faulty.draw.*{message}"):
        gym.make(ID, users=3, traffic=[Metronome(), Faulty(), "periodic"]).reset()


def test_a_burst_in_one_cell_leaves_the_packets_that_others_have_waiting():
    class Growing:
        def reset(self, scenario, user, rng):
            self.rng, self.count = rng, 3

        def draw(self, start_s, end_s):
            self.count *= 8
            return self.rng.uniform(start_s, end_s, self.count), self.rng.uniform(1e5, 1e6, self.count)

    def run(mode):
        envs = gym.make_vec(ID, 2, mode, traffic=Growing(), subbands=512, max_episode_steps=-1)
        steps = trajectory(envs, [np.zeros((2, 2))] * 500, seed=0)
        envs.reset(options={"reset_mask": np.array([False, True])})
        return steps + trajectory(envs, [np.zeros((2, 2))] * 1700)

    assert_same(run("vector_entry_point"), run("sync"))


@pytest.mark.parametrize(
    ("name", "least"), [("pedestrian", 0.005), ("xr-cell", 0.0005), ("mixed-cell", 0.005)]
)
def test_realistic_scenarios_load_mlwdf_as_stated(name, least):
    scores = scores_at_budget(make_agent("mlwdf", name), 100_000)
    assert least < scores["drop_rate"] < 10 * least
    assert load_scenario(name).drop_penalty_s > 0
