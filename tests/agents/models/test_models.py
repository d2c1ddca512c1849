"""Users' SB3 models: each is scored as its own `predict` acts in its own env, or is refused."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from helpers import ID, scores_of
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecExtractDictObs,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from ofdma_agents import LearnedPowerPrice, VarianceReducedReward
from ofdma_agents.core import worlds
from ofdma_bench import compare
from ofdma_bench.protocol import runs
from ofdma_env import DownlinkEnv, UsageError, load_scenario, parallel_env
from ofdma_env.jit.streams import key_from_seed
from ofdma_env.sb3 import DownlinkVecEnv, SiteVecEnv

SLOTS = 150
ON_POLICY = {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
OFF_POLICY = {"buffer_size": 100, "learning_starts": 20, "batch_size": 8, "train_freq": 8}
SETTINGS = {
    **dict.fromkeys([PPO, MaskablePPO, RecurrentPPO], ON_POLICY),
    **dict.fromkeys([SAC, TD3, DDPG, DQN, TQC, QRDQN, CrossQ], OFF_POLICY),
    A2C: {},
    TRPO: {"n_steps": 16, "batch_size": 16},
}


def batch(**keywords):
    return DownlinkVecEnv(ID, 2, **keywords)


def single(*layers, **keywords):
    def make():
        env = gym.make(ID, **keywords)
        for layer in layers:
            env = layer(env)
        return env

    return DummyVecEnv([make])


def vector(layer):
    return DownlinkVecEnv(layer(gym.make_vec(ID, 2, autoreset_mode="Disabled")))


class QueuedOnly(gym.Wrapper):
    """Masks as users write them: from the last observation."""

    def reset(self, **keywords):
        self.seen, info = self.env.reset(**keywords)
        return self.seen, info

    def step(self, action):
        self.seen, *rest = self.env.step(action)
        return self.seen, *rest

    def action_masks(self):
        is_queued = self.seen[8:10] > 0
        return np.tile([*is_queued, not is_queued.any()], 4)


def masked_by_queues(env):
    return ActionMasker(env, lambda inner: np.tile([*(inner.unwrapped._batch.queues.length > 1), True], 4))


class WithLastStep(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (14,))

    def reset(self, **keywords):
        seen, info = self.env.reset(**keywords)
        return np.append(seen, [0, 0]).astype(np.float32), info

    def step(self, action):
        seen, reward, *flags, info = self.env.step(action)
        return np.append(seen, [reward, info["arrived"].sum()]).astype(np.float32), reward, *flags, info


class WithDelays(gym.Wrapper):
    def step(self, action):
        seen, *rest, info = self.env.step(action)
        seen[:2] = 10 * info["delay_sum_s"]
        return seen, *rest, info


class Mirrored(DownlinkEnv):
    def step(self, action):
        seen, *rest = super().step(action)
        return -seen, *rest


class Halved(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class DoubledReward(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        seen, reward, *rest = self.venv.step_wait()
        return seen, 2 * reward, *rest


class DoubledObservation(DoubledReward):
    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return 2 * seen, *rest


class Shield(DoubledReward):
    """Steps in only when a queue is nearly full."""

    seen = np.zeros((2, 12))

    def step_async(self, actions):
        self.venv.step_async(np.where(self.seen[:, 8:9] > 0.85, [1, -1], actions))

    def step_wait(self):
        self.seen, *rest = self.venv.step_wait()
        return self.seen, *rest


def trained(algorithm, env, **settings):
    """Briefly trained, and then given weights large enough for every input to matter."""
    name = "MultiInput" if isinstance(env.observation_space, gym.spaces.Dict) else "Mlp"
    policy = f"{name}{'Lstm' if algorithm is RecurrentPPO else ''}Policy"
    if algorithm is ARS:
        model = ARS(policy, env, n_delta=1, zero_policy=False, seed=0)
        model._setup_learn(1)
    else:
        model = algorithm(policy, env, seed=0, **SETTINGS[algorithm] | settings).learn(48)
    with torch.no_grad():
        for name, weights in model.policy.named_parameters():
            if name.startswith("action_net.weight"):
                weights.normal_(0, 0.1)
    return model


def by_predict(model, seed):
    """Backlog and power over the second `SLOTS` slots of the model's own env."""
    env, memory, queued, power = model.get_env(), None, 0, 0.0
    inner = env.unwrapped
    while isinstance(inner, VecEnvWrapper):
        inner = inner.venv
    native = inner.env.unwrapped if isinstance(inner, DownlinkVecEnv) else inner.envs[0].unwrapped
    freeze(env, inner)
    env.seed(seed)
    seen = env.reset()
    for slot in range(2 * SLOTS):
        masks = (
            {"action_masks": np.stack(env.env_method("action_masks"))} if type(model) is MaskablePPO else {}
        )
        starts = np.full(env.num_envs, slot == 0)
        action, memory = model.predict(seen, memory, starts, deterministic=True, **masks)
        lengths = np.atleast_2d(native.queue_lengths)[0]
        queued += lengths.sum() * (slot >= SLOTS)
        seen, _, _, infos = env.step(action)
        power += infos[0]["power"] * (slot >= SLOTS)
    return queued / SLOTS, power / SLOTS / native.scenario.power_budget


def freeze(env, inner):
    while isinstance(env, VecEnvWrapper):
        env.training, env = False, env.venv
    layer = inner.env if isinstance(inner, DownlinkVecEnv) else inner.envs[0]
    while hasattr(layer, "env"):
        layer.update_running_mean, layer = False, layer.env


@pytest.fixture
def uncalibrated_in_world_7(monkeypatch):
    """So that a score can be held against a loop over `predict`, from `env.reset(seed=7)`."""
    monkeypatch.setattr(runs, "calibrate", lambda *arguments: None)
    monkeypatch.setattr(worlds, "child_keys", lambda keys, count: np.full((1, count), key_from_seed(7)))


CASES = {
    "VecNormalize": lambda: trained(PPO, VecNormalize(batch())),
    "VecNormalize of a dict": lambda: trained(
        PPO, VecNormalize(batch(action="assignment", observation="dict"))
    ),
    "VecNormalize of users": lambda: trained(PPO, VecNormalize(batch(observation="users"))),
    "VecNormalize, off policy": lambda: trained(SAC, VecNormalize(batch())),
    "stack, then normalise": lambda: trained(PPO, VecMonitor(VecNormalize(VecFrameStack(batch(), 3)))),
    "normalise, then stack": lambda: trained(A2C, VecFrameStack(VecNormalize(batch(action="raw")), 2)),
    "stacked dict": lambda: trained(PPO, VecFrameStack(single(observation="dict"), 2, "first")),
    "bits": lambda: trained(PPO, batch(observe_bits=True)),
    "memory": lambda: trained(RecurrentPPO, batch(), policy_kwargs={"lstm_hidden_size": 8}),
    "masks of a wrapper": lambda: trained(MaskablePPO, single(QueuedOnly, action="assignment")),
    "ActionMasker": lambda: trained(MaskablePPO, VecNormalize(single(masked_by_queues, action="assignment"))),
    "the env's masks": lambda: trained(MaskablePPO, single(action="assignment")),
    "the batch's masks": lambda: trained(MaskablePPO, VecNormalize(batch(action="assignment"))),
    "our rewards": lambda: trained(PPO, single(LearnedPowerPrice, VarianceReducedReward)),
    "our reward, seen": lambda: trained(
        PPO, single(lambda env: VarianceReducedReward(env, learn=False), WithLastStep)
    ),
    "full info, seen": lambda: trained(PPO, single(WithDelays, info="full")),
    "gSDE": lambda: trained(PPO, batch(), use_sde=True, policy_kwargs={"squash_output": True}),
    "own activation": lambda: trained(TD3, batch(), policy_kwargs={"activation_fn": torch.nn.ELU}),
    "Gymnasium's wrappers": lambda: trained(
        PPO,
        single(
            wrappers.FlattenObservation,
            wrappers.NormalizeObservation,
            lambda env: wrappers.FrameStackObservation(env, 2),
            lambda env: wrappers.RescaleAction(env, np.float32(-3), np.float32(5)),
            observation="dict",
        ),
    ),
    "one key of a dict": lambda: trained(PPO, VecExtractDictObs(batch(observation="dict"), "csi")),
    "own subclass": lambda: trained(PPO, DummyVecEnv([Mirrored])),
    "vector transform": lambda: trained(
        PPO, vector(lambda env: wrappers.vector.TransformObservation(env, np.negative))
    ),
    "own wrapper": lambda: trained(PPO, single(WithLastStep)),
    "own reward": lambda: trained(PPO, DoubledReward(vector(LearnedPowerPrice))),
    "vector wrappers": lambda: trained(PPO, vector(lambda env: wrappers.vector.ClipReward(env, -1, 0))),
    "DQN": lambda: trained(DQN, batch(action="discrete")),
    "QRDQN": lambda: trained(QRDQN, batch(action="discrete"), policy_kwargs={"n_quantiles": 5}),
    **{one.__name__: lambda one=one: trained(one, single()) for one in (DDPG, TQC, TRPO, CrossQ, ARS)},
}


@pytest.mark.filterwarnings("ignore:.*DoubledReward is left out")
@pytest.mark.usefixtures("uncalibrated_in_world_7")
@pytest.mark.parametrize("case", CASES)
def test_a_model_is_scored_as_its_predict_acts(case):
    model = CASES[case]()
    row = scores_of(model, "two-users", slots=SLOTS)
    assert (row.backlog, row.power_ratio) == pytest.approx(by_predict(model, 7), rel=1e-5)
    assert row.power_ratio > 0 and row.observe_bits == (case == "bits")


@pytest.mark.parametrize("make", [batch, single])
def test_a_model_from_many_cells_is_scored_in_the_one_that_is_named(make):
    model = trained(PPO, make(randomize={"snr_db": [10, 40]}))
    row = scores_of(model, "two-users", slots=50)
    model.set_env(make())
    assert row.cost_s == scores_of(model, "two-users", slots=50).cost_s


def test_a_wrapper_that_is_left_out_on_trial_alone_is_named():
    with pytest.warns(UserWarning, match="DoubledReward is left out"):
        scores_of(CASES["own reward"](), "two-users", slots=20)


def test_models_score_the_same_in_workers():
    cases = ("stack, then normalise", "memory", "ActionMasker", "Gymnasium's wrappers")
    models = {case: CASES[case]() for case in cases}
    here, there = (compare(models, slots=20, seeds=1, workers=count) for count in (1, 2))
    assert here.backlog.notna().all() and here.cost_s.tolist() == there.cost_s.tolist()


def reloaded(model, tmp_path, env=None):
    model.save(tmp_path / "model")
    return type(model).load(tmp_path / "model", env=env)


@pytest.mark.parametrize(
    "make",
    [
        lambda: trained(PPO, VecFrameStack(batch(observe_bits=True), 3)),
        lambda: trained(PPO, VecFrameStack(batch(observation="dict"), 2)),
        lambda: trained(PPO, VecFrameStack(batch(observation="users"), 2)),
        lambda: trained(PPO, VecNormalize(batch(), norm_obs=False)),
        lambda: trained(SAC, batch()),
        CASES["memory"],
    ],
    ids=["stack and bits", "stacked dict", "stacked users", "normalised rewards", "off policy", "memory"],
)
def test_a_loaded_model_needs_no_env_where_its_spaces_tell_all(make, tmp_path):
    model = make()
    table = compare({"live": model, "loaded": reloaded(model, tmp_path)}, slots=100, seeds=1, workers=1)
    assert table.cost_s[0] == table.cost_s[1]


@pytest.mark.parametrize("case", [case for case in CASES if case.startswith("VecNormalize")])
def test_a_model_without_its_statistics_is_refused_and_the_advice_works(case, tmp_path):
    model = CASES[case]()
    env = model.get_env()
    env.save(tmp_path / "statistics")
    for incomplete in (None, VecNormalize(env.venv), *[env.venv] * isinstance(model, PPO)):
        with pytest.raises(UsageError, match=r"\.load\(path, env=VecNormalize\.load\("):
            compare([reloaded(model, tmp_path, incomplete)])
    whole = reloaded(model, tmp_path, VecNormalize.load(tmp_path / "statistics", env.venv))
    table = compare({"live": model, "loaded": whole}, slots=100, seeds=1, workers=1)
    assert table.cost_s[0] == table.cost_s[1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda folder: reloaded(CASES["masks of a wrapper"](), folder),
            r"action masks.*load\(path, env=env\)",
        ),
        (lambda folder: reloaded(CASES["own wrapper"](), folder), r"wrappers changed them.*env=env"),
        (lambda folder: trained(PPO, single(Halved)), "gymnasium.ActionWrapper"),
        (lambda folder: trained(PPO, DoubledObservation(batch())), "DoubledObservation may change"),
        (lambda folder: trained(PPO, Shield(batch())), "Shield may change"),
        (lambda folder: trained(PPO, batch()).predict, "Pass the model itself"),
        (lambda folder: trained(PPO, batch(users=3)), "not a cell with 2 users"),
        (lambda folder: trained(PPO, batch()).policy, "Pass the model itself"),
        (lambda folder: folder / "model.zip", "could run code"),
    ],
    ids=[
        "masks",
        "other spaces",
        "hidden action",
        "batch wrapper",
        "shield",
        "predict",
        "other cell",
        "bare policy",
        "zip",
    ],
)
def test_what_cannot_be_known_is_refused_in_few_words(make, message, tmp_path):
    with pytest.raises(UsageError, match=message) as refusal:
        compare([make(tmp_path)])
    assert len(str(refusal.value)) < 400


def test_a_model_from_supersuit_is_refused_and_the_advice_works(tmp_path):
    supersuit = pytest.importorskip("supersuit")
    sites = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(sites=3))
    envs = supersuit.concat_vec_envs_v1(sites, 2, base_class="stable_baselines3")
    envs.venv.seed = lambda seed: envs.venv.reset(seed=seed)  # which SuperSuit lacks
    model, network = trained(PPO, envs), load_scenario("seven-cells", sites=3)
    with pytest.raises(UsageError, match=r"PPO\.load\(path, env=env\).*SiteVecEnv") as refusal:
        compare([model], network)
    assert "that it trained in" not in str(refusal.value)
    assert scores_of(reloaded(model, tmp_path, SiteVecEnv(sites=3)), network, slots=20).backlog > 0


def test_forms_with_equal_spaces_are_told_apart_by_the_env_alone(tmp_path):
    model, cell = trained(PPO, batch(subbands=1, action="raw")), {"sweep": {"subbands": [1]}}
    assert compare([model], **cell, slots=100, seeds=1, workers=1).backlog.notna().all()
    with pytest.raises(UsageError, match="both 'levels' and 'raw'"):
        compare([reloaded(model, tmp_path)], **cell)


def test_envs_in_other_processes_are_taken_only_without_wrappers_that_could_matter():
    forked = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
    plain, wrapped = (make_vec_env(ID, wrapper_class=layer, **forked) for layer in (None, Halved))
    model = trained(PPO, VecNormalize(plain))
    before = scores_of(model, "two-users", slots=100)
    plain.close()
    assert scores_of(model, "two-users", slots=100).cost_s == before.cost_s
    with pytest.raises(UsageError, match="DummyVecEnv"):
        compare([trained(PPO, wrapped)])
    wrapped.close()
