"""Each stated limit, under a cap on memory and processor time: refused above, working just below."""

import re
import sys

import pytest

PRELUDE = """
import resource
resource.setrlimit(resource.RLIMIT_AS, ({gib} << 30, {gib} << 30))
resource.setrlimit(resource.RLIMIT_CPU, ({cpu_s}, {cpu_s}))
import gymnasium as gym, numpy as np
from ofdma_agents import make_agent, solve
from ofdma_env import UsageError, load_scenario as cell

def network(**settings):
    step(env_id="ofdma/Network-v0", **settings)

def step(envs=1, env_id="ofdma/Downlink-v0", **settings):
    env = gym.make_vec(env_id, envs, **settings)
    env.reset(seed=0)
    assert np.isfinite([env.step(env.action_space.sample())[1] for _ in range(20)]).all()

def learn(name, slots, **fields):
    agent = make_agent(name, cell(**fields))
    agent.learn(slots)
    assert np.isfinite(agent.potential).all()

def replay(size_bytes):
    with open("trace.txt", "w") as file:
        if size_bytes > 2**28:
            file.truncate(size_bytes)
        else:
            file.write((",".join(["1.2345678901234"] * 4) + "\\n") * (size_bytes // 64))
    step(channel=dict(model="trace", path="trace.txt", units="db", sample_period_s=1))
"""
LIMITS = {
    "users": ("step(users=1024, subbands=4096)", "step(users=1025)"),
    "subbands": ("step(users=1024, subbands=4096, channel='tdl-c')", "step(subbands=4097)"),
    "buffer": ("step(users=1024, buffer=100_000)", "step(buffer=100_001)"),
    "memory of a batch": ("step(1_500_000)", "step(2_000_000)"),
    "memory of late CSI": (
        "step(1, users=500, subbands=250, csi_delay_slots=1000)",
        "step(1, users=1024, subbands=250, csi_delay_slots=1000)",
    ),
    "sites": ("network(users=1, network_gain_db=np.zeros((128, 1, 128)))", "network(sites=129)"),
    "memory of cross links": (
        "network(sites=19, users=200, subbands=400)",
        "network(sites=19, users=200, subbands=2000)",
    ),
    "packets a slot": ("step(users=1024, arrival_rate=2e6)", "step(arrival_rate=2.1e6)"),
    "discrete actions": ("step(users=12, action='discrete')", "step(users=13, action='discrete')"),
    "online-vi": ("learn('online-vi', 2_000_000, buffer=446)", "learn('online-vi', 1, buffer=447)"),
    "decomposed-vi": (
        "learn('decomposed-vi', 500_000, users=5, buffer=99_999)",
        "learn('decomposed-vi', 1, users=5, buffer=100_000)",
    ),
    "fast-vi": (
        "learn('fast-vi', 50, users=5, buffer=99_999)",
        "learn('fast-vi', 1, users=5, buffer=100_000)",
    ),
    "solver states": ("solve(cell(buffer=53))", "solve(cell(buffer=54, weights=[1, 2]))"),
    "solver sorted states": ("solve(cell('eight-users', users=10))", "solve(cell(users=11))"),
    "solver subbands": ("solve(cell(subbands=16))", "solve(cell(subbands=17))"),
    "solver users": (
        "solve(cell(users=1024), assignment='strongest')",
        "solve(cell(users=4, buffer=1, weights=[1, 1, 1, 2]))",
    ),
    "text trace": ("replay(2**28)", "replay(2**28 + 1)"),
}


def test_past_each_limit_the_refusal_comes_before_any_allocation(python):
    attempts = "".join(
        f"try: {above}\nexcept UsageError as error: print(error)\n" for _, above in LIMITS.values()
    )
    messages = python("-c", PRELUDE.format(gib=1, cpu_s=120) + attempts).stdout.splitlines()
    assert len(messages) == len(LIMITS)
    assert all(re.search(r"\blimits?\b|less than or equal", message) for message in messages)


@pytest.mark.parametrize(
    "limit",
    [
        pytest.param(name, marks=pytest.mark.long if name in ("users", "buffer") else pytest.mark.slow)
        for name in LIMITS
    ],
)
def test_just_below_each_limit_it_works(python, limit):
    python("-c", PRELUDE.format(gib=4, cpu_s=600) + LIMITS[limit][0])


@pytest.mark.parametrize(
    "millions", [pytest.param(10, marks=pytest.mark.long), pytest.param(100, marks=pytest.mark.slow)]
)
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_is_flat_over_millions_of_slots(python, millions):
    """Not by `ru_maxrss`: a child starts with its parent's peak there, which would hide a leak."""
    code = f"""
from pathlib import Path
from ofdma_agents import make_agent
agent = make_agent("online-vi")
for slots in (1_000_000, {millions - 1}_000_000):
    agent.learn(slots)
    print(Path("/proc/self/status").read_text())
"""
    early, late = map(int, re.findall(r"VmHWM:\s*(\d+) kB", python("-c", code).stdout))
    print(f"peak memory: {early} kB, then {late} kB")
    assert late < 1.02 * early
