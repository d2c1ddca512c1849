"""What `info` and the action masks tell, against what the observations show."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, assert_same, random_actions, trajectory

from ofdma_env import UsageError

MAKERS = pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, num_envs=3, **k)])
BUSY = {"arrival_rate": 300, "packet_bits": 2e5, "weights": [1, 3], "drop_penalty_s": 0.2, "buffer": 4}


@MAKERS
@pytest.mark.parametrize(
    "keywords", [{}, {"info": "full", "deadline_s": 0.02}, {"randomize": {"deadline_s": [1, 2]}}]
)
def test_reset_has_the_info_of_a_step_with_zeros_in_it(make, keywords):
    env = make(ID, **keywords)
    first, later = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert_same(
        first,
        {key: value if key[0] == "_" else 0 * value - (key == "assignment") for key, value in later.items()},
    )
    assert all(hasattr(value, "dtype") for value in (*first.values(), *later.values()))
    assert ("late" in first) == bool(keywords)


@MAKERS
def test_full_info_changes_nothing_else_and_adds_up_to_the_reward(make):
    full, basic = make(ID, info="full", deadline_s=0.02, **BUSY), make(ID, deadline_s=0.02, **BUSY)
    actions, base = random_actions(full.action_space, 200), full.unwrapped
    for step, plain in zip(trajectory(full, actions, 0)[1:], trajectory(basic, actions, 0)[1:], strict=True):
        info = step[4]
        assert_same((*step[:4], {key: info[key] for key in plain[4]}), plain)
        assert -step[1] == pytest.approx(info["user_cost"].sum(-1) + base.power_price * info["power"])
        assert info["subband_power"].sum(-1) == pytest.approx(info["power"])
        assert info["cost"] == pytest.approx(info["power"] / (4 * 10**3.3))


def test_full_info_is_what_a_queue_kept_by_hand_gives():
    env = gym.make(
        ID,
        info="full",
        action="allocation",
        observation="dict",
        traffic={"model": "poisson", "sizes": "fixed"},
        **BUSY,
    )
    (seen, _), rng, queues, most_delivered = env.reset(seed=0), np.random.default_rng(0), [[], []], 0
    for slot in range(500):
        action = {"assignment": rng.integers(-1, 2, 4), "power": 10 ** rng.uniform(-1, 6, 4)}
        rates = 12_500 * np.log2(1 + action["power"] * seen["csi"])
        seen, _, _, _, info = env.step(action)
        assert info["assignment"].tolist() == action["assignment"].tolist()
        assert info["subband_power"] == pytest.approx(action["power"])
        for user, queue in enumerate(queues):
            cost_s = BUSY["weights"][user] / 300 * (len(queue) + info["dropped"][user] * 0.2 / 0.005)
            served = left = min(
                rates[user, action["assignment"] == user].sum(), sum(bits for _, bits in queue)
            )
            delay_s = 0
            while queue and left >= queue[0][1] - 1e-3:
                born, bits = queue.pop(0)
                left, delay_s = left - bits, delay_s + (slot - born) * 0.005
            if queue:
                queue[0][1] -= left
            queue += [[slot, 2e5] for _ in range(info["arrived"][user] - info["dropped"][user])]
            found = [info[key][user] for key in ("served_bits", "delay_sum_s", "user_cost")]
            assert found == pytest.approx([served, delay_s, cost_s], rel=1e-5)
        most_delivered = max(most_delivered, *info["delivered"])
    assert most_delivered >= 3


def test_an_unknown_kind_of_info_is_refused():
    with pytest.raises(UsageError, match="Unknown info type True"):
        gym.make(ID, info=True)


@MAKERS
def test_masks_allow_the_users_with_packets_and_idleness(make):
    env, found = make(ID, action="assignment", observation="dict", users=3, packet_bits=2e5), set()
    env.reset(seed=0)
    for action in random_actions(env.action_space, 200):
        queued, masks = env.step(action)[0]["qsi"], env.unwrapped.action_masks()
        for lengths, mask in zip(np.atleast_2d(queued), np.atleast_2d(masks), strict=True):
            assert_same(mask, np.array([*(lengths > 0), True] * 4))
            found.add(tuple(mask))
    assert len(found) > 3
    with pytest.raises(UsageError, match="needs action='assignment'"):
        make(ID).unwrapped.action_masks()
