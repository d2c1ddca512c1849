"""`ofdma prepare`: compile ahead, by a few slots of all that these scenarios and agents can run."""

import contextlib
import functools
import itertools
from typing import Any

from ofdma_agents import VarianceReducedReward
from ofdma_agents.core.driver import driver_for
from ofdma_bench.execution.optimum import optimum_for
from ofdma_bench.execution.progress import progress_bar
from ofdma_bench.inputs.agent_specs import AgentSpec
from ofdma_bench.protocol.measure import simulate
from ofdma_env import DownlinkVectorEnv, NetworkVectorEnv, Scenario, UsageError
from ofdma_env.engine import OBSERVATION_TYPES, action_names
from ofdma_env.jit.cache import cache_root
from ofdma_env.support.folders import output_folder

_CELLS = 1, 8  # many cells of few subbands have kernels of their own


def prepare(scenarios: list[Scenario], specs: list[AgentSpec]) -> str:
    """Returns the cache's folder."""
    if (root := cache_root()) is None:
        raise UsageError("There is no home folder for the cache. Set OFDMA_CACHE_DIR.")
    output_folder(root, "OFDMA_CACHE_DIR")  # elsewhere a cache that cannot be written costs only time
    work = [functools.partial(_run_agent, *pair) for pair in itertools.product(scenarios, specs)]
    work += [functools.partial(_run_envs, scenario) for scenario in scenarios]
    with progress_bar(True) as bar:
        for task in bar.track(work, description="Compiling"):
            task()
    return str(root)


def _run_envs(scenario: Scenario) -> None:
    choices: list[Any] = [
        {"action": name, "observe_bits": True, "observe_neighbours": True} for name in action_names()
    ]
    choices += [
        {"observation": name, "observe_bits": bits} for name in OBSERVATION_TYPES for bits in (False, True)
    ]
    for keywords, cells in itertools.product([*choices, {"info": "full"}], _CELLS):
        # There may be too many users for "discrete", or too many cells for the memory.
        with contextlib.suppress(UsageError):
            envs = NetworkVectorEnv(cells, scenario, **keywords)
            envs.reset(seed=0, options={"mean_gain_db": 1} if "info" in keywords else None)
            envs.step(envs.action_space.sample())
    if scenario.sites == 1:
        shaped = VarianceReducedReward(DownlinkVectorEnv(1, scenario))
        shaped.reset(seed=0)
        shaped.step(shaped.action_space.sample())


def _run_agent(scenario: Scenario, spec: AgentSpec) -> None:
    try:
        agent = spec.build(scenario)
    except UsageError as error:
        raise UsageError(f"{spec.label}: {error}") from None
    if spec.is_class:
        agent.learn(1)
    for cells, optimum in itertools.product(_CELLS, (None, optimum_for(scenario, False, False))):
        simulate(driver_for(agent), scenario, 0, 2 * cells, least_per_cell=2, optimum=optimum)
