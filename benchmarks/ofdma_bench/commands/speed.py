"""`speed`: steps per second as a ratio to CartPole or another yardstick, in interleaved rounds."""

import functools
import importlib
import importlib.util
import itertools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ofdma_agents import make_agent
from ofdma_agents.core.driver import driver_for
from ofdma_bench.execution.progress import progress_bar
from ofdma_bench.protocol.measure import start_batch
from ofdma_env import load_scenario
from ofdma_env.engine import ACTION_TYPES, EPISODE_SLOTS, PRESETS
from ofdma_env.support.errors import whole_number

ROUND_S = 0.1  # for each case, in turns that are short beside the machine's drift
SCALING_CELLS = [(8, 4, 10), (32, 25, 10), (100, 80, 10), (320, 250, 10), (32, 25, 10_000)]
NR_SCALING_CELLS = [(32, 68), (128, 272)]
MIXED_ENVS, THREADED_ENVS, NETWORK_ENVS = 64, 256, 16
RANDOMIZED_ENVS = 256
_RANGES = {"snr_db": [25, 35], "arrival_rate": [10, 30], "weights": [1, 4], "mean_gain_db": [-6, 0]}
NETWORK_SITES = (3, 7, 19)
_ID, _MIXED_ID, _BATCH = PRESETS["two-users"].env_id, PRESETS["mixed-cell"].env_id, 1024
_PLAIN_MODELS = {"channel": "rayleigh", "link": "shannon", "traffic": "poisson"}
_SINGLE, _VECTOR = "CartPole-v1, gym.make", f"CartPole-v1, gym.make_vec, {_BATCH:,} envs"
# Our ids leave Gymnasium's checker out. It is put back here, so that both sides have the same wrappers.
_make = functools.partial(gym.make, disable_env_checker=False)

_VECTOR_TURNS, _VECTOR_TURN_STEPS = 23, 87  # together 2,001: an episode, and the step that resets it

Stepper = Callable[[int], None]  # runs this many steps


class Case(NamedTuple):
    run: Stepper
    against: str = _SINGLE
    turn_steps: int = EPISODE_SLOTS
    least_turns: int = 1  # a whole episode, so that resets count
    envs: int = 1


def speed(rounds: int = 7, progress: bool = False) -> pd.DataFrame:
    """Time a step of each scenario against one of CartPole, in interleaved rounds.

    Some rows have another yardstick: realistic models against plain ones, two threads against one,
    `randomize` against none, and networks against one cell with as many links.
    Every other case runs on one core.

    Args:
        rounds: How often each case is timed. A round takes about fifteen seconds.
        progress: Whether to show a progress bar.

    Returns:
        A row for each `case`. `ratio` is its speed over that of the row named in `against`: the median
        over the rounds, in which the two take short turns so that a machine's drift cancels.
        `us_per_step` is one env's step in microseconds: that yardstick's median time over the ratio.

    Example:
        >>> from ofdma_bench import speed
        >>> speed(rounds=1).columns.tolist()  # doctest: +SKIP
        ['case', 'us_per_step', 'ratio', 'against']
    """
    whole_number("rounds", rounds)
    with threadpool_limits(1), progress_bar(progress) as bar:
        task = bar.add_task("Timing", total=rounds)
        cases = _single_cases() | _vector_cases() | _network_cases()
        turns = {name: _turns_for_a_round(case) for name, case in cases.items()}
        times = []
        for _ in range(rounds):
            times += [
                (name, case.against, *_step_times_s(case, cases[case.against], turns[name]))
                for name, case in cases.items()
                if name != case.against
            ]
            bar.advance(task)
    timed, rows = pd.DataFrame(times, columns=["case", "against", "own_s", "yardstick_s"]), []
    ratios = (timed.yardstick_s / timed.own_s).groupby(timed.case).median()
    yardstick_us = 1e6 * timed.groupby("against").yardstick_s.median()
    for name, case in cases.items():
        ratio = ratios.get(name, 1.0)
        rows.append((name, yardstick_us[case.against] / ratio, ratio, case.against))
    return pd.DataFrame(rows, columns=["case", "us_per_step", "ratio", "against"])


def _single_cases() -> dict[str, Case]:
    cases = {
        _SINGLE: Case(_env_stepper(gym.make("CartPole-v1"))),
        "two-users, gym.make": Case(_env_stepper(_make(_ID))),
        **{
            f"two-users, action={name}": Case(_env_stepper(_make(_ID, action=name)))
            for name in ACTION_TYPES
            if name != "levels"
        },
        "two-users, observation=dict": Case(_env_stepper(_make(_ID, observation="dict"))),
        "mlwdf in the harness's loop": Case(_harness_stepper("mlwdf"), turn_steps=200_000),
        "online-vi learning in the harness's loop": Case(_learning_stepper("online-vi"), turn_steps=200_000),
    }
    for users, subbands, buffer in SCALING_CELLS:
        env = _make(_ID, users=users, subbands=subbands, buffer=buffer)
        cases[f"{users} users × {subbands} subbands, buffer {buffer:,}"] = Case(_env_stepper(env))
    for name in ("pedestrian", "xr-cell", "mixed-cell", "nr-xr", "nr-files", "nr-mixed"):
        cases[f"{name}, gym.make"] = Case(_env_stepper(_make(PRESETS[name].env_id)))
    for users, subbands in NR_SCALING_CELLS:
        env = _make(PRESETS["nr-xr"].env_id, users=users, subbands=subbands)
        cases[f"nr-xr with {users} users × {subbands} subbands"] = Case(_env_stepper(env))
    if importlib.util.find_spec("mobile_env"):
        importlib.import_module("mobile_env")
        cases["mobile-env, small"] = Case(_env_stepper(gym.make("mobile-small-central-v0")), turn_steps=100)
    return cases


def _vector_cases() -> dict[str, Case]:
    plain = f"mixed-cell with plain models, {MIXED_ENVS} envs"
    one_thread = f"mixed-cell, {THREADED_ENVS} envs, one thread"
    fixed = f"two-users, {RANDOMIZED_ENVS} envs"
    return {
        _VECTOR: _vector_case("CartPole-v1", _BATCH, _VECTOR),
        f"two-users, gym.make_vec, {_BATCH:,} envs": _vector_case(_ID, _BATCH, _VECTOR),
        plain: _vector_case(_MIXED_ID, MIXED_ENVS, plain, **_PLAIN_MODELS),
        f"mixed-cell, {MIXED_ENVS} envs": _vector_case(_MIXED_ID, MIXED_ENVS, plain),
        one_thread: _threaded_case(1, one_thread),
        f"mixed-cell, {THREADED_ENVS} envs, two threads": _threaded_case(2, one_thread),
        fixed: _vector_case(_ID, RANDOMIZED_ENVS, fixed),
        f"{fixed}, four fields randomized": _vector_case(_ID, RANDOMIZED_ENVS, fixed, randomize=_RANGES),
    }


def _network_cases() -> dict[str, Case]:
    """The yardstick has the models, the links and the packets of seven-cells."""
    network, network_id = load_scenario("seven-cells"), PRESETS["seven-cells"].env_id
    rate = network.own("arrival_rate", 0) / network.sites
    twin = network.replace(sites=1, users=network.links // network.subbands, arrival_rate=rate)
    one = f"one cell with {twin.links:,} links"
    many = f"{one}, {NETWORK_ENVS} envs"
    cases = {one: Case(_env_stepper(_make(_ID, scenario=twin)), one)}
    for sites in NETWORK_SITES:
        name = f"{sites} sites with {network.replace(sites=sites).links:,} links"
        cases[name] = Case(_env_stepper(_make(network_id, sites=sites)), one)
    return cases | {
        many: _vector_case(_ID, NETWORK_ENVS, many, scenario=twin),
        f"seven-cells, {NETWORK_ENVS} envs": _vector_case(network_id, NETWORK_ENVS, many),
    }


def _threaded_case(threads: int, against: str) -> Case:
    """A turn is a whole episode: in short ones, much would be drawn ahead on the other case's time."""
    case = _vector_case(_MIXED_ID, THREADED_ENVS, against, threads=threads)
    return case._replace(turn_steps=_VECTOR_TURNS * _VECTOR_TURN_STEPS, least_turns=1)


def _drawn_actions(env: Any) -> Any:
    env.action_space.seed(0)
    env.reset(seed=0)
    return itertools.cycle([env.action_space.sample() for _ in range(257)])  # too many to predict branches by


def _env_stepper(env: gym.Env) -> Stepper:
    actions = _drawn_actions(env)

    def run(steps: int) -> None:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def _vector_case(env_id: str, envs: int, against: str, **keywords: Any) -> Case:
    env = gym.make_vec(env_id, envs, "vector_entry_point", **keywords)
    actions = _drawn_actions(env)

    def run(steps: int) -> None:
        for action in itertools.islice(actions, steps):
            env.step(action)

    return Case(run, against, _VECTOR_TURN_STEPS, _VECTOR_TURNS, envs)


def _harness_stepper(name: str) -> Stepper:
    agent = make_agent(name)
    batch = start_batch(agent.scenario, 0, 1, tally_from_slot=0)
    return lambda steps: driver_for(agent).play(batch, steps)


def _learning_stepper(name: str) -> Stepper:
    agent = make_agent(name)
    return lambda steps: agent.learn(steps, seed=agent.trained_slots)


def _turn_s(case: Case) -> float:
    start = time.perf_counter()
    case.run(case.turn_steps)
    return time.perf_counter() - start


def _step_times_s(case: Case, yardstick: Case, turns: int) -> np.ndarray:
    """The mean time of one env's step in each of the two, which take turns."""
    turn_s = np.mean([(_turn_s(case), _turn_s(yardstick)) for _ in range(turns)], axis=0)
    return turn_s / [one.turn_steps * one.envs for one in (case, yardstick)]


def _turns_for_a_round(case: Case) -> int:
    for _ in range(2):  # the first time compiles
        least_s = sum(_turn_s(case) for _ in range(case.least_turns))
    return case.least_turns * math.ceil(ROUND_S / least_s)
