"""A pin is the outcome of a very short run. While a published row's pins hold, no change has moved it."""

import functools
import hashlib
import json
import math
import warnings
from dataclasses import replace
from typing import Any

from tables import ROOT

from ofdma_agents.baselines.packet_index.agent import PacketIndex
from ofdma_agents.baselines.tuned_rule import TunedRule
from ofdma_agents.core.driver import driver_for
from ofdma_bench import compare
from ofdma_bench.inputs.agent_specs import read_spec
from ofdma_bench.protocol.measure import simulate
from ofdma_bench.storage.fingerprint import code_digest
from ofdma_env import UsageError, load_scenario

Pin = dict[str, Any]
PROTOCOL_AGENT = "rt-spd"  # it learns, is quick, and fits every scenario
_SHORTENING, _SCORED_SLOTS, _TOLERANCE = 100, 300, 2e-3
_DEPLOYED_SLOTS = 5000  # which a hundred drops share
# A few updates, after which the rounding of one processor has not yet parted from another's.
_DEEP_SLOTS, _DEEP_OPTIONS = 256, {"num_envs": 8, "n_steps": 8, "batch_size": 64}
# Nine trials along the axes, or one generation. Later steps differ with the processor's linear algebra.
_SEARCH_SLOTS = 18_000


@functools.cache
def agent_pin(name: str, label: str) -> Pin:
    """How an agent learns and acts. `settings` has its defaults, as some show only in a long training."""
    spec, scenario = read_spec(label), load_scenario(name)
    try:
        agent: Any = spec.build(scenario)
    except UsageError:
        return {}
    settings = digest([dict(agent.settings), agent.default_train_slots])
    slots = agent.default_train_slots // _SHORTENING
    if spec.kind == "deep RL":
        short = {option: value for option, value in _DEEP_OPTIONS.items() if option in agent.options}
        agent, slots = replace(spec, options=spec.options | short).build(scenario), _DEEP_SLOTS
    if slots:
        agent.learn(_SEARCH_SLOTS if isinstance(agent, TunedRule | PacketIndex) else slots, seed=0)
    if isinstance(agent, TunedRule):
        agent.tables.exponents[:] += 0.1  # so that every term counts
    run = simulate(driver_for(agent), scenario, 0, short_slots(name))
    return {"settings": settings, **rounded(objective_s=run.objective_s, power_ratio=run.power_ratio)}


@functools.cache
def protocol_pin(name: str, bound: bool = False) -> Pin:
    """What `compare` adds to an agent: its seeds, calibration, corrections and columns."""
    size: dict[str, Any] = {"train_slots": _SCORED_SLOTS, "slots": short_slots(name), "seeds": 1}
    with warnings.catch_warnings(action="ignore"):  # that the run is short
        row = compare(PROTOCOL_AGENT, name, bound=bound, workers=1, **size).iloc[0]
    scores = row[["cost_s", "power_scale", *["bound_s"] * bound]]
    return {"columns": digest(sorted(row.index)), **rounded(**scores)}


def code_pin(*patterns: str) -> str:
    """For code that no short run covers. Comments, docstrings and layout do not count."""
    found = [sorted(ROOT.glob(pattern)) for pattern in patterns]
    if not all(found):
        raise FileNotFoundError(patterns[found.index([])])
    return digest([code_digest(path) for paths in found for path in paths])


def short_slots(name: str) -> int:
    return _DEPLOYED_SLOTS if load_scenario(name).deployment else _SCORED_SLOTS


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def rounded(**numbers: float) -> Pin:
    return {name: float(f"{number:.6g}") for name, number in numbers.items()}


def agree(now: Any, then: Any) -> bool:
    """Numbers may differ as much as they do from one processor to another."""
    if isinstance(now, dict) and isinstance(then, dict):
        return now.keys() == then.keys() and all(agree(now[key], then[key]) for key in now)
    if isinstance(now, float) and isinstance(then, float):
        return math.isclose(now, then, rel_tol=_TOLERANCE)
    return bool(now == then)
