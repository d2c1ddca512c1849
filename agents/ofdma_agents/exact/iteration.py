"""Policy iteration at a fixed price, and the search for the price that meets the budget.

That search is no job for a library's root finder. Power can jump with the price, and then there is no
root: the answer is a mixture of the two policies on either side, and the test is their duality gap.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ofdma_agents.exact.chain import REPLICATES, Chain, Evaluation

_MOST_SWEEPS, _MOST_PRICES = 40, 60  # only guards: each search settles in a few steps
_PATIENT_SWEEPS = 8  # after these, a sweep that gains nothing means that the local search is cycling
_ROUNDING = 1e-9
_NEGLIGIBLE = 1e-3  # a share of the budget, or of the tolerance, that counts as none

# Until the budget is bracketed, each step aims past it, and further each time that it falls short.
_FIRST_SLOPE = -0.7  # of log power against log price; levels are 1 / price, but queues respond too
_OVERSHOOT, _STEP_GROWTH, _MOST_LOG_STEP = 1.3, 1.5, 4
_LEAST_SHARE = 0.15  # of the bracket that a step cuts off, so that it closes on a jump too

# In tolerances. Cost is flat in the price at the optimum, so these may be wider than the cost's own.
_NEAR_BUDGET, _NEAR_PRICES = 10, 5
_GAP_SHARE = 3  # the search takes a third of the tolerance, and leaves the rest to policy iteration


class Part(NamedTuple):
    """One chain, and how many identical users it stands for."""

    chain: Chain
    copies: int
    gains: np.ndarray


class Point(NamedTuple):
    """The best policy found at one price."""

    price: float
    evaluations: list[Evaluation]  # per part
    objective_s: float
    power: float
    lower_bound_s: float  # no policy has a lower objective + price·power on the sampled channels
    sampling_error_s: float  # the 95% half-width of that cost

    def cost_s(self, price: float) -> float:
        return self.objective_s + price * self.power

    def potentials(self, price: float) -> list[np.ndarray]:
        return [evaluation.potential(price) for evaluation in self.evaluations]


def iterate(
    parts: list[Part],
    price: float,
    potentials: list[np.ndarray],
    tolerance: float,
    on_sweep: Callable[[], None],
) -> Point:
    """Improve and evaluate until the Bellman residual is within `tolerance` of the objective."""
    lower_bound_s, best = -math.inf, None
    for sweep in range(_MOST_SWEEPS):
        evaluations, bound_s, replicates_s = [], 0.0, np.zeros(REPLICATES)
        for part, potential in zip(parts, potentials, strict=True):
            policy = part.chain.improve(potential, price, part.gains)
            evaluations.append(part.chain.evaluate(policy))
            residual_s = part.chain.residual_s(potential, policy)
            bound_s += part.copies * residual_s.mean(axis=1).min()
            replicates_s += part.copies * evaluations[-1].stationary @ residual_s
        on_sweep()
        means = [(evaluation.objective_s, evaluation.power) for evaluation in evaluations]
        objective_s, power = np.array([part.copies for part in parts]) @ means
        error_s = stats.t.ppf(0.975, REPLICATES - 1) * stats.sem(replicates_s)
        point = Point(price, evaluations, objective_s, power, -math.inf, error_s)
        is_stuck = sweep > _PATIENT_SWEEPS and best is not None and point.cost_s(price) >= best.cost_s(price)
        best = point if best is None or point.cost_s(price) <= best.cost_s(price) * (1 + _ROUNDING) else best
        lower_bound_s = max(lower_bound_s, bound_s)
        if best.cost_s(price) - lower_bound_s <= tolerance * best.objective_s or is_stuck:
            break
        potentials = point.potentials(price)
    assert best is not None
    return best._replace(lower_bound_s=lower_bound_s)


class Mixture(NamedTuple):
    """Time shared between two policies. Where power jumps with the price, only that meets the budget."""

    main: Point
    other: Point
    other_share: float

    def mean(self, name: str, part: int | None = None) -> Any:
        """The time average of a field of the two points, or of one part's evaluations."""
        main, other = (getattr(end if part is None else end.evaluations[part], name) for end in self[:2])
        return (1 - self.other_share) * main + self.other_share * other


def meet_budget(
    solve_at: Callable[[float, Point], Point], first: Point, budget: float, tolerance: float
) -> Mixture:
    """Search the price by secants on log power, until two policies lie closely around the budget."""
    point, over, under, slope = first, None, None, _FIRST_SLOPE
    for _ in range(_MOST_PRICES):
        over, under = (point, under) if point.power > budget else (over, point)
        if over is None or under is None:
            excess = math.log(max(point.power / budget, _NEGLIGIBLE))
            is_slack = excess < 0 and point.price * budget < _NEGLIGIBLE * tolerance * point.objective_s
            if abs(excess) < tolerance / _GAP_SHARE or is_slack:
                return Mixture(point, point, 0.0)
            log_step = min(max(-_OVERSHOOT * excess / slope, -_MOST_LOG_STEP), _MOST_LOG_STEP)
            price, slope = point.price * math.exp(log_step), slope / _STEP_GROWTH
        else:
            if _is_tight(over, under, budget, tolerance):
                return _mix(over, under, budget)
            price = _between(over, under, budget)
        point = solve_at(price, point)
    return Mixture(point, point, 0.0) if over is None or under is None else _mix(over, under, budget)


def _mix(over: Point, under: Point, budget: float) -> Mixture:
    over_share = (budget - under.power) / (over.power - under.power)
    return Mixture(over, under, 1 - over_share) if over_share > 0.5 else Mixture(under, over, over_share)


def _is_tight(over: Point, under: Point, budget: float, tolerance: float) -> bool:
    """Whether the duality gap is small and the price is pinned, by the power or across a jump in it."""
    mixture = _mix(over, under, budget)
    objective_s = mixture.mean("objective_s")
    dual_s = max(end.cost_s(end.price) - end.price * budget for end in (over, under))
    is_near_budget = abs(mixture.main.power / budget - 1) < _NEAR_BUDGET * tolerance
    is_at_jump = under.price < over.price * (1 + _NEAR_PRICES * tolerance)
    return (is_near_budget or is_at_jump) and objective_s - dual_s <= tolerance * objective_s / _GAP_SHARE


def _between(over: Point, under: Point, budget: float) -> float:
    share = math.log(over.power / budget) / math.log(over.power / max(under.power, _NEGLIGIBLE * budget))
    return over.price * (under.price / over.price) ** min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE)
