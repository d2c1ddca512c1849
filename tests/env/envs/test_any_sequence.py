"""Any sequence of steps, partial resets, copies, bad actions and failing models, against single envs."""

import contextlib
import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from helpers import ID, assert_same
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from ofdma_env.support.errors import UsageError

COUNT = 3
FAILING = set()
OPTIONS = st.sampled_from([{}, {}, {"snr_db": 20}, {"buffer": 5, "weights": [1, 3]}])


class Fault(Exception):
    pass


class Fading:
    def __init__(self, name):
        self.name = name

    def reset(self, scenario, rng):
        self.fail("channel reset")
        self.rng, self.shape = rng, (scenario.users, scenario.subbands)

    def draw(self, slots):
        gains = self.rng.exponential(size=(slots, *self.shape))
        self.fail("channel draw")
        return gains[:1] if (self.name, "bad gains") in FAILING else gains

    def fail(self, place):
        if (self.name, place) in FAILING:
            raise Fault


class Bursts(Fading):
    def reset(self, scenario, user, rng):
        self.rng = rng

    def draw(self, start_s, end_s):
        self.fail("traffic draw")
        return self.rng.uniform(start_s, end_s, 400), 1e6


def read_only_copy(env):
    """As Ray and joblib hand arrays to a worker."""
    buffers = []
    content = pickle.dumps(env, 5, buffer_callback=buffers.append)
    return pickle.loads(content, buffers=[bytes(buffer.raw()) for buffer in buffers])


class Machine(RuleBasedStateMachine):
    @initialize(threads=st.sampled_from([1, 2, 4]), action=st.sampled_from(["levels", "assignment", "raw"]))
    def make(self, threads, action):
        def keywords(name):
            # So many subbands that a block has 21 slots, and a chunk of gains 64.
            cell = {"subbands": 1024, "buffer": 3, "deadline_s": 0.03, "csi_delay_slots": 1, "action": action}
            return cell | {
                "channel": Fading(name),
                "traffic": [Bursts(name), "poisson"],
                "max_episode_steps": -1,
            }

        FAILING.clear()
        self.envs = gym.make_vec(ID, COUNT, threads=threads, **keywords("tested"))
        self.singles = gym.make_vec(ID, COUNT, "sync", **keywords("reference"))
        self.envs.action_space.seed(0)
        self.is_whole, self.draws_ahead, self.may_fail_late = False, threads > 1, False

    def both(self, call):
        try:
            ours = call(self.envs)
        except (Fault, UsageError):
            assert FAILING or self.may_fail_late
            self.is_whole = False
        else:
            assert_same(ours, call(self.singles))
            self.is_whole = True

    @rule(seed=st.integers(0, 9), options=OPTIONS)
    def reset(self, seed, options=None):
        self.may_fail_late = False
        self.both(lambda envs: envs.reset(seed=seed, options=options))

    @rule(
        mask=st.lists(st.booleans(), min_size=COUNT, max_size=COUNT).filter(lambda one: 0 < sum(one) < COUNT),
        options=OPTIONS,
    )
    def reset_some(self, mask, options):
        with contextlib.nullcontext() if self.is_whole else pytest.raises(ResetNeeded):
            self.both(lambda envs: envs.reset(options=options | {"reset_mask": np.array(mask)}))

    @rule(steps=st.sampled_from([1, 5, 25, 70]))
    def step(self, steps):
        action = self.envs.action_space.sample()
        with contextlib.nullcontext() if self.is_whole else pytest.raises(ResetNeeded):
            for _ in range(steps):
                self.both(lambda envs: envs.step(action))
                if not self.is_whole:
                    break

    @precondition(lambda self: self.is_whole)
    @rule(
        spoil=st.sampled_from(
            [lambda action: action * np.nan, lambda action: action[1:], lambda action: "up"]
        )
    )
    def step_badly(self, spoil):
        with pytest.raises(UsageError):
            self.envs.step(spoil(self.envs.action_space.sample()))

    @rule(clone=st.sampled_from([copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env)), read_only_copy]))
    def go_on_in_a_copy(self, clone):
        self.envs = clone(self.envs)

    @rule(
        place=st.sampled_from(["channel reset", "channel draw", "bad gains", "traffic draw"]),
        steps=st.booleans(),
    )
    def let_a_model_fail(self, place, steps):
        FAILING.add(("tested", place))
        self.step(70) if steps else self.reset(0)
        FAILING.clear()
        self.may_fail_late |= self.draws_ahead and steps  # on reaching a block that was drawn ahead

    @rule(price=st.sampled_from([0, 1e-5, np.float32(0.5)]))
    def set_the_price(self, price):
        for env in (self.envs, *self.singles.envs):
            env.unwrapped.power_price = price


TestAnySequence = Machine.TestCase
TestAnySequence.settings = settings(max_examples=25, stateful_step_count=20)
