"""`lower_bound`: a cost that no scheduler beats, not even one that knows the future."""

import contextlib
import json
import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ofdma_agents.bound.market import Market, Round
from ofdma_agents.bound.scope import obstacle
from ofdma_agents.bound.worlds import check_size, look_back
from ofdma_agents.core.intervals import mean_and_interval
from ofdma_agents.core.scenarios import one_scenario_of
from ofdma_agents.core.worlds import Worlds
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import trace_digests, with_part
from ofdma_env.jit.cache import entry_path, read_entry, source_digest, write_entry
from ofdma_env.support.errors import whole_number

ROUNDS, MOST_ROUNDS = 50, 10_000
_DEFAULT_SLOTS, _MOST_DEFAULT_GAINS = 200_000, 200_000_000
# Longer worlds lose less at their ends, and more of them narrow the interval. So both grow with the slots.
_SLOTS_PER_WORLD_SQUARED, _WARMUPS_PER_WORLD = 20, 5
_MOST_SHED_SHARE = 0.005  # past it, bounds were a half or a third of what a scheduler can reach
_PACKAGES = "ofdma_env", "ofdma_agents"
source_digest(*_PACKAGES)  # now, while the files are those being imported


@dataclass(frozen=True)
class Bound:
    """What `lower_bound` returns.

    Attributes:
        bound_s: No scheduler that keeps the power budget has a lower mean objective in those worlds.
            It is NaN if it is too loose to mean anything.
        bound_s_ci: The half-width of its 95% interval over the worlds.
        power_price: The mean price of power that gave it. A scheduler that spends more than the budget
            can undercut the bound by at most this times the excess.
        slots: How many slots the worlds have in all.
        rounds: How many rounds the search for the bound's prices took.
        why_loose: Why there is no number, or None if there is one.

    Example:
        >>> from ofdma_agents import lower_bound
        >>> lower_bound("xr-cell", slots=2_000, rounds=5).rounds
        5
    """

    bound_s: float
    bound_s_ci: float
    power_price: float
    slots: int
    rounds: int
    why_loose: str | None = None


def lower_bound(
    scenario: Any = "xr-cell",
    *,
    slots: int | None = None,
    seed: int = 0,
    rounds: int = ROUNDS,
    progress: Callable[[Bound], None] = lambda so_far: None,
) -> Bound:
    """A mean cost, without its power term, that no scheduler beats within the power budget.

    It holds for every agent, those that see the queued bits too, in one cell with any channel, traffic and
    limit on power. It raises `UsageError` for a network and for the 5G link. Where it is too loose to mean
    anything, it warns and gives NaN. Results are cached on disk. docs/solver.md has the argument.

    Args:
        scenario: A name, a file, a `Scenario` or an env. Of a split trace, the test part counts.
        slots: How many slots to look at in all. They are split over several worlds, each a draw of all
            gains and packets. Default: 200,000, and fewer past 1,000 users × subbands.
        seed: Picks the worlds.
        rounds: How many rounds the search for the bound's prices takes. Any number gives a true bound, and
            more a higher one.
        progress: Called after each round with the `Bound` so far, which is true as well.

    Example:
        >>> from ofdma_agents import lower_bound
        >>> 0.03 < lower_bound("xr-cell", slots=5_000, rounds=20).bound_s < 0.04
        True
    """
    cell = with_part(one_scenario_of(scenario, "bound"), "test")
    default = min(_DEFAULT_SLOTS, _MOST_DEFAULT_GAINS // cell.links)
    total = default if slots is None else whole_number("slots", slots)
    if whole_number("rounds", rounds) > MOST_ROUNDS:
        raise UsageError(f"rounds: the limit is {MOST_ROUNDS:,}, not {rounds:,}.")
    count = max(math.isqrt(total // _SLOTS_PER_WORLD_SQUARED), 1)
    each = -(-total // count)
    worlds = Worlds(whole_number("seed", seed, least=0), count, each // _WARMUPS_PER_WORLD, each)
    bound = bound_in(cell, worlds, int(rounds), progress)
    if bound.why_loose:
        warnings.warn(bound.why_loose, stacklevel=2)
    return bound


def check_boundable(scenario: Scenario, worlds: Worlds) -> None:
    if reason := obstacle(scenario):
        raise UsageError(reason)
    check_size(scenario, worlds)


def bound_in(
    scenario: Scenario,
    worlds: Worlds,
    rounds: int = ROUNDS,
    progress: Callable[[Bound], None] = lambda _: None,
) -> Bound:
    check_boundable(scenario, worlds)
    entry = _cache_entry(scenario, worlds, rounds)
    if content := read_entry(entry):
        return Bound(**json.loads(content))
    best = None
    for done, latest in enumerate(Market(scenario, look_back(scenario, worlds)).rounds(rounds), 1):
        best = latest if best is None or latest.bounds_s.mean() > best.bounds_s.mean() else best
        progress(bound := _as_bound(best, worlds, done))
    if entry == _cache_entry(scenario, worlds, rounds):  # and no trace has changed meanwhile
        write_entry(entry, json.dumps(asdict(bound)).encode())
    return bound


def _as_bound(best: Round, worlds: Worlds, rounds: int) -> Bound:
    why_loose = _why_loose(best)
    figures = (math.nan, math.nan) if why_loose else mean_and_interval(best.bounds_s)
    return Bound(*figures, best.power_price, worlds.count * worlds.slots, rounds, why_loose)


def _why_loose(best: Round) -> str | None:
    start = "The bound is too loose to mean anything here"
    if best.shed_share > _MOST_SHED_SHARE:
        return (
            f"{start}: it may drop any packet on arrival, and finds that cheaper for {best.shed_share:.1%} "
            "of the bits. A higher drop_penalty_s, deadlines or a lighter load would tighten it, and in a "
            "short run so may more slots."
        )
    if best.bounds_s.mean() <= 0:
        return f"{start}: it is not above 0. Take more rounds, or more slots."
    return None


def _cache_entry(scenario: Scenario, worlds: Worlds, rounds: int) -> Path | None:
    """There is none with a user's own model object, which may have changed unseen."""
    with contextlib.suppress(UsageError):
        text = scenario.model_copy(update={"power_price": None}).to_json()
        return entry_path("bounds", _PACKAGES, (text, trace_digests(scenario), tuple(worlds), rounds))
    return None
