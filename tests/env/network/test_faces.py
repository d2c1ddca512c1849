"""The central env and its vector env, PettingZoo's and Stable-Baselines3's: one network behind each."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from helpers import ID, NETWORK_ID, assert_same, random_actions, trajectory, without_resets
from matplotlib import colormaps
from pettingzoo.test import parallel_api_test
from pettingzoo.utils import parallel_to_aec
from torchrl.envs import GymEnv, PettingZooWrapper, check_env_specs

from ofdma_agents import LearnedPowerPrice, VarianceReducedReward
from ofdma_env import UsageError, parallel_env
from ofdma_env.envs.rendering.network_picture import _axes, _places
from ofdma_env.envs.shapes import row_of
from ofdma_env.sb3 import SiteVecEnv

TOLD = {"observe_neighbours": True}
FORMS = [
    {},
    {"action": "priced-levels", "observation": "users", "observe_bits": True} | TOLD,
    {"action": "allocation", "observation": "dict", "info": "full", "deadline_s": 0.05} | TOLD,
    {"action": "assignment", "csi_delay_slots": 2, "shadowing_db": 4, "traffic": "on-off"} | TOLD,
    {"action": "discrete", "randomize": {"layout_seed": [0, 1000]}},
    {"action": "raw", "sites": 1} | TOLD,
]


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("keywords", FORMS, ids=str)
def test_the_central_env_passes_gymnasiums_checker(keywords):
    check_env(gym.make(NETWORK_ID, **keywords).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("keywords", FORMS, ids=str)
def test_the_native_vector_env_equals_a_sync_one(keywords, mode):
    keywords = {"max_episode_steps": 20, "sites": 3, "arrival_rate": 100} | keywords
    native = gym.make_vec(NETWORK_ID, 3, autoreset_mode=mode, **keywords)
    reference = gym.make_vec(NETWORK_ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **keywords)
    assert_same(native.reset(seed=5), reference.reset(seed=5))
    waiting = np.zeros(3, bool)
    for step, action in enumerate(random_actions(native.action_space, 50)):
        result = native.step(action)
        assert_same(
            result,
            without_resets(reference.step(action), result[3] if mode is AutoresetMode.SAME_STEP else waiting),
        )
        waiting = result[3] & (mode is AutoresetMode.NEXT_STEP)
        mask = np.array([False, True, False]) if step == 7 else result[3] & (mode is AutoresetMode.DISABLED)
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (native, reference)))


def test_a_network_is_the_same_on_any_number_of_threads_and_after_pickling():
    plain, threaded = (
        gym.make_vec(NETWORK_ID, 9, threads=threads, info="full", **FORMS[1]) for threads in (1, 4)
    )
    actions = random_actions(plain.action_space, 100)
    assert_same(trajectory(threaded, actions, seed=0), trajectory(plain, actions, seed=0))
    assert_same(trajectory(pickle.loads(pickle.dumps(threaded)), actions), trajectory(plain, actions))


def test_neighbours_add_to_an_observation_and_every_type_tells_the_same():
    seen = {}
    for name in ("dict", "flat", "users"):
        envs = [
            gym.make(NETWORK_ID, observation=name, observe_neighbours=on, arrival_rate=90)
            for on in (False, True)
        ]
        own, seen[name] = (trajectory(env, [np.zeros((7, 4))] * 30, seed=0)[-1][0] for env in envs)
        assert_same(
            {key: seen[name][key] for key in own} if name == "dict" else seen[name][..., : own.shape[-1]], own
        )
    told, scenario = seen["dict"], envs[0].unwrapped.scenario
    price, interference = (np.log10(1 + told[key]) / 2 for key in ("price", "interference"))
    expected = np.hstack([price, interference.reshape(7, -1), told["backlog"] / 40])
    np.testing.assert_allclose(seen["flat"][:, 32:], expected, atol=1e-6)
    best = (np.log10(told["csi"] * scenario.power_share) / 2 - price[:, None]).max(axis=2)
    columns = np.broadcast_arrays(price.mean(axis=1)[:, None], best, interference.mean(axis=2))
    np.testing.assert_allclose(seen["users"][..., 15:18], np.stack(columns, axis=2), atol=1e-5)
    np.testing.assert_allclose(
        seen["users"][..., 9], np.log10(scenario.site_gains * scenario.power_share) / 2, atol=1e-6
    )
    fills = told["backlog"][0] / 40
    assert all(
        np.delete(fills, s).min() < seen["users"][s, 0, 18] < np.delete(fills, s).max() for s in range(7)
    )


@pytest.mark.parametrize("keywords", FORMS, ids=str)
def test_pettingzoos_api_test_passes(keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        parallel_api_test(parallel_env(max_episode_steps=15, **keywords), num_cycles=20)
    assert all("ignores the option options" in str(one.message) for one in caught)


@pytest.mark.parametrize("reward", ["own", "shared"])
@pytest.mark.parametrize("keywords", FORMS[:3], ids=str)
def test_each_agent_gets_its_sites_part_of_the_central_env(keywords, reward):
    env, central = (
        parallel_env(reward=reward, max_episode_steps=40, **keywords),
        gym.make(NETWORK_ID, **keywords),
    )

    def by_agent(rows):
        return {f"site_{site}": row_of(rows, site) for site in range(7)}

    assert_same(env.reset(seed=3), tuple(map(by_agent, central.reset(seed=3))))
    for slot, action in enumerate(random_actions(central.action_space, 40), 1):
        seen, mean, _, _, info = central.step(action)
        rewards = info["site_reward"] if reward == "own" else [mean] * 7
        expected = seen, rewards, [False] * 7, [slot == 40] * 7, info
        assert_same(env.step(by_agent(action)), tuple(map(by_agent, expected)))
    assert env.agents == []
    with pytest.raises(ResetNeeded):
        env.step({})


def test_a_seed_decides_whole_episodes_and_those_after_them():
    def episodes(seed):
        env, outputs = (
            parallel_env(sites=3, max_episode_steps=150, randomize={"layout_seed": [0, 99]}, **TOLD),
            [],
        )
        for number, agent in enumerate(env.possible_agents):
            env.action_space(agent).seed(number)
        for own_seed in (seed, None):
            outputs.append((env.reset(seed=own_seed), env.state()))
            while env.agents:
                outputs.append(
                    (env.step({one: env.action_space(one).sample() for one in env.agents}), env.state())
                )
        return outputs

    first, other = episodes(1), episodes(2)
    assert_same(episodes(1), first)
    assert len(first) == 302 and not any(
        np.array_equal(a[1], b[1]) for a, b in zip(first, other, strict=True)
    )
    assert not np.array_equal(first[0][1], first[151][1])


def test_the_state_holds_every_gain_and_every_sites_observation():
    env = parallel_env()
    env.reset(seed=0)
    seen = [env.step(dict.fromkeys(env.agents, np.zeros(4)))[0] for _ in range(20)][-1]
    state, links = env.state(), env.scenario.links
    assert state in env.state_space
    assert_same(state[links:], np.concatenate(list(seen.values())))
    np.testing.assert_allclose(
        100.0 ** state[:links], env.central.gains.ravel() * env.scenario.power_share, 1e-4
    )
    assert_same(copy.deepcopy(env).state(), state)


def test_other_libraries_take_the_envs():
    check_env_specs(PettingZooWrapper(parallel_env(sites=3, **FORMS[1]), return_state=True))
    check_env_specs(GymEnv(NETWORK_ID, sites=3))
    turns = parallel_to_aec(parallel_env(sites=3, arrival_rate=200))
    turns.reset(seed=0)
    for _ in turns.agent_iter(6):
        turns.step(np.zeros(4))
    at_once = stepped([np.zeros(4)] * 3, arrival_rate=200)[-1]
    assert_same(turns.last(), [part["site_0"] for part in at_once])


@pytest.mark.parametrize("reward", ["own", "shared"])
def test_each_sb3_sub_env_is_a_site_and_bootstraps_through_the_time_limit(reward):
    keywords = {"sites": 3, "action": "assignment", "arrival_rate": 100, "max_episode_steps": 10} | TOLD
    envs = SiteVecEnv(networks=2, reward=reward, **keywords)
    networks = [parallel_env(reward=reward, **keywords) for _ in range(2)]
    assert (envs.num_envs, envs.action_space) == (6, networks[0].action_space("site_0"))

    def joined(dicts):
        return np.array([value for one in dicts for value in one.values()])

    envs.seed(8)
    assert_same(envs.reset(), joined(one.reset(seed=8 + 3 * i)[0] for i, one in enumerate(networks)))
    totals = 0
    for actions in np.random.default_rng(0).integers(5, size=(10, 2, 3, 6)):
        seen, rewards, done, infos = envs.step(actions.reshape(6, 6))
        steps = [
            one.step(dict(zip(one.agents, own, strict=True)))
            for one, own in zip(networks, actions, strict=True)
        ]
        expected, expected_rewards, _, truncated, _ = map(joined, zip(*steps, strict=True))
        assert_same([rewards, done], [expected_rewards.astype(np.float32), truncated])
        assert_same(
            np.array([info["terminal_observation"] for info in infos]) if done.all() else seen, expected
        )
        totals += expected_rewards
    assert all(info["TimeLimit.truncated"] for info in infos)
    assert [info["episode"]["r"] for info in infos] == pytest.approx(totals)
    assert_same(seen, joined(one.reset()[0] for one in networks))
    assert np.shape(envs.env_method("action_masks")) == (6, 30)
    envs.set_attr("power_price", 0.5)
    assert envs.get_attr("power_price") == [0.5] * 6


def test_the_map_shows_each_queue_and_each_power():
    env = gym.make(
        NETWORK_ID, action="allocation", render_mode="rgb_array", arrival_rate=[0, 0, 0, 5000], layout_seed=1
    )
    env.reset(seed=0)
    power = np.zeros((7, 6))
    power[5, 2] = 30 * env.unwrapped.scenario.power_share
    env.step({"assignment": np.zeros((7, 6), int), "power": power})
    pixels, (_, (queues, powers), dots) = env.render(), _axes(_places(env.unwrapped.scenario), True, 6, 10)
    empty, full, loud = (
        colormaps[name](end, bytes=True)[:3]
        for name, end in [("YlOrRd", 0.0), ("YlOrRd", 1.0), ("Blues", 1.0)]
    )
    assert_same(np.median(pixels[dots], axis=1).astype(np.uint8), np.array([empty, empty, empty, full] * 7))
    assert np.argwhere((pixels[queues] == full).all(axis=2))[:, 1].min() > 0.74 * pixels[queues].shape[1]
    middle = np.argwhere((pixels[powers] == loud).all(axis=2)).mean(axis=0) / pixels[powers].shape[:2]
    assert middle == pytest.approx([5.5 / 7, 2.5 / 6], abs=0.02)
    env.unwrapped.render_mode = "ansi"
    assert env.render().splitlines()[6].split() == [
        "site",
        "5",
        "0.00",
        "0",
        "0.00",
        "0",
        "30.00",
        "0",
        "0.00",
        "0",
        "0.00",
        "0",
        "0.00",
        "0",
        "|",
        "0",
        "0",
        "0",
        "10",
    ]


def test_a_network_without_a_layout_is_drawn_too_and_each_sub_env_has_its_own_frame():
    envs = gym.make_vec(NETWORK_ID, 2, users=1, network_gain_db=np.zeros((2, 1, 2)), render_mode="rgb_array")
    trajectory(envs, [np.array([[[1], [1]], [[-1], [-1]]])] * 60, seed=0)
    first, second = envs.render()
    assert first.shape == (384, 640, 3) and not np.array_equal(first, second)


def stepped(actions, **keywords):
    env = parallel_env(sites=3, **keywords)
    env.reset(seed=0)
    return [env.step(dict(zip(env.agents, actions, strict=False))) for _ in range(2)]


ALLOCATION = {"assignment": [0] * 6, "power": [1] * 6}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make(ID, sites=3), "ofdma/Network-v0"),
        (lambda: gym.make_vec(ID, 2, scenario="seven-cells"), "ofdma/Network-v0"),
        (lambda: gym.make(NETWORK_ID, action="priced-levels"), "observe_neighbours=True"),
        (lambda: gym.make(ID, observe_neighbours=True), "ofdma/Network-v0"),
        (lambda: gym.make(NETWORK_ID, randomize={"sites": [3, 7]}), "would change the spaces"),
        (lambda: gym.make(NETWORK_ID).reset(options={"sites": 3}), "would change the spaces"),
        (lambda: gym.make_vec(NETWORK_ID, 3000, sites=19), "19 sites × 19 transmitters.*limit is 2 GiB"),
        (lambda: parallel_env(reward="team"), "Unknown reward 'team'"),
        (lambda: parallel_env().state(), "Call reset"),
        (lambda: stepped([np.zeros(4)] * 2), "each of site_0 to site_2"),
        (lambda: stepped([np.zeros(4), np.zeros(3), np.zeros(4)]), r"site_1: action must have shape \(4,\)"),
        (lambda: stepped([np.zeros(4), np.zeros(4), [np.nan] * 4]), "site_2: action contains NaN"),
        (
            lambda: stepped([ALLOCATION | {"level": [1, 1]}] * 3, **FORMS[2]),
            r"site_0: action\['level'\] must have",
        ),
        (
            lambda: stepped([ALLOCATION | {"level": [np.inf] * 4}] * 3, **FORMS[2]),
            r"action\['level'\] contains",
        ),
        (lambda: SiteVecEnv(ID), "id of a network"),
        (lambda: SiteVecEnv("seven-cells"), "scenario='seven-cells'"),
        (lambda: SiteVecEnv(num_envs=2), "Give networks"),
        (lambda: parallel_env(observe_neighbors=True), "Did you mean 'observe_neighbours'"),
        (lambda: stepped([ALLOCATION | {"levels": [1] * 4}] * 3, **FORMS[2]), "also have 'level'"),
        (lambda: LearnedPowerPrice(parallel_env()), "needs an env from gym.make"),
        (lambda: LearnedPowerPrice(gym.make(NETWORK_ID)), "not for a network"),
        (lambda: VarianceReducedReward(gym.make_vec(NETWORK_ID, 2)), "not for a network"),
    ],
)
def test_misuse_is_refused_by_its_cause(call, message):
    with pytest.raises((UsageError, ResetNeeded), match=message):
        call()


def test_a_site_that_tells_no_levels_is_like_one_that_tells_zeros():
    told = ALLOCATION | {"level": [1] * 4}
    none, zeros, ones = (
        stepped([other, told, other], **FORMS[2]) for other in (ALLOCATION, told | {"level": [0] * 4}, told)
    )
    assert_same(none, zeros)
    assert not np.array_equal(*(steps[-1][0]["site_1"]["price"] for steps in (zeros, ones)))


def test_what_is_assigned_under_pettingzoo_takes_effect_or_raises():
    env = parallel_env(sites=3, max_episode_steps=None)
    env.reset(seed=0)
    env.unwrapped.power_price = 1.0
    _, rewards, _, _, infos = [env.step(dict.fromkeys(env.agents, np.zeros(4))) for _ in range(30)][-1]
    assert sum(rewards.values()) < -sum(info["power"] for info in infos.values()) < 0 and env.power_price == 1
    with pytest.raises(UsageError, match="snr_db cannot be changed"):
        env.snr_db = 3


def test_the_vector_env_has_each_networks_gains():
    keywords = {"sites": 3, "max_episode_steps": 5}
    native, reference = (
        gym.make_vec(NETWORK_ID, 4, threads=4, **keywords),
        gym.make_vec(NETWORK_ID, 4, "sync", **keywords),
    )
    for env in (native, reference):
        env.reset(seed=0)
        env.reset(options={"reset_mask": np.arange(4) == 2, "layout_seed": 5})
        env.step(np.zeros((4, 3, 4)))
    assert_same(native.unwrapped.gains, np.array(reference.get_attr("gains")))
