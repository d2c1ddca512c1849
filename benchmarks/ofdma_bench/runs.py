"""One run: train an agent on one seed, meet the power budget, and score it."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from ofdma_agents import Agent
from ofdma_bench.calibration import calibrate
from ofdma_bench.measure import decision_time_us, measure
from ofdma_bench.seeds import Purpose, seed_for
from ofdma_env import Scenario
from ofdma_env.traces.base import TraceWarning

Result = dict[str, Any]


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    agent: Agent  # never changed: each run works on a copy
    train_slots: int
    slots: int
    root_seed: int
    index: int

    def seed(self, purpose: Purpose) -> int:
        return seed_for(purpose, self.root_seed, self.index)


def execute(run: Run) -> Result:
    # Workers already fill the cores, and the caller has had each trace's warning.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=TraceWarning):
        return _execute(run)


def _execute(run: Run) -> Result:
    try:
        run.scenario.replace()  # validating rereads a trace that changed since this worker last saw it
        agent = copy.deepcopy(run.agent)
        if run.train_slots:
            agent.learn(run.train_slots, run.seed(Purpose.TRAINING))
        calibrate(agent, run.scenario, run.seed(Purpose.CALIBRATION), run.slots)
        scores = measure(agent, run.scenario, run.seed(Purpose.EVALUATION), run.slots)
        scores["decision_us"] = decision_time_us(agent, run.scenario, run.seed(Purpose.CALIBRATION))
    except (Exception, SystemExit) as error:
        return failure(error)
    return {
        "scores": scores,
        "trained_slots": int(agent.trained_slots or run.train_slots),
        "power_scale": agent.power_scale,
        "curve": [list(map(float, point)) for point in agent.curve],
    }


def failure(error: BaseException) -> Result:
    return {"error": f"{type(error).__name__}: {error}"}
