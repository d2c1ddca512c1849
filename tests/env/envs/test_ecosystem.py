"""Gymnasium's and Stable-Baselines3's contracts, and faults that users of other environments report."""

import copy
import functools
import pickle
import warnings
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from helpers import CELLS, ID, NETWORK_ID, assert_same, random_actions, trajectory, without_resets
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker as sb3_checker
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from ofdma_env import DownlinkVectorEnv, UsageError, parallel_env
from ofdma_env.envs.actions import ACTION_TYPES
from ofdma_env.envs.observations import OBSERVATION_TYPES
from ofdma_env.envs.rendering import renderer
from ofdma_env.sb3 import DownlinkVecEnv
from ofdma_env.scenarios.presets import PRESETS

IDS = [PRESETS[name].env_id for name in CELLS]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("action", ["levels", "raw", "assignment", "discrete"])
def test_checkers_pass_without_a_warning(env_id, action):
    if action == "discrete" and gym.make(env_id).unwrapped.scenario.users > 12:
        with pytest.raises(UsageError, match="Use action='levels'"):
            gym.make(env_id, action=action)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(env_id, action=action)
        check_env(env.unwrapped, skip_render_check=(env_id, action) != (ID, "levels"))
        sb3_checker.check_env(env)


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_physical_forms_pass_gymnasiums_checker():
    check_env(gym.make(ID, action="allocation", observation="dict").unwrapped, skip_render_check=True)


@pytest.mark.parametrize("env_id", IDS)
def test_rows_of_users_pass_gymnasiums_checker(env_id):
    check_env(gym.make(env_id, observation="users").unwrapped, skip_render_check=True)


def test_spawned_workers_find_the_id():
    full_id, actions = f"ofdma_env:{ID}", np.zeros((2, 2), np.float32)
    native = trajectory(gym.make_vec(ID, 2), [actions], seed=3)
    spawned = gym.make_vec(full_id, 2, "async", vector_kwargs={"context": "spawn"})
    assert_same(trajectory(spawned, [actions], seed=3), native)
    spawned.close()
    workers = SubprocVecEnv([lambda: gym.make(full_id)] * 2, start_method="spawn")
    workers.seed(3)
    workers.reset()
    assert_same(workers.step(actions)[0], native[1][0])
    workers.close()


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"action": "allocation", "observation": "dict", "observe_bits": True},
        {"action": "discrete", "deadline_s": 0.02},
        {"observation": "users", "observe_bits": True, "deadline_s": 0.02},
        {"info": "full", "action": "assignment", "drop_penalty_s": 1, "arrival_rate": 200},
        {"info": "full", "randomize": {"snr_db": [10, 40], "buffer": [2, 20], "deadline_s": [0.01, 0.1]}},
        *({"scenario": name} for name in CELLS[2:]),
    ],
)
def test_native_vector_env_equals_sync_vector_env(mode, settings):
    settings = {"max_episode_steps": 30} | settings
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **settings)
    reference = gym.make_vec(ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **settings)
    assert_same(native.reset(seed=5), reference.reset(seed=5))
    truncations, waiting = 0, np.zeros(3, bool)
    for step, action in enumerate(random_actions(native.action_space, 110)):
        result = native.step(action)
        was_reset = result[3] if mode is AutoresetMode.SAME_STEP else waiting
        assert_same(result, without_resets(reference.step(action), was_reset))
        truncations += result[3]
        waiting = result[3] & (mode is AutoresetMode.NEXT_STEP)
        # One early reset puts the sub-envs out of step with each other.
        mask = np.array([False, True, False]) if step == 7 else result[3] & (mode is AutoresetMode.DISABLED)
        if mask.any():
            assert_same(
                native.reset(options={"reset_mask": mask}), reference.reset(options={"reset_mask": mask})
            )
    assert (truncations >= 3).all()


@pytest.mark.parametrize("scenario", ["two-users", *CELLS[3:]])
def test_a_cell_is_the_same_in_any_batch_and_on_any_number_of_threads(scenario):
    count = 300 if scenario == "two-users" else 20
    plain, *threaded = (gym.make_vec(ID, count, scenario=scenario, threads=threads) for threads in (1, 2, 7))
    actions = random_actions(plain.action_space, 130)
    batch = trajectory(plain, actions, seed=0)
    for envs in threaded:
        assert_same(trajectory(envs, actions, seed=0), batch)
    alone = trajectory(gym.make(ID, scenario=scenario), [action[7] for action in actions], seed=7)
    assert_same([step[0][7] for step in batch], [step[0] for step in alone])


def test_a_batch_with_steps_for_every_thread_is_the_same_too():
    plain, threaded = (gym.make_vec(ID, 25_000, threads=threads, max_episode_steps=20) for threads in (1, 3))
    actions = random_actions(plain.action_space, 30)
    assert_same(trajectory(threaded, actions, seed=0), trajectory(plain, actions, seed=0))


def test_seeds_decide_everything():
    first, second = gym.make(ID), gym.make(ID)
    actions = random_actions(first.action_space, 50)
    solo = [trajectory(gym.make(ID), actions, seed) for seed in (1, 2)]
    assert not np.array_equal(solo[0][-1][0], solo[1][-1][0])
    interleaved = [(first.reset(seed=1), second.reset(seed=2))]
    interleaved += [(first.step(action), second.step(action)) for action in actions]
    assert_same(list(zip(*interleaved, strict=True)), solo)
    assert not np.array_equal(first.reset()[0], first.reset()[0])


@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, num_envs=2, **k)])
@pytest.mark.parametrize("observation", OBSERVATION_TYPES)
def test_later_steps_leave_kept_outputs_alone(make, observation):
    env = make(ID, observation=observation, arrival_rate=200)
    actions = random_actions(env.action_space, 13)
    kept = trajectory(env, actions[:3], seed=0)
    copied = copy.deepcopy(kept)
    trajectory(env, actions[3:])
    assert_same(kept, copied)


@pytest.mark.parametrize("observation", OBSERVATION_TYPES)
@pytest.mark.parametrize("fields", [{"arrival_rate": 5e4}, {"mean_gain_db": [-200, 100]}, {"snr_db": 200}])
def test_observations_stay_in_their_space(observation, fields):
    env = gym.make(ID, observation=observation, observe_bits=True, **fields)
    for step in trajectory(env, random_actions(env.action_space, 300), seed=0):
        assert step[0] in env.observation_space
        assert (step[0]["csi"] if observation == "dict" else step[0]).dtype == np.float32
        assert len(step) == 2 or np.isfinite(step[1])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("env_id", IDS)
def test_a_copy_continues_as_the_original(clone, env_id):
    for env in (gym.make(env_id), gym.make_vec(env_id, 2, threads=4)):
        actions = random_actions(env.action_space, 200)
        trajectory(env, actions[:100], seed=0)
        twin = clone(env)
        assert_same(trajectory(twin, actions[100:]), trajectory(env, actions[100:]))


@pytest.mark.parametrize("observation", OBSERVATION_TYPES)
def test_sb3_adapter_equals_dummy_vec_env(observation):
    settings = {"max_episode_steps": 20, "observation": observation}
    settings["deadline_s"] = 0.02 if observation == "dict" else None
    ours, reference = (
        DownlinkVecEnv(ID, 3, **settings),
        DummyVecEnv([lambda: Monitor(gym.make(ID, **settings))] * 3),
    )
    ours.seed(4)
    reference.seed(4)
    assert_same((ours.reset(), ours.reset_infos), (reference.reset(), reference.reset_infos))
    for step, action in enumerate(random_actions(ours.env.action_space, 65), 1):
        result = ours.step(action)
        expected = reference.step(action)
        for one, other in zip(result[3], expected[3], strict=True):
            ours_logged, logged = (info.pop("episode", {}) | {"t": 0} for info in (one, other))
            assert ours_logged == pytest.approx(logged, abs=1e-5)
        assert_same(result, expected)
        assert ("terminal_observation" in result[3][0]) == (step % 20 == 0)


@pytest.mark.parametrize("env_id", IDS)
def test_evaluation_ends(env_id):
    env = DownlinkVecEnv(env_id)
    _, lengths = evaluate_policy(PPO("MlpPolicy", env, seed=0), env, 1, return_episode_rewards=True)
    assert lengths == [2000]


def test_make_vec_env_renders_only_on_request(monkeypatch):
    monkeypatch.setattr(renderer, "as_pixels", draw := Mock(wraps=renderer.as_pixels))
    env = make_vec_env(ID, 2)
    env.reset(), env.step(np.zeros((2, 2)))
    assert draw.call_count == 0
    assert env.render().ndim == 3 and draw.call_count == 2


def test_the_env_loads_nothing_heavy(python):
    code = f"""
import sys, gymnasium as gym
env = gym.make('ofdma_env:{ID}')
env.reset(seed=0), env.step([0, 0])
print(sorted({{'torch', 'pandas', 'matplotlib'}} & set(sys.modules)))
"""
    assert python("-c", code).stdout.strip() == "[]"


@pytest.mark.filterwarnings("ignore:max_episode_steps=None")
@pytest.mark.parametrize("limit", [-1, None])
def test_make_vec_takes_its_own_keywords(limit):
    env = gym.make_vec(ID, 2, max_episode_steps=limit, disable_env_checker=True)
    assert not any(step[3].any() for step in trajectory(env, [np.zeros((2, 2))] * 2001, seed=0)[1:])


@pytest.mark.parametrize("weights", [(1, 4), range(1, 3), pd.Series([1, 4])])
def test_spec_survives_json(weights):
    env = gym.make(ID, weights=weights, action="raw")
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario


@pytest.mark.parametrize("mode", [*AutoresetMode, None])
def test_a_vector_envs_spec_survives_json(mode):
    mode = mode or gym.make_vec(ID).autoreset_mode
    envs = gym.make_vec(ID, 2, autoreset_mode=mode, max_episode_steps=5)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert again.metadata["autoreset_mode"].value == mode.value and again.spec == envs.spec
    assert_same(*(trajectory(env, [np.zeros((2, 2))] * 5, seed=0) for env in (again, envs)))


def first_truncation(envs):
    steps = trajectory(envs, [np.zeros(envs.action_space.shape)] * 2001, seed=0)[1:]
    return next((slot for slot, step in enumerate(steps, 1) if step[3].any()), None)


@pytest.mark.parametrize("env_id", [ID, NETWORK_ID])
@pytest.mark.parametrize(("limit", "expected"), [(-1, None), (7, 7), (None, 2000)])
def test_a_vector_env_from_a_spec_has_that_specs_limit(env_id, limit, expected):
    spec = gym.make(env_id, max_episode_steps=limit).spec
    native, reference = gym.make_vec(spec), gym.make_vec(spec, 1, "sync")
    assert first_truncation(native) == first_truncation(reference) == expected
    assert first_truncation(gym.make_vec(native.spec)) == expected


def test_a_limit_that_no_spec_lifts_is_kept():
    own = EnvSpec("Own-v0", vector_entry_point=functools.partial(DownlinkVectorEnv, max_episode_steps=2000))
    assert first_truncation(gym.make_vec(own)) == first_truncation(DownlinkVectorEnv()) == 2000


MAKERS = [
    *(functools.partial(make, env_id) for make in (gym.make, gym.make_vec) for env_id in (ID, NETWORK_ID)),
    parallel_env,
]


@pytest.mark.parametrize("make", MAKERS)
def test_each_env_has_metadata_of_its_own(make):
    """Gymnasium before 1.4 writes a vector env's mode into the metadata of its first sub-env."""
    others = [other() for other in MAKERS]
    before = copy.deepcopy([other.metadata for other in others])
    metadata = make().metadata
    metadata["autoreset_mode"] = AutoresetMode.SAME_STEP
    metadata["render_modes"].append("mine")
    assert [other.metadata for other in others] == [other().metadata for other in MAKERS] == before


@pytest.mark.parametrize("make", MAKERS)
def test_a_window_follows_the_frame_rate_of_its_own_env(make, monkeypatch):
    pauses = []
    pyplot.switch_backend("Agg")  # which is then taken for one with windows
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "any")
    monkeypatch.setattr(pyplot, "pause", pauses.append)
    envs = make(render_mode="human"), make(render_mode="human")
    envs[0].metadata["render_fps"] = 50
    for env in envs:
        env.reset(seed=0), env.render(), env.close()
    assert pauses == [1 / 50, 1 / 10]


@pytest.mark.parametrize("action", ACTION_TYPES)
def test_every_action_type_steps_in_a_batch(action):
    env = gym.make_vec(ID, 4, action=action, arrival_rate=100)
    steps = trajectory(env, random_actions(env.action_space, 100), seed=0)[1:]
    assert sum(step[4]["delivered"].sum() for step in steps) > 0
