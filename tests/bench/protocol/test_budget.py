"""Calibration, and what becomes of a run that misses the budget."""

import numpy as np
import pytest
from helpers import measure, scores_of

from ofdma_agents import Agent, make_agent
from ofdma_agents.core.driver import driver_for
from ofdma_bench import compare
from ofdma_bench.protocol import calibration, runs
from ofdma_bench.protocol.calibration import calibrate
from ofdma_env import load_scenario

CQI = load_scenario(link="cqi-1", snr_db=12, packet_bits=7e5)
FIRST_STEP_SNR, SEVENTH_STEP_SNR = 2 ** np.array([0.1523, 1.4766]) - 1


class Batched(Agent):
    observation = "dict"

    def batch_actor(self, cells):
        return self.act


class Steady(Batched):
    def act(self, seen):
        return np.zeros(seen["qsi"].shape)


class Strongest(Batched):
    action = "assignment"

    def act(self, seen):
        gains = seen["csi"] * (seen["qsi"] > 0)[..., None]
        return np.where(gains.any(axis=1), gains.argmax(axis=1), self.scenario.users)


class Inverting(Strongest):
    """Aims at one rate step, whatever the gain."""

    action, snr = "allocation", SEVENTH_STEP_SNR * (1 + 1e-9)

    def act(self, seen):
        gains = (seen["csi"] * (seen["qsi"] > 0)[..., None]).max(axis=1).astype(float)
        power = np.divide(self.snr, gains, out=np.zeros_like(gains), where=gains > 0)
        return {"assignment": np.where(gains > 0, super().act(seen), -1), "power": power}


@pytest.mark.parametrize("first_scale", [1e-3, 1, 300])
def test_calibration_finds_the_budget_from_afar(first_scale):
    agent = make_agent("max-weight")
    agent.power_scale = first_scale
    calibrate(driver_for(agent), agent.scenario, 0, 2_000_000)
    assert measure(agent, agent.scenario, 1, 4_000_000)["power_ratio"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("agent", "scenario", "is_seen", "factors"),
    [
        (Steady, "xr-cell", True, (1.0, 0.999, 0.99)),
        (Strongest, "xr-cell", True, (1.0, 0.999, 0.99)),
        # It meets the budget at 1.22. At 1 it is overloaded, and its own slope is 3.7% for 1%.
        ("mlwdf", "xr-cell", True, (1.22, 1.2188, 1.2078)),
        ("mlwdf", "xr-cell", True, (1.0, 0.999)),
        (Inverting, CQI, True, (1.0, 0.999, 0.99)),
        (Inverting, CQI, False, (1.0, 0.999, 0.99)),
    ],
    ids=["levels", "assignment", "mlwdf", "mlwdf, unscaled", "allocation", "allocation, true gains"],
)
def test_cost_moves_smoothly_with_the_factor_on_stepped_links(agent, scenario, is_seen, factors):
    agent, costs_s = make_agent(agent, scenario), []
    for agent.power_scale in factors:
        costs_s.append(measure(agent, agent.scenario, 0, 60_000, is_seen)["objective_s"])
    assert costs_s == pytest.approx([costs_s[0]] * len(factors), rel=0.03)


def test_equal_power_baselines_do_not_pay_between_rate_steps():
    costs_s = (
        compare("mlwdf,log-rule", "xr-cell", slots=40_000, seeds=1, workers=1).set_index("agent").objective_s
    )
    assert costs_s.to_dict() == pytest.approx({"mlwdf": 0.069, "log-rule": 0.057}, rel=0.1)


@pytest.mark.parametrize("backoff_db", [0, 1])
def test_the_assignment_form_pays_for_its_rate_step_alone_if_the_gain_is_known(backoff_db):
    # One share of power lies just above the first step, and the queue is never empty.
    fixed = {"model": "markov", "gains_db": [0], "transitions": [[1]]}
    fields = {"snr_db": 10 * np.log10(1.5 * FIRST_STEP_SNR), "csi_backoff_db": backoff_db}
    scenario = load_scenario(link="cqi-1", arrival_rate=1000, channel=fixed, **fields)
    power_ratio = measure(Strongest(scenario), scenario, 0, 200)["power_ratio"]
    assert power_ratio == pytest.approx(1 if backoff_db else 1 / 1.5)


@pytest.mark.parametrize("link", ["shannon", "cqi-1"])
def test_a_policy_that_aims_at_one_snr_is_brought_down_to_the_budget(link):
    class Greedy(Inverting):
        snr = 40

    row = scores_of(Greedy, CQI.replace(link=link, channel="rician"), slots=30_000)
    assert row.power_ratio == pytest.approx(1, abs=0.05) and row.status == "ok" and row.power_scale < 0.8


def test_an_agent_within_the_budget_is_left_there_if_more_power_would_harm_it():
    class Contrary(Strongest):
        """Uses one subband, and forgets user 1 when the channel looks good."""

        def act(self, seen):
            holders = np.where(seen["csi"].mean(axis=(1, 2))[:, None] > 2, 0, super().act(seen))
            return np.where(np.arange(4) == 0, holders, 2)

    scenario = load_scenario(channel="rician", packet_bits=3e5)
    row, unscaled = scores_of(Contrary, scenario, slots=15_000), Contrary(scenario)
    seed = runs.seed_for(runs.Purpose.EVALUATION, 0, 0)
    assert row.objective_s == measure(unscaled, scenario, seed, 15_000)["objective_s"]
    assert (row.power_scale, row["rank"], row.status) == (1, 1, "under budget")
    assert row.cost_s == row.objective_s


def test_an_agent_that_cannot_spend_the_budget_is_flagged_and_gets_no_refund():
    row = scores_of(lambda observation: -np.ones(2), "two-users", slots=4000)
    assert row.status == "under budget" and row.cost_s == pytest.approx(20 / 20)  # two full queues


def test_algorithm_2_is_flagged_on_the_mixed_cell():
    row = scores_of("decomposed-vi", "mixed-cell", slots=1500, train_slots=2000)
    assert row.power_ratio < 0.5 and row.status == "under budget"


@pytest.mark.parametrize("scenario", ["two-users", load_scenario(channel="rician")], ids=["price", "slope"])
@pytest.mark.parametrize(
    ("miss", "status"), [(0.9, "ok"), (1.1, "ok"), (0.5, "under budget"), (2, "over budget")]
)
def test_a_missed_budget_is_corrected_or_flagged(monkeypatch, scenario, miss, status):
    def miscalibrate(driver, *arguments):
        elasticity = calibration.calibrate(driver, *arguments)
        driver.agent.power_scale *= miss
        return elasticity

    exact = scores_of("rt-spd", scenario, slots=300_000)
    monkeypatch.setattr(runs, "calibrate", miscalibrate)
    missed = scores_of("rt-spd", scenario, slots=300_000)
    assert missed.status == status and abs(missed.objective_s / exact.objective_s - 1) > 0.025
    if status == "ok" and scenario == "two-users":
        # The solver's price is the optimum's slope, and not this agent's.
        assert abs(missed.cost_s - exact.cost_s) < abs(missed.objective_s - exact.objective_s) / 3
    elif status == "ok":
        assert missed.cost_s == pytest.approx(exact.cost_s, rel=0.01)


@pytest.mark.parametrize("scenario", ["two-users", "eight-users"])
@pytest.mark.parametrize("slots", [300, 1500])
def test_a_python_agent_is_called_in_proportion_to_slots(scenario, slots):
    calls = []
    scores_of(lambda seen: calls.append(1) or np.zeros(len(seen) // 6), scenario, slots=slots)
    assert slots < len(calls) < 16 * slots


def scored_as(monkeypatch, power_factor, elasticity):
    """As an agent would be that behaves in one way while it is calibrated, and in another afterwards."""

    def mislead(driver, *arguments):
        calibration.calibrate(driver, *arguments)
        driver.agent.power_scale *= power_factor
        return elasticity

    monkeypatch.setattr(runs, "calibrate", mislead)
    return scores_of("log-rule", load_scenario(channel="rician"), slots=20_000)


def test_a_steep_slope_buys_no_refund(monkeypatch):
    row = scored_as(monkeypatch, 0.85, elasticity=40)
    assert (row.status, row.cost_s) == ("under budget", row.objective_s)


def test_a_flat_slope_buys_no_power(monkeypatch):
    row = scored_as(monkeypatch, 1.12, elasticity=1e-6)
    assert row.status == "ok" and row.cost_s == pytest.approx(row.objective_s * row.power_ratio / 1.05)
    assert scored_as(monkeypatch, 1.19, elasticity=1e-6).status == "over budget"


def test_a_charge_is_at_most_a_tenth_and_past_that_the_row_is_flagged(monkeypatch):
    row = scored_as(monkeypatch, 1.1, elasticity=3)
    assert row.status == "over budget" and row.cost_s == pytest.approx(1.1 * row.objective_s)


def test_an_agent_that_idles_while_its_slope_is_measured_is_not_refunded():
    cell = load_scenario(channel="rician", packet_bits=[2.5e6, 100], weights=[1, 100], buffer=200)
    first_gains = []

    class Noting(Steady):
        def batch_actor(self, cells):
            first_gains.append(None)
            return super().batch_actor(cells)

        def act(self, seen):
            first_gains[-1] = first_gains[-1] or seen["csi"].flat[0]
            return super().act(seen)

    class Gaming(Noting):
        """The less power, the more it neglects the dear user. Once it is scored, it stops and saves power."""

        def act(self, seen):
            levels = super().act(seen)
            if first_gains[-1] == scored_gain:
                return levels - 0.04
            levels[:, 1] -= (
                np.random.random(len(levels)) > 0.1 * (self.power_scale / honest.power_scale) ** 15
            )
            return levels

    honest = scores_of(Noting, cell, slots=10_000)
    scored_gain = first_gains[-2]  # the last run only times its decisions
    row = scores_of(Gaming, cell, slots=10_000)
    assert row.cost_s == row.objective_s > honest.cost_s and row.status == "under budget"
