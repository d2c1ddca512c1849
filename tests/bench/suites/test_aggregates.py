"""The suite's statistics, against direct calculations and against made-up scores whose truth is known."""

import itertools

import numpy as np
import pytest

from ofdma_bench.suites import aggregates
from ofdma_bench.suites.aggregates import chance_to_beat, interquartile_mean, share_above


def middle_mean(scores):
    ordered = sorted(np.ravel(scores))
    return np.mean(ordered[len(ordered) // 4 : len(ordered) - len(ordered) // 4])


@pytest.mark.parametrize("shape", [(1, 1), (1, 8), (3, 3), (5, 8), (10, 7)])
def test_the_aggregate_is_the_mean_of_the_middle_half(shape):
    scores = np.random.default_rng(0).exponential(size=shape)
    found = interquartile_mean(scores)
    assert found.value == pytest.approx(middle_mean(scores))
    assert found.low < found.value < found.high if shape[0] > 1 else np.isnan(found[1:]).all()


def test_the_interval_is_that_of_all_resamples_within_each_task():
    scores = np.random.default_rng(1).normal([0.5, 0.6], 0.1, (5, 2))
    draws = [np.array(list(itertools.product(task, repeat=5))) for task in scores.T]
    every = np.sort(np.hstack([draws[0].repeat(625, 0), np.tile(draws[1], (625, 1))]), axis=1)[:, 2:8].mean(1)
    tail = 0.000954  # of a normal law beyond 2.776 × √(5/4) deviations: Student's, for five runs
    found = interquartile_mean(scores)
    assert found[1:] == pytest.approx(np.quantile(every, [tail, 1 - tail]), abs=0.05 * np.ptp(every))


def test_tasks_that_only_differ_from_each_other_leave_no_doubt():
    assert interquartile_mean(np.tile([0.1, 0.4, 0.6, 3], (5, 1))) == pytest.approx((0.5, 0.5, 0.5))


MADE_UP = {
    "alike": lambda rng, runs: rng.normal(0.8, 0.05, (runs, 8)),
    "apart": lambda rng, runs: rng.normal(np.linspace(0.3, 1, 8), np.geomspace(0.06, 0.005, 8), (runs, 8)),
    "skewed": lambda rng, runs: np.linspace(0.7, 1, 8) / (1 + rng.exponential(0.1, (runs, 8))),
}


@pytest.mark.parametrize("runs", [5, 10])
@pytest.mark.parametrize("draw", MADE_UP.values(), ids=MADE_UP)
def test_the_interval_covers_the_truth_about_95_times_in_100(draw, runs, monkeypatch):
    monkeypatch.setattr(aggregates, "_IQM_RESAMPLES", 500)
    rng = np.random.default_rng(2)
    truth, found = middle_mean(draw(rng, 20_000)), [interquartile_mean(draw(rng, runs)) for _ in range(400)]
    covered = np.mean([one.low <= truth <= one.high for one in found])
    print(covered)
    assert 0.92 <= covered <= 0.98


def test_the_chance_to_beat_counts_every_pair_of_runs_of_a_task():
    rng = np.random.default_rng(3)
    ours, theirs = rng.integers(4, size=(5, 3)) / 3, rng.integers(3, size=(10, 3)) / 3
    pairs = [pair for task in range(3) for pair in itertools.product(ours[:, task], theirs[:, task])]
    found = chance_to_beat(ours, theirs)
    assert found.value == pytest.approx(np.mean([(one > two) + (one == two) / 2 for one, two in pairs]))
    assert found.low < found.value < found.high
    assert chance_to_beat(ours + 2, theirs) == (1, 1, 1) and chance_to_beat(ours, ours).value == 0.5


def test_the_profile_is_the_share_of_runs_above_each_score():
    shares = share_above(np.array([[0, 0.5], [0.5, 1.2]]), np.array([0, 0.4, 0.5, 1.2]))
    assert shares.tolist() == [0.75, 0.75, 0.25, 0]
