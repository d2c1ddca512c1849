"""Wherever a call is cut short, the env goes on correctly or asks for a reset. So does learning."""

import contextlib
import functools
import itertools
import signal
import sys
import threading
import time
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from helpers import ID, assert_same, trajectory

import ofdma_env
from ofdma_agents import make_agent
from ofdma_env.simulator import world
from ofdma_env.support.errors import UsageError

# Wide enough for a block of a few slots, with a model of each kind, so that most steps do more than a slot.
CELL = {
    "users": 4,
    "subbands": 1024,
    "arrival_rate": 60,
    "traffic": ["poisson", "on-off"] * 2,
    "observe_bits": True,
}
STEPS = 40
ENVS = {
    "single": lambda: gym.make(ID, **CELL),
    "taps and stale CSI": lambda: gym.make(ID, channel="epa", csi_delay_slots=1, **CELL),
    "vector": lambda: gym.make_vec(ID, 3, max_episode_steps=19, **CELL),
    "threads": lambda: gym.make_vec(
        ID, 3, max_episode_steps=19, threads=4, autoreset_mode="SameStep", **CELL
    ),
}


def is_same(left, right):
    try:
        assert_same(left, right)
    except (AssertionError, ValueError):
        return False
    return True


@contextlib.contextmanager
def interrupt_after(delay_s):
    """As Ctrl-C does it: by a signal, between any two of Python's instructions."""
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, max(delay_s, 1e-6))
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


@contextlib.contextmanager
def interrupt_at_line(number):
    lines = itertools.count()

    def trace(frame, event, argument):
        if event == "line" and next(lines) == number:
            raise KeyboardInterrupt
        return trace if frame.f_code.co_filename.startswith(ofdma_env.__path__[0]) else None

    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(None)


class Trials:
    def __init__(self, make):
        self.env, self.outcomes = make(), Counter()
        self.action = np.zeros(self.env.action_space.shape, np.float32)
        self.expected = trajectory(make(), [self.action] * (STEPS + 2), seed=0)
        start = time.perf_counter()
        trajectory(self.env, [self.action] * STEPS, seed=0)
        self.duration_s = time.perf_counter() - start

    def run(self, interrupt, steps=STEPS):
        """Whether the interrupt came. The call that it cut may have happened or not, but not by half."""
        self.env.reset(seed=0)
        seen = []
        try:
            with interrupt:
                seen.append(self.env.reset(seed=0))
                for _ in range(steps):
                    seen.append(self.env.step(self.action))
            return False
        except KeyboardInterrupt:
            assert_same(seen[-1:], self.expected[: len(seen)][-1:])
        try:
            following = self.env.step(self.action)
        except ResetNeeded:
            self.outcomes["asks for a reset"] += 1
            assert_same(trajectory(self.env, [self.action] * 3, seed=0), self.expected[:4])
        else:
            self.outcomes["goes on"] += 1
            assert any(is_same(following, one) for one in self.expected[len(seen) : len(seen) + 2])
        return True


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ENVS)
def test_a_thousand_interrupts_at_random_moments(name):
    trials, rng = Trials(ENVS[name]), np.random.default_rng(0)
    while trials.outcomes.total() < 1000 / len(ENVS):
        trials.run(interrupt_after(rng.random() * trials.duration_s))


@pytest.mark.parametrize("vectorised", [False, True])
def test_an_interrupt_at_every_line_of_a_reset_a_step_and_a_new_block(vectorised, monkeypatch):
    monkeypatch.setattr(world, "_MOST_SLOTS", 2)
    make = functools.partial(gym.make_vec, num_envs=1, max_episode_steps=1) if vectorised else gym.make
    trials = Trials(lambda: make(ID, users=1, subbands=4, arrival_rate=5e3))
    for line in itertools.count():
        if not trials.run(interrupt_at_line(line), steps=2):
            break
    assert min(trials.outcomes["goes on"], trials.outcomes["asks for a reset"]) > 10


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_interrupted_learning_counts_just_what_it_learned():
    rng = np.random.default_rng(0)
    make_agent("decomposed-vi").learn(1)
    for _ in range(60):
        agent, twin = make_agent("decomposed-vi"), make_agent("decomposed-vi")
        # Python itself drops an interrupt that comes during a finaliser, so the length is bounded.
        with contextlib.suppress(KeyboardInterrupt), interrupt_after(rng.random() * 0.005):
            agent.learn(10**6, seed=1)
        twin.learn(agent.trained_slots, seed=1)
        assert_same([agent.potential, agent.power_price], [twin.potential, twin.power_price])


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_deep_agent_learns_on_after_an_interrupt():
    agent, rng = make_agent("ppo", num_envs=8, n_steps=8, batch_size=16), np.random.default_rng(0)
    for _ in range(15):
        with contextlib.suppress(KeyboardInterrupt), interrupt_after(rng.random() * 0.1):
            agent.learn(6400)
        before = agent.trained_slots
        agent.learn(64)
        assert agent.trained_slots == before + 64 and np.isfinite(agent.act(np.zeros(12, np.float32))).all()


@pytest.mark.long
def test_an_interrupt_while_compiling_leaves_the_compiler_usable(python, tmp_path):
    code = f"""
import signal, gymnasium as gym
env, interrupts = gym.make("ofdma_env:{ID}"), 0
signal.signal(signal.SIGALRM, signal.default_int_handler)
while True:
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        env.reset(seed=0)
        reward = env.step([0, 0])[1]
        signal.setitimer(signal.ITIMER_REAL, 0)
        break
    except KeyboardInterrupt:
        interrupts += 1
print(reward, interrupts > 0)"""
    env = gym.make(ID)
    expected = trajectory(env, [[0, 0]], seed=0)[1][1]
    assert python("-c", code, env={"OFDMA_CACHE_DIR": str(tmp_path)}).stdout.split() == [
        str(expected),
        "True",
    ]


def test_two_threads_on_one_env_take_turns():
    env, arrived = gym.make(ID, **CELL).unwrapped, []

    def work():
        arrived.extend(env.step(np.zeros(4))[4]["arrived"] for _ in range(300))

    env.reset(seed=0)
    threads = [threading.Thread(target=work) for _ in range(3)]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    alone = trajectory(gym.make(ID, **CELL), [np.zeros(4)] * 900, seed=0)[1:]
    assert_same(sum(arrived), sum(step[4]["arrived"] for step in alone))


def test_threads_can_start_the_first_envs_of_a_process_at_once(python, tmp_path):
    code = """
import threading
from concurrent.futures import ThreadPoolExecutor
from ofdma_env import DownlinkEnv
from ofdma_env.jit import kernels
barrier, address = threading.Barrier(8), kernels.entry_address
def together(*arguments):  # so they reach the compiler at once
    barrier.wait()
    kernels.entry_address = address
    return address(*arguments)
kernels.entry_address = together
print(len(list(ThreadPoolExecutor(8).map(DownlinkEnv.reset, [DownlinkEnv() for _ in range(8)]))))"""
    assert python("-c", code, env={"OFDMA_CACHE_DIR": str(tmp_path)}).stdout == "8\n"


@pytest.mark.parametrize("threads", [2, 4])
def test_a_child_that_is_forked_during_a_draw_steps_on(python, threads):
    code = f"""
import os, signal, time, gymnasium as gym, numpy as np

class Slow:
    def reset(self, scenario, rng):
        self.rng = rng

    def draw(self, slots):
        time.sleep(0.05)
        return self.rng.exponential(size=(slots, 2, 1024))

envs = gym.make_vec("ofdma_env:{ID}", 4, threads={threads}, channel=Slow(), subbands=1024)
envs.reset(seed=0)
for _ in range(49):  # the block after this one needs a new chunk of gains
    envs.step(np.zeros((4, 2)))
time.sleep(0.02)
if os.fork():
    assert os.wait()[1] == 0
signal.alarm(30)
print(sum(envs.step(np.zeros((4, 2)))[1] for _ in range(40)), flush=True)"""
    child, parent = python("-c", code).stdout.splitlines()
    assert child == parent


def test_an_env_recovers_from_an_error_in_its_very_first_reset():
    env = gym.make(ID)
    with pytest.raises(UsageError):
        env.reset(seed=-1)
    assert_same(trajectory(env, [[0, 0]] * 3, seed=0), trajectory(gym.make(ID), [[0, 0]] * 3, seed=0))
