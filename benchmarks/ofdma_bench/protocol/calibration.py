"""Find the `power_scale` at which a frozen agent spends the budget, or a lower one that serves it better.

Every trial of one length replays the same world, so power and cost are smooth functions of the factor.
A library's root finder would need a bracket and several more trials, each as long as the evaluation, and
would not stop where an agent's power levels off below the budget.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ofdma_agents import Solution
from ofdma_agents.core.driver import Driver
from ofdma_bench.protocol.measure import SLOTS_PER_CELL, Measurement, simulate
from ofdma_env import Scenario

BUDGET_TOLERANCE = 0.02  # a mean power this near the budget counts as meeting it
_MOST_LOG_SCALE = math.log(1e6)  # ±60 dB: an agent further off than that cannot be scaled to the budget
_MOST_LOG_STEP = math.log(30)  # a flat stretch would send a secant to the end of that range
_MOST_ROUNDS, _MOST_PROBES = 12, 3  # five such steps cross the range, and the rest close in
_SLOPES = (0.05, 5)  # of log power against log scale; a secant outside is noise or a jump
_NEAR = 0.05  # in log power: from here a straight line leads to the budget
_PROBE = 0.1  # in log power: far enough for the cost's slope to stand out from the noise
_LEAST_RESPONSE = 0.25  # a slope well below those of water-filling and of equal power, 0.5 to 1
_MOST_HALVINGS, _CLEARLY = 10, 0.01  # 30 dB; and in log cost
_ROUGH_SLOTS_PER_CELL = 1500  # a tenth of a long run's, so that a rough trial still fills a batch
_ROUGH_SHORTENING = 16  # so a whole rough search costs less than one long trial
_SHARP_SHORTENING = 8  # the control variate needs far fewer slots for the same error


class _Trial(NamedTuple):
    """All three are logarithms, and power is in budgets."""

    scale: float
    power: float
    objective: float


class _Trials:
    """Runs of one length, by their log scale."""

    def __init__(self, driver: Driver, measure: Callable[[], Measurement]) -> None:
        self._driver, self._measure = driver, measure
        self.done: dict[float, _Trial] = {}

    def at(self, log_scale: float) -> _Trial:
        if log_scale not in self.done:
            self._driver.agent.power_scale = math.exp(log_scale)
            run = self._measure()
            logs = (math.log(max(mean, 1e-300)) for mean in (run.power_ratio, run.objective_s))
            self.done[log_scale] = _Trial(log_scale, *logs)
        return self.done[log_scale]


def calibrate(
    driver: Driver,
    scenario: Scenario,
    seed: int,
    slots: int,
    optimum: Solution | None = None,
    least_per_cell: int = SLOTS_PER_CELL,
) -> float | None:
    """Set the agent's `power_scale` for an evaluation of `slots` slots: short runs first, then long ones.

    Returns the percent by which the cost falls for 1% more power, or None if the agent is left off
    the budget: it cannot reach it, or does better below it.
    """
    # An agent's power can drift for thousands of slots, so these cells are as long as the evaluation's.
    slots_per_cell = slots // max(slots // least_per_cell, 1)
    long_slots = max(slots // _SHARP_SHORTENING, slots_per_cell) if optimum else slots
    rough_slots = max(long_slots // _ROUGH_SHORTENING, min(slots // 4 + 1, _ROUGH_SLOTS_PER_CELL))
    rough = _Trials(
        driver, lambda: simulate(driver, scenario, seed, rough_slots, _ROUGH_SLOTS_PER_CELL, optimum)
    )
    long = _Trials(driver, lambda: simulate(driver, scenario, seed, long_slots, least_per_cell, optimum))
    own = math.log(driver.agent.power_scale)
    if not driver.has_levels and _response(rough, own) < _LEAST_RESPONSE:
        # Either the policy undoes a factor that it sees, or it is at the top rate and nothing helps.
        rough.done.clear()
        driver.shows_power_scale = False
        driver.shows_power_scale = _response(rough, own) < 2 * _LEAST_RESPONSE
        rough.done.clear()

    _, start, slope = _search(rough, own, slope=1.0, tolerance=_NEAR / 5)
    last, _, slope = _search(long, start, slope, tolerance=_NEAR)
    best, elasticity = _at_budget(long, last, slope)
    if (
        best.scale > own
        and (unscaled := long.at(own)).power < -BUDGET_TOLERANCE
        and unscaled.objective <= best.objective
    ):
        best, elasticity = unscaled, None
    if scenario.has_interference and (lower := _best_below(long, best)) is not best:
        best, elasticity = lower, None
    driver.agent.power_scale = math.exp(best.scale)
    return elasticity


def _best_below(trials: _Trials, best: _Trial) -> _Trial:
    """Where sites interfere, less power can cost less. Halve the factor until that clearly costs more."""
    start = best
    for halvings in range(1, _MOST_HALVINGS + 1):
        trial = trials.at(start.scale - halvings * math.log(2))
        if trial.objective > best.objective + _CLEARLY:
            break
        if trial.objective < best.objective and trial.power < -BUDGET_TOLERANCE:
            best = trial
    return best


def _response(trials: _Trials, log_scale: float) -> float:
    """The slope of log power, over a doubling or halving of the factor toward the budget."""
    here = trials.at(log_scale)
    step = math.copysign(math.log(2), -here.power)
    return (trials.at(log_scale + step).power - here.power) / step


def _search(trials: _Trials, log_scale: float, slope: float, tolerance: float) -> tuple[_Trial, float, float]:
    """Secant steps toward the budget, in a bracket. Returns the last trial, next scale and slope."""
    low, high, previous = -_MOST_LOG_SCALE, _MOST_LOG_SCALE, None
    for _ in range(_MOST_ROUNDS):
        trial = trials.at(log_scale)
        if previous is not None:
            distance = trial.scale - previous.scale
            if trial.power == previous.power and not 0 < abs(distance) < 1:
                break  # silent, or at the cap or the top rate: more scale buys nothing
            if abs(distance) > _NEAR:
                slope = min(max((trial.power - previous.power) / distance, _SLOPES[0]), _SLOPES[1])
        previous = trial
        low, high = (low, log_scale) if trial.power > 0 else (log_scale, high)
        log_scale -= min(max(trial.power / slope, -_MOST_LOG_STEP), _MOST_LOG_STEP)
        if not low <= log_scale <= high:
            log_scale = (low + high) / 2
        if abs(trial.power) < tolerance * min(slope, 1):
            break
    return trial, log_scale, slope


def _at_budget(trials: _Trials, last: _Trial, slope: float) -> tuple[_Trial, float | None]:
    """The point on the budget and the cost's elasticity there, from one more trial on the other side.

    Where power levels off or jumps before the budget, the cheapest trial within it, or the most frugal.
    """
    toward_budget, step = math.copysign(1, -last.power), min(_PROBE / slope, 1)
    for _ in range(_MOST_PROBES if abs(last.power) < _NEAR else 0):
        other = trials.at(last.scale + toward_budget * step)
        rise = other.power - last.power
        if _PROBE / 3 < toward_budget * rise < 3 * _PROBE:
            share = -last.power / rise
            between = _Trial(*(one + share * (two - one) for one, two in zip(last, other, strict=True)))
            return between, max((last.objective - other.objective) / rise, 0.0)
        step *= 1 / 3 if toward_budget * rise > _PROBE else 3
    return min(
        trials.done.values(), key=lambda trial: (max(trial.power, BUDGET_TOLERANCE / 2), trial.objective)
    ), None
