"""A stage, an action and an observation that are added as docs/architecture.md says, each from one file."""

import copy
import re
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, NETWORK_ID, assert_same, random_actions, scores_of, trajectory

from ofdma_env import Scenario
from ofdma_env.envs.actions import ACTION_TYPES
from ofdma_env.envs.observations import OBSERVATION_TYPES
from ofdma_env.jit.kernels import kernel
from ofdma_env.phy.links import LINKS
from ofdma_env.simulator.stage import Stage
from ofdma_env.simulator.stages import STAGES
from ofdma_env.simulator.stages.deliver import Deliver

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples/own_stage.py"


@pytest.fixture
def registries_restored():
    before = [(one, one.copy()) for one in (LINKS, ACTION_TYPES, OBSERVATION_TYPES)], STAGES.copy()
    yield
    for registry, old in before[0]:
        registry.clear(), registry.update(old)
    STAGES[:] = before[1]


@pytest.fixture
def jamming(registries_restored):
    runpy.run_path(str(EXAMPLE))


def test_the_stage_acts_at_its_rate_in_the_same_world_and_only_where_it_is_used(jamming):
    def run(**link):
        env = gym.make(ID, arrival_rate=1e3, observation="dict", action="assignment", **link)
        steps = [env.reset(seed=0)] + [
            (*env.step([0, 0, 1, 1]), env.unwrapped.offered_bits) for _ in range(1999)
        ]
        return steps[-1][0]["csi"], steps[0][1], steps[-1][4], sum(step[5].sum() for step in steps[1:])

    (gains, blank, info, bits), (plain_gains, _, plain_info, plain_bits) = run(link="jammed"), run()
    assert bits / plain_bits == pytest.approx(0.75, abs=0.02) == 1 - info["jammed"] / 8000
    assert blank["jammed"] == 0 and "jammed" not in plain_info and (gains == plain_gains).all()


@pytest.mark.parametrize(("env_id", "fields"), [(ID, {}), (NETWORK_ID, {"sites": 3})])
def test_its_draws_resets_and_info_work_in_vector_envs_copies_and_networks(jamming, env_id, fields):
    fields = fields | {"link": "jammed", "randomize": {"snr_db": [20, 30]}}
    envs, alone = gym.make_vec(env_id, 3, threads=2, **fields), gym.make(env_id, **fields)
    actions = random_actions(envs.action_space, 30)
    trajectory(envs, actions, seed=9)
    envs.reset(seed=0, options={"reset_mask": np.arange(3) == 1})
    steps = trajectory(copy.deepcopy(envs), actions)
    own = trajectory(alone, [action[1] for action in actions], seed=1)[1:]
    assert_same(
        [(step[1][1], step[4]["jammed"][1]) for step in steps], [(one[1], one[4]["jammed"]) for one in own]
    )
    assert np.all(own[-1][4]["jammed"] > 0)


def test_built_in_agents_run_through_it_and_the_solver_does_not_claim_it(jamming):
    plain, jammed = (scores_of("mlwdf", Scenario(link=link), slots=20_000) for link in ("shannon", "jammed"))
    assert jammed.cost_s > 1.2 * plain.cost_s and np.isnan(jammed.gap) and plain.gap > 0


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("@kernel\n", "", "marked @kernel"),
        ("Table(Jamming", "(Jamming", "must be a Table"),
        ("def source", "def sources", "go together"),
        ("self.own.jammed}", "2 * self.own.jammed}", "no copies"),
        ('{"jammed": self', '{"power": self', "info\\['power'\\] is already"),
        ("\nSTAGES.insert", "\nfor _ in 1, 2: STAGES.insert", "in STAGES twice"),
        ("    luck, ", "    print(slot)\n    luck, ", "as `print` does"),
        ("luck[cell, 0, n]", "np.random.random()", "random numbers"),
        ("luck[cell, 0, n]", "(2 * luck).sum()", "cannot make an array"),
        ("[cell] += 1\n", "[cell] += 1\n    return True\n", "stage's kernel returned"),
    ],
)
def test_a_slip_in_a_stage_is_named(registries_restored, right, wrong, cause):
    exec(EXAMPLE.read_text().replace(right, wrong), {"__name__": "slip"})
    with pytest.raises(Exception, match=cause):
        trajectory(gym.make(ID, link="jammed"), [[0, 0]], seed=0)


def test_a_stage_without_a_model_of_its_own_gets_no_gap_and_no_stored_run(registries_restored, tmp_path):
    plain = scores_of("mlwdf", Scenario(), slots=2000, out=tmp_path)

    @kernel
    def halve(own, state, slot):
        for i in range(state.outcome.nats.size):
            state.outcome.nats[i] /= 2

    STAGES.insert(STAGES.index(Deliver), type("Halve", (Stage,), {"kernel": halve, "__module__": "mine"}))
    with pytest.warns(UserWarning, match="cannot be reused"):
        halved = scores_of("mlwdf", Scenario(), slots=2000, out=tmp_path)
    assert halved.backlog > 1.2 * plain.backlog and np.isnan(halved.gap)


@pytest.mark.long
def test_a_worker_that_lacks_a_stage_fails_its_rows(python, tmp_path):
    call = "compare(['mlwdf'], Scenario(link='jammed'), slots=200, seeds=2, workers=2).status[0]"
    stage = EXAMPLE.read_text().partition("if __name__")[0]
    imports = "from ofdma_bench import compare\nfrom ofdma_env import Scenario\n"
    (tmp_path / "one.py").write_text(f"{stage}{imports}if __name__ == '__main__':\n    print({call})")
    assert "workers=1" in python("one.py").stdout


def test_the_pages_action_and_observation_do_what_it_says(registries_restored):
    page = (ROOT / "docs/architecture.md").read_text()
    exec(
        "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)), {"__name__": "page"}
    )
    envs = gym.make_vec(ID, 2, action="one-user", observation="backlog", info="full", arrival_rate=200)
    envs.reset(seed=0)
    seen, _, _, _, info = trajectory(envs, [np.array([[1], [0]])] * 5)[-1]
    assert info["assignment"].tolist() == [[1] * 4, [0] * 4] and info["cost"] == pytest.approx(1)
    assert seen[:, 0].tolist() == envs.queue_lengths.sum(axis=1).tolist() and seen.all()
