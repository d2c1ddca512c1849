"""One run: train an agent on one seed, meet the power budget, and score it."""

import functools
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ofdma_agents import Agent, Solution
from ofdma_agents.core.agent import has_own_learn
from ofdma_agents.core.copies import copy_of
from ofdma_agents.core.driver import Driver, driver_for
from ofdma_agents.core.isolation import one_thread, seeded
from ofdma_bench.protocol.calibration import calibrate
from ofdma_bench.protocol.measure import SLOTS_PER_CELL, decision_time_us, simulate
from ofdma_bench.protocol.scores import cell_scores, delay_tail, user_scores
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import metered, own_stages
from ofdma_env.traces.contents import TraceWarning

Result = dict[str, Any]
# What an agent may know or do that others do not, and how its row says so.
MARKS = {
    "is_central": "central",
    "observe_gains": "sees all gains",
    "observe_bits": "sees bits",
    "knows_queue_model": "knows queue model",
}
_SHORT_SEEDS = 2**31  # NumPy's legacy seeding takes 32 bits, and Stable-Baselines3 adds a sub-env's number


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    new_agent: Callable[[], Agent]
    optimum: Solution | None  # for the control variate; the agent never sees it
    train_slots: int
    slots: int
    root_seed: int
    index: int
    watched_module: str | None = None  # the user's, if the files that its agent reads are to be noted
    stages: tuple[str, ...] = ()  # the user's own, which a worker has only if it imports them
    checkpoints: tuple[int, ...] = ()  # the last of which is `train_slots`
    slots_per_cell: int = SLOTS_PER_CELL  # the least, of those that run side by side in a score
    shortens_every_seed: bool = False  # or else a built-in learner keeps the one that it had in each release

    def seed(self, purpose: Purpose) -> int:
        return seed_for(purpose, self.root_seed, self.index)

    def learning_seed(self, agent: Agent, stage: int) -> int:
        seed = seed_for(Purpose.TRAINING, self.root_seed, self.index, stage)
        return seed % _SHORT_SEEDS if self.shortens_every_seed or has_own_learn(agent) else seed


@functools.singledispatch
def perform(run: Any) -> Result:
    """A `Run`. Another kind of work for the workers registers here."""
    already_warned = warnings.catch_warnings(action="ignore", category=TraceWarning)
    try:
        with seeded(run.seed(Purpose.TRAINING)), one_thread(), already_warned:
            if run.checkpoints:  # scoring turns an agent's `power_scale`, so it gets copies
                stages = ((copy_of(agent), slots) for agent, slots in training_stages(run))
                return {"checkpoints": [score(driver_for(agent), run) | slots for agent, slots in stages]}
            ((agent, slots),) = training_stages(run)
            return score(driver_for(agent), run) | slots
    except (Exception, SystemExit) as error:
        return failure(error)


def training_stages(run: Run) -> Iterator[tuple[Agent, Result]]:
    """The agent at each checkpoint, or else at the end, with the slots that it took and was given."""
    run.scenario.replace()  # validating rereads a trace that changed since this worker last saw it
    agent = run.new_agent()
    if missing := set(run.stages) - set(own_stages(run.scenario)):
        raise UsageError(f"A worker process does not have the stage {min(missing)}. Score it with workers=1.")
    earlier_slots, counted, spent = int(agent.trained_slots), 0, 0
    for stage, budget in enumerate(run.checkpoints or [run.train_slots]):
        with metered() as meter:
            if budget > spent:
                agent.learn(budget - spent, run.learning_seed(agent, stage))
        counted += meter.slots
        spent = spent + meter.slots if meter.slots else max(spent, budget)  # its envs may be out of sight
        yield agent, {"trained_slots": earlier_slots + counted, "budget_slots": earlier_slots + budget}


def score(driver: Driver, run: Run, calibrates: bool = True) -> Result:
    """It leaves the agent at the `power_scale` that it was scored with."""
    agent, scenario, elasticity = driver.agent, run.scenario, None
    optimum = None if agent.observe_bits else run.optimum
    if calibrates and scenario.power_limit == "mean":
        elasticity = calibrate(
            driver, scenario, run.seed(Purpose.CALIBRATION), run.slots, optimum, run.slots_per_cell
        )
    measured = simulate(
        driver, scenario, run.seed(Purpose.EVALUATION), run.slots, run.slots_per_cell, optimum
    )
    decision_us = decision_time_us(driver, scenario, run.seed(Purpose.CALIBRATION), run.slots)
    return {
        "scores": cell_scores(scenario, measured.tally, measured.slots) | {"decision_us": decision_us},
        "long_run": {"objective_s": measured.objective_s, "power_ratio": measured.power_ratio},
        "power_elasticity": elasticity,
        "power_scale": agent.power_scale,
        **{mark: bool(getattr(agent, mark)) for mark in MARKS},
        **({"observe_bits": False} if scenario.is_nr else {}),  # there every agent does
        "users": user_scores(scenario, measured.tally, measured.slots),
        "delay_tail": delay_tail(measured.tally),
        "curve": [list(map(float, point)) for point in agent.curve],
    }


def failure(error: BaseException) -> Result:
    return {"error": f"{type(error).__name__}: {error}{_users_line(error)}"}


def _users_line(error: BaseException) -> str:
    """The last line that was reached in the first file that we called and that is not ours or Python's."""
    lines = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not (package := frame.f_globals.get("__name__", "").partition(".")[0]).startswith("ofdma_")
        and package not in sys.stdlib_module_names
    ]
    return f" (in {Path(lines[0][0]).name}, line {dict(lines)[lines[0][0]]})" if lines else ""
