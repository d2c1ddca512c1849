"""The search for the formulas' weights, by the evolution strategy CMA-ES with a diagonal covariance.

A generation's candidates run side by side in the same worlds, which are new for each generation.
Where the mean power is limited, two more run the search's centre with lower and higher levels. They show
what power is worth, so that candidates are compared at equal power, and they steer the levels to the budget.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ofdma_agents.baselines.packet_index.formulas import as_actions, terms_of, weighted
from ofdma_agents.core.worlds import keys_of
from ofdma_env import Scenario
from ofdma_env.engine import EPISODE_SLOTS, MAX_BYTES, USER_COLUMNS, Batch, Interface, bytes_needed
from ofdma_env.jit.streams import child_keys

_CANDIDATES, _PROBES = 14, (-0.2, 0.2)  # the latter in log level
_RUNS = _CANDIDATES + len(_PROBES)
_GENERATIONS, _LEAST_RUN_SLOTS, _MOST_WORLDS = 100, 500, 16
# A step of 1 in the search moves a sum by about this much: a log priority, and a log level or a margin.
_STEPS, _MARGIN_STEP_DB = np.array([[0.25], [0.15]]), 0.3
_FULL_STEP_SLOTS = 8000  # a candidate's run that is shorter ranks it mostly by luck, so the steps shrink
_MEASURED_WORLDS = 8  # in fewer, a term may happen to stand still, and would then get steps far too long
_LEAST_SPREAD = 0.1  # a mix of terms that varies less counts as if it varied so much
_ELASTICITIES, _NEWEST_WEIGHT = (0.05, 5.0), 0.2  # of the cost to the power; and in its running mean
_AVERAGED_SHARE = 0.3  # of the generations: the result is the mean of the last centres


class Runs(NamedTuple):
    """The first two have an entry for each candidate. The terms are those of users with packets."""

    objective_s: np.ndarray
    power_ratio: np.ndarray
    mean_terms: np.ndarray
    term_covariance: np.ndarray


class Generation(NamedTuple):
    weights: np.ndarray  # the best guess so far
    slots: int
    objective_s: float
    power_ratio: float


def run_side_by_side(
    scenario: Scenario, interface: Interface, candidates: np.ndarray, keys: np.ndarray, slots: int
) -> Runs:
    """Each candidate for that many slots in the world of each key."""
    batch = Batch(scenario, len(candidates) * len(keys))
    batch.keys[:] = np.tile(keys, len(candidates))
    batch.reset()
    actions, observations = (
        interface.actions(scenario).attach(batch),
        interface.observations(scenario).attach(batch),
    )
    weights, totals = candidates.repeat(batch.count // len(candidates), axis=0), np.zeros((2, batch.count))
    samples = [np.zeros((0, candidates.shape[2]))]
    for slot in range(slots):
        observations.write(batch)
        terms = terms_of(observations.rows)
        actions.apply(as_actions(weighted(terms, weights), scenario.is_nr), (batch.count,), batch)
        if slot % 16 == 15:
            samples.append(terms[observations.rows[..., USER_COLUMNS.index("fill")] > 0])
        batch.advance()
        totals += -batch.outcome.reward - batch.params.power_price * batch.outcome.power, batch.outcome.power
    objective_s, power = totals.reshape(2, len(candidates), -1).mean(axis=2) / slots
    seen = np.concatenate(samples)
    seen = seen if len(seen) else np.zeros((1, seen.shape[1]))
    return Runs(objective_s, power / scenario.power_budget, seen.mean(axis=0), np.cov(seen.T, ddof=0))


def search(
    scenario: Scenario, interface: Interface, start: np.ndarray, slots: int, seed: int
) -> Iterator[Generation]:
    """Runs at most that many slots. The first generation only measures the terms."""
    from cmaes import SepCMA  # slow to import, and a saved agent does not need it

    generations = min(max(slots // (_RUNS * _LEAST_RUN_SLOTS), 2), _GENERATIONS)
    each_slots = slots // (generations * _RUNS)
    worlds = min(
        math.ceil(each_slots / EPISODE_SLOTS),
        _MOST_WORLDS,
        max(MAX_BYTES // bytes_needed(scenario, _RUNS), 1),
    )
    if not each_slots:
        return
    keys = child_keys(keys_of(seed, generations), max(worlds, _MEASURED_WORLDS))
    run_slots = each_slots // worlds

    def run(candidates: list[np.ndarray], own_keys: np.ndarray) -> Runs:
        return run_side_by_side(scenario, interface, np.array(candidates), own_keys, run_slots)

    first = run([start] * (_RUNS * worlds // len(keys[0])), keys[0])
    yield Generation(start, _RUNS * worlds * run_slots, first.objective_s[0], first.power_ratio[0])
    space, step = _Space(scenario, start, first), min(math.sqrt(each_slots / _FULL_STEP_SLOTS), 1.0)
    strategy = SepCMA(np.zeros(space.size), step, population_size=_CANDIDATES, seed=seed % 2**32)
    centres = []
    for generation in range(1, generations):
        points, centre = [strategy.ask() for _ in range(_CANDIDATES)], strategy.mean.copy()
        probes = (space.weights_at(centre, one) for one in _PROBES)
        runs = run([*map(space.weights_at, points), *probes], keys[generation, :worlds])
        strategy.tell(list(zip(points, space.losses(runs, generation), strict=True)))
        centres.append(space.weights_at(strategy.mean))
        recent = centres[-math.ceil(_AVERAGED_SHARE * len(centres)) :]
        probed = (float(values[_CANDIDATES:].mean()) for values in runs[:2])
        yield Generation(np.mean(recent, axis=0), _RUNS * worlds * run_slots, *probed)


class _Space:
    """From a point of the search to weights. Its steps leave the mean of each sum as it was.

    Terms that move together would make narrow valleys, so it steps along uncorrelated mixes of them.
    """

    def __init__(self, scenario: Scenario, start: np.ndarray, first: Runs) -> None:
        self._start, self._mean_terms = start, first.mean_terms
        self._has_price = scenario.power_limit == "mean" and not scenario.is_nr
        variances, axes = np.linalg.eigh(first.term_covariance[1:, 1:])
        self._whitening = axes / np.sqrt(np.maximum(variances, _LEAST_SPREAD**2)) @ axes.T
        self._steps = _STEPS * (first.term_covariance.diagonal() > 1e-8)
        self._steps[1, 0] = _STEPS[1, 0] * (not self._has_price)
        if scenario.is_nr:
            self._steps[1] *= _MARGIN_STEP_DB / _STEPS[1]
        elif scenario.power_limit == "subband":
            self._steps[1] = 0
        self._steps[0, :2] += not self._steps.any() or np.count_nonzero(self._steps) < 2  # it needs two
        self.size, self._log_level, self._elasticity = np.count_nonzero(self._steps), 0.0, 1.0

    def weights_at(self, point: np.ndarray, log_level: float = 0.0) -> np.ndarray:
        changes = np.zeros_like(self._steps)
        changes[self._steps > 0] = self._steps[self._steps > 0] * point
        changes[:, 1:] = changes[:, 1:] @ self._whitening
        changes[:, 0] -= changes[:, 1:] @ self._mean_terms[1:]
        changes[1, 0] += self._log_level + log_level * self._has_price
        return self._start + changes

    def losses(self, runs: Runs, generation: int) -> list[float]:
        """The candidates' log costs at equal power. It also learns from the probes."""
        costs, powers = (np.log(np.maximum(values, 1e-30)) for values in runs[:2])
        if not self._has_price:
            return costs[:_CANDIDATES].tolist()
        if (rise := powers[-1] - powers[-2]) > 0:
            seen = np.clip((costs[-2] - costs[-1]) / rise, *_ELASTICITIES)
            self._elasticity += _NEWEST_WEIGHT * (seen - self._elasticity)
        self._log_level -= max(5 / (5 + generation), 0.15) * np.clip(powers[_CANDIDATES:].mean(), -1, 1)
        return (costs + self._elasticity * powers)[:_CANDIDATES].tolist()
