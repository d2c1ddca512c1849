"""Our `VecEnv`s beside Stable-Baselines3's own: a `DummyVecEnv` of single envs, each under `Monitor`."""

import inspect
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import VectorWrapper
from helpers import ID, NETWORK_ID, assert_same, random_actions
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from ofdma_agents import LearnedPowerPrice, VarianceReducedReward
from ofdma_env import DownlinkEnv, NetworkEnv, UsageError
from ofdma_env.sb3 import DownlinkVecEnv, SiteVecEnv

BUSY = {"max_episode_steps": 12, "arrival_rate": 150}
TELLING = BUSY | {"action": "assignment", "render_mode": "ansi", "randomize": {"snr_db": [20, 30]}}


def dummy(env_id=ID, count=3, layer=lambda env: env, **keywords):
    return DummyVecEnv([lambda: layer(Monitor(gym.make(env_id, **keywords)))] * count)


def wrapped(layer, **keywords):
    return DownlinkVecEnv(layer(gym.make_vec(ID, 3, autoreset_mode="Disabled", **keywords)))


def running(env_id=ID, **keywords):
    """Ours and the reference, each in its third episode."""
    pair = DownlinkVecEnv(env_id, 3, **keywords), dummy(env_id, **keywords)
    for envs in pair:
        envs.seed(5), envs.reset()
        for actions in random_actions(pair[0].env.action_space, 30):
            envs.step(actions)
    return pair


def both(pair, call):
    """What the call gives, which must be the same for the two."""
    ours, reference = map(call, pair)
    assert_same(ours, reference)
    return ours


def shaped(env):
    return VarianceReducedReward(LearnedPowerPrice(env, 100))


class Twice:
    def step(self, action):
        first = self.env.step(action)[1]
        seen, second, *rest = self.env.step(action)
        return seen, first + second, *rest


class SingleTwice(Twice, gym.Wrapper):
    pass


class VectorTwice(Twice, VectorWrapper):
    pass


@pytest.mark.filterwarnings("error:Evaluation environment is not wrapped")
@pytest.mark.parametrize(
    ("make", "layer"),
    [
        (lambda: wrapped(shaped, **BUSY), shaped),
        (lambda: VecNormalize(DownlinkVecEnv(ID, 3, **BUSY), norm_obs=False), lambda env: env),
        (lambda: wrapped(VectorTwice, **BUSY), SingleTwice),
    ],
    ids=["our wrappers", "VecNormalize", "two slots a step"],
)
def test_evaluation_reports_the_envs_own_reward(make, layer):
    pair = make(), dummy(layer=layer, **BUSY)
    model = PPO("MlpPolicy", pair[1], seed=0)

    def evaluated(envs):
        envs.seed(1)
        return evaluate_policy(model, envs, 6, return_episode_rewards=True)

    assert both(pair, evaluated)[1] == [12] * 6


def test_the_evaluation_callback_reports_the_envs_own_reward():
    def best(envs):
        envs.seed(1)
        callback = EvalCallback(envs, n_eval_episodes=3, eval_freq=8, verbose=0, warn=False)
        PPO("MlpPolicy", dummy(count=1), n_steps=8, batch_size=8, seed=0).learn(8, callback)
        return callback.best_mean_reward

    assert -np.inf < both((wrapped(shaped, **BUSY), dummy(layer=shaped, **BUSY)), best) < 0


def test_evaluation_of_sites_reports_their_own_reward():
    plain, normalised = SiteVecEnv(sites=3, **BUSY), VecNormalize(SiteVecEnv(sites=3, **BUSY), norm_obs=False)
    model = PPO("MlpPolicy", plain, seed=0)
    plain.seed(1), normalised.seed(1)
    seen, returns = plain.reset(), 0
    for _ in range(12):
        seen, rewards, *_ = plain.step(model.predict(seen, deterministic=True)[0])
        returns += rewards
    assert evaluate_policy(model, normalised, 3, return_episode_rewards=True)[0] == pytest.approx(returns)


@pytest.mark.parametrize("limit", [12, -1])
def test_the_wrappers_that_it_stands_in_for_are_reported(limit):
    pair = DownlinkVecEnv(ID, 3, max_episode_steps=limit), dummy(max_episode_steps=limit)
    for kind in (Monitor, wrappers.TimeLimit, wrappers.OrderEnforcing, wrappers.ClipAction):
        both(pair, lambda envs, kind=kind: envs.env_is_wrapped(kind, [0, 2]))
    assert wrapped(LearnedPowerPrice).env_is_wrapped(LearnedPowerPrice) == [True] * 3


def comparable(value):
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, gym.envs.registration.EnvSpec):
        return value.id, value.kwargs, value.max_episode_steps
    return repr(value) if isinstance(value, gym.Space | tuple) else value


@pytest.mark.parametrize(("env_id", "kind"), [(ID, DownlinkEnv), (NETWORK_ID, NetworkEnv)])
def test_every_attribute_of_the_single_env_is_each_sub_envs_own(env_id, kind):
    pair, names = running(env_id, **TELLING), [name for name in dir(kind()) if name[0] != "_"]
    assert {"queue_lengths", "np_random_seed", "spec", "action_masks"} < set(names)
    for name in [*names, "episode_returns", "episode_lengths", "total_steps", "no_such", "snr_db"]:
        if not both(pair, lambda envs, name=name: envs.has_attr(name)):
            with pytest.raises(AttributeError, match=name):
                pair[0].get_attr(name)
        elif name != "unwrapped" and not callable(pair[1].get_attr(name)[0]):
            for indices in (None, 1, [-1, 0]):
                ours, reference = (list(map(comparable, envs.get_attr(name, indices))) for envs in pair)
                np.testing.assert_equal(ours, reference, name)


@pytest.mark.parametrize(
    "call",
    [
        lambda envs: envs.get_attr("queue_lengths", 1),
        lambda envs: envs.get_attr("np_random_seed"),
        lambda envs: [[one.random() for one in envs.get_attr("np_random")] for _ in range(2)],
        lambda envs: [one.queue_lengths for one in envs.get_attr("unwrapped")],
        lambda envs: [masks() for masks in envs.get_attr("action_masks")],
        lambda envs: envs.env_method("action_masks", indices=[2, 0]),
        lambda envs: envs.env_method("render", indices=-1),
        lambda envs: envs.env_method("get_wrapper_attr", "offered_bits", indices=[1]),
        lambda envs: [envs.env_method("has_wrapper_attr", name) for name in ("scenario", "no_such")],
        lambda envs: [envs.env_method(f"get_{one}") for one in ("episode_rewards", "episode_lengths")],
        lambda envs: [envs.env_method("get_total_steps"), np.shape(envs.env_method("get_episode_times"))],
        lambda envs: envs.env_method("reset", seed=9, options={"snr_db": 3}, indices=[1]),
        lambda envs: envs.env_method("reset"),
        lambda envs: envs.env_method("set_wrapper_attr", "power_price", 0.5),
        lambda envs: [envs.set_attr("tag", 1), envs.set_attr("tag", 2, indices=-2), envs.get_attr("tag")],
        lambda envs: [envs.set_attr("tag", 1, 0), envs.has_attr("tag"), envs.get_attr("tag", 0)],
        lambda envs: [envs.set_attr("np_random", np.random.default_rng(1), [0, 2]), envs.reset()],
        lambda envs: [envs.seed(7), envs.get_attr("np_random_seed"), envs.reset(), envs.reset_infos],
        lambda envs: envs.metadata,
    ],
    ids=lambda call: inspect.getsource(call).strip().removeprefix("lambda envs: ")[:60],
)
def test_a_call_gives_the_same_and_leaves_the_same(call):
    pair = running(**TELLING)
    both(pair, call)
    both(pair, lambda envs: [envs.step(np.zeros((3, 4), int))[:3] for _ in range(15)])
    both(pair, lambda envs: [envs.get_attr("np_random_seed"), envs.get_attr("episode_returns")])


@pytest.mark.parametrize(
    "options", [[{"snr_db": 3}, {}, {"snr_db": 3}], [None, {"snr_db": 3}, {"weights": np.array([1, 9])}]]
)
def test_unseeded_options_that_differ_skip_no_world(options):
    pair = running(**BUSY)
    both(pair, lambda envs: [envs.set_options(options), envs.reset(), envs.reset_infos])
    both(pair, lambda envs: [envs.step(np.zeros((3, 2)))[:3] for _ in range(15)])


def test_an_unseeded_first_reset_can_be_repeated_from_each_sub_envs_seed():
    ours, options = DownlinkVecEnv(ID, 3), [{"snr_db": 3}, {}, {}]
    ours.set_options(options)
    for seen, seed, own in zip(ours.reset(), ours.get_attr("np_random_seed"), options, strict=True):
        assert_same(seen, gym.make(ID).reset(seed=seed, options=own)[0])


def test_a_seed_reaches_the_generator_that_wrappers_draw_from():
    envs = wrapped(VectorWrapper)
    envs.seed(5), envs.reset()
    assert envs.env.np_random.random() == np.random.default_rng(5).random()


def test_a_dict_action_may_come_as_a_dict_for_each_sub_env():
    pair = DownlinkVecEnv(ID, 3, action="allocation", **BUSY), dummy(action="allocation", **BUSY)
    actions = random_actions(pair[0].action_space, 3)
    both(pair, lambda envs: [envs.seed(0), envs.reset(), *(envs.step(actions)[:3] for _ in range(5))])


def test_pictures_are_the_same_and_other_modes_give_none():
    assert both(running(render_mode="rgb_array", **BUSY), lambda envs: envs.render()).ndim == 3
    for envs in running(render_mode="ansi", **BUSY):
        with pytest.warns(UserWarning, match="rgb_array"):
            assert envs.get_images() == [None] * 3


class Annotated(VectorWrapper):
    level = 0

    def render(self):
        return tuple(frame[:10] for frame in self.env.render())

    def describe(self):
        return "abc"

    def set_level(self, level):
        self.level = level


def test_a_wrappers_pictures_and_methods_are_passed_on():
    envs = wrapped(Annotated, render_mode="rgb_array")
    envs.reset()
    assert [len(frame) for frame in envs.get_images() + envs.env_method("render", indices=1)] == [10] * 4
    assert envs.env_method("describe") == ["abc"] * 3


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda envs: envs.env_method("set_level", 2, indices=0), "level"),
        (lambda envs: setattr(envs.get_attr("unwrapped")[0], "power_price", 2), "power_price"),
    ],
)
def test_a_change_to_one_sub_env_that_reaches_all_says_so(change, name):
    envs = wrapped(Annotated)
    with pytest.warns(UserWarning, match="all sub-envs"):
        change(envs)
    assert envs.get_attr(name) == [2] * 3
    with warnings.catch_warnings(action="error"):
        envs.env_method("set_level", 3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda envs: envs.set_attr("power_price", 1, [0, -3, 1]), "share.*power_price"),
        (lambda envs: envs.set_attr("power_prise", 1), "Did you mean 'power_price'"),
        (lambda envs: envs.set_attr("snr_db", 1), "set_options"),
        (lambda envs: envs.set_attr("queue_lengths", 1), "queue_lengths can only be read"),
        (lambda envs: envs.set_attr("action_space", None), "action_space can only be read"),
        (lambda envs: envs.set_attr("np_random", 5), "np_random must be"),
        (lambda envs: DownlinkVecEnv(autoreset_mode="NextStep"), "always resets in the step"),
        (lambda envs: envs.get_attr("rewards"), "episode_returns"),
        (lambda envs: envs.env_method("step", [0, 0], indices=0), "step together"),
        (lambda envs: envs.env_method("close", indices=0), "close together"),
        (lambda envs: [envs.set_options([{}] * 2), envs.reset()], "each of 3 sub-envs, not 2"),
    ],
)
def test_what_cannot_be_the_same_is_refused_by_its_cause(call, cause):
    with pytest.raises(UsageError, match=cause):
        call(DownlinkVecEnv(ID, 3))


def sites_and_networks(**keywords):
    """Two networks of three sites, seeded alike."""
    sites, networks = SiteVecEnv(networks=2, sites=3, **keywords), dummy(NETWORK_ID, 2, sites=3, **keywords)
    sites.seed(5), sites.reset()
    for network, seed in zip(networks.envs, (5, 8), strict=True):
        network.reset(seed=seed)
    return sites, networks


def test_a_site_has_its_own_rows_and_its_networks_seed():
    sites, networks = sites_and_networks(**TELLING)
    for actions in np.random.default_rng(0).integers(5, size=(5, 2, 3, 6)):
        sites.step(actions.reshape(6, 6)), networks.step(actions)
    for name in ("queue_lengths", "offered_bits", "gains"):
        assert_same(sites.get_attr(name), list(np.concatenate(networks.get_attr(name))))
    for name in ("np_random_seed", "scenario", "power_price", "made_scenario", "metadata"):
        assert sites.get_attr(name) == [one for one in networks.get_attr(name) for _ in range(3)]
    assert sites.env_method("render", indices=4) == networks.env_method("render", indices=1)
    for envs, indices in ((sites, [3, 4, 5]), (networks, 1)):
        envs.set_attr("np_random", np.random.default_rng(1), indices)
    assert_same(sites.reset(), np.concatenate(networks.reset()))


def test_each_network_gets_its_own_options():
    (sites, networks), options = sites_and_networks(), [{"snr_db": 3}, {"layout_seed": 4}]
    sites.set_options([own for own in options for _ in range(3)]), networks.set_options(options)
    assert_same(sites.reset(), np.concatenate(networks.reset()))
    sites.set_options(options * 3)
    with pytest.raises(UsageError, match="sites of a network share their episodes"):
        sites.reset()
    with pytest.raises(UsageError, match="sites of a network share"):
        sites.set_attr("np_random", np.random.default_rng(1), 0)
