"""Policy iteration at a fixed price, and the search for the price that meets the budget."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ofdma_agents.exact.chain import REPLICATES, Chain, Evaluation

_MOST_SWEEPS = 40
_MOST_PRICES = 60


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
            replicates_s += part.copies * evaluations[-1].law @ residual_s
        on_sweep()
        means = [(evaluation.objective_s, evaluation.power) for evaluation in evaluations]
        objective_s, power = np.array([part.copies for part in parts]) @ means
        error_s = stats.t.ppf(0.975, REPLICATES - 1) * stats.sem(replicates_s)
        point = Point(price, evaluations, objective_s, power, -math.inf, error_s)
        is_stuck = sweep > 8 and best is not None and point.cost_s(price) >= best.cost_s(price)
        best = point if best is None or point.cost_s(price) <= best.cost_s(price) * (1 + 1e-9) else best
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
    point, over, under, slope = first, None, None, -0.7
    for _ in range(_MOST_PRICES):
        over, under = (point, under) if point.power > budget else (over, point)
        if over is None or under is None:
            excess = math.log(max(point.power / budget, 1e-3))
            is_slack = excess < 0 and point.price * budget < 1e-3 * tolerance * point.objective_s
            if abs(excess) < tolerance / 3 or is_slack:
                return Mixture(point, point, 0.0)
            # Overshoot a little, to land on the other side.
            price = point.price * math.exp(min(max(-1.3 * excess / slope, -4), 4))
            slope /= 1.5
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
    is_near_budget = abs(mixture.main.power / budget - 1) < 10 * tolerance
    is_at_jump = under.price < over.price * (1 + 5 * tolerance)
    return (is_near_budget or is_at_jump) and objective_s - dual_s <= tolerance * objective_s / 3


def _between(over: Point, under: Point, budget: float) -> float:
    share = math.log(over.power / budget) / math.log(over.power / max(under.power, 1e-3 * budget))
    return over.price * (under.price / over.price) ** min(max(share, 0.15), 0.85)
