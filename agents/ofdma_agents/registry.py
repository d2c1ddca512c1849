"""The built-in agents by name. A class is imported only when asked for, so torch loads late."""

import importlib
from typing import Any, NamedTuple

from ofdma_agents.core.agent import Agent, option_names
from ofdma_env import load_scenario
from ofdma_env.engine import ScenarioSource
from ofdma_env.support.errors import require_extra, unknown_name

_KINDS = {"exact": "optimum", "learners": "value iteration", "deep": "deep RL", "baselines": "baseline"}


class Entry(NamedTuple):
    path: str  # module:Class within this package
    summary: str
    variants: tuple[str, ...] = ()  # classes of the same name, each of which takes its place where it suits

    @property
    def is_deep(self) -> bool:
        return self.path.startswith("deep.")

    @property
    def kind(self) -> str:
        return _KINDS[self.path.partition(".")[0]]


AGENTS = {
    "online-vi": Entry("learners.online_vi:OnlineVI", "The paper's Algorithm 1: a joint table"),
    "decomposed-vi": Entry(
        "learners.decomposed_vi:DecomposedVI", "The paper's Algorithm 2: a table per user"
    ),
    "fast-vi": Entry(
        "learners.fast_vi.agent:PerUserFastVI",
        "Ours: every slot updates every queue state",
        (
            "learners.fast_vi.station:StationFastVI",
            "learners.fast_vi.network:NetworkFastVI",
            "learners.fast_vi.joint:JointFastVI",
        ),
    ),
    "optimal": Entry("exact.optimal:Optimal", "The exact solver's policy"),
    "mlwdf": Entry("baselines.mlwdf:MLWDF", "Modified largest weighted delay first"),
    "rt-spd": Entry("baselines.rt_spd:RtSpd", "Stochastic primal-dual (our reconstruction)"),
    "round-robin": Entry("baselines.round_robin:RoundRobin", "Users take turns"),
    "water-filling": Entry("baselines.fixed_levels:WaterFilling", "Water levels by weight alone"),
    "max-weight": Entry("baselines.fixed_levels:MaxWeight", "Water levels by weight and queue length"),
    "proportional-fair": Entry("baselines.proportional_fair:ProportionalFair", "Highest rate over mean rate"),
    "exp-rule": Entry("baselines.exp_rule:ExpRule", "Exponential in the head-of-line wait"),
    "log-rule": Entry("baselines.log_rule:LogRule", "Logarithmic in the head-of-line wait"),
    "tuned-rule": Entry(
        "baselines.tuned_rule:TunedRule",
        "Water levels from a formula, tuned to the cell",
        ("baselines.station_rule:StationTunedRule", "baselines.tuned_rule:NetworkTunedRule"),
    ),
    "packet-index": Entry(
        "baselines.packet_index.agent:PacketIndex", "Sees bits: priorities and levels from tuned formulas"
    ),
    "reuse-3": Entry("baselines.reuse:Reuse3", "Networks: neighbours use different thirds of the band"),
    "interference-pricing": Entry(
        "baselines.interference_pricing:InterferencePricing", "Networks: sites pay for their interference"
    ),
    "wmmse": Entry("baselines.wmmse:Wmmse", "Networks: central, and sees every gain"),
    "ppo": Entry(
        "deep.agents:Ppo",
        "PPO, tuned (this and the rest need the deep extra)",
        ("deep.agents:WholeCellPpo",),
    ),
    "ppo-stock": Entry("deep.agents:StockPpo", "PPO with Stable-Baselines3's defaults"),
    "sac": Entry("deep.agents:Sac", "SAC, tuned"),
    "td3": Entry("deep.agents:Td3", "TD3, tuned", ("deep.agents:WholeCellTd3",)),
    "dqn": Entry("deep.agents:Dqn", "DQN on discrete levels, tuned"),
}


def agent_class(name: str) -> type[Agent]:
    if name not in AGENTS:
        raise unknown_name("agent", name, AGENTS)
    if AGENTS[name].is_deep:
        require_extra("deep", "stable_baselines3", f"The agent {name!r}")
    return _imported(AGENTS[name].path)


def _imported(path: str) -> type[Agent]:
    module, _, class_name = path.partition(":")
    return getattr(importlib.import_module(f"ofdma_agents.{module}"), class_name)


def make_agent(agent: str | type[Agent], scenario: ScenarioSource = "two-users", **options: Any) -> Agent:
    """A new, untrained agent.

    Args:
        agent: A name from `ofdma list`, or your own subclass of `Agent`.
        scenario: The cell that it is to schedule: a name, a file or a `Scenario`. For a network, an
            agent of one cell is built for `scenario.lone_cell()`, and can then run at every site.
        **options: The agent's own. `help(make_agent(name))` lists them.

    Returns:
        The agent. It acts in an env made with its `action` and `observation`.

    Example:
        >>> import gymnasium as gym
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("round-robin", "two-users", skip_empty=True)
        >>> env = gym.make("ofdma/Downlink-v0", action=agent.action, observation=agent.observation)
        >>> observation, info = env.reset(seed=0)
        >>> sorted(agent.act(observation))
        ['assignment', 'power']
    """
    return build_agent(agent_class(agent) if isinstance(agent, str) else agent, scenario, options, {})


def build_agent(
    cls: type[Agent], scenario: ScenarioSource, options: dict[str, Any], saved: dict[str, Any]
) -> Agent:
    """The arrays of a `saved` agent may decide which of its name's classes it is."""
    valid = option_names(cls)
    for name in options:
        if valid is not None and name not in valid:
            raise unknown_name("option", name, valid)
    target, entry = load_scenario(scenario), AGENTS.get(vars(cls).get("_builtin_name", ""))
    if entry:
        variants = (one for one in map(_imported, entry.variants) if one._suits(target, options, saved))
        cls = next(variants, None) or _imported(entry.path)
    takes_networks = cls.knows_networks or cls.observe_neighbours or cls.is_central
    return cls(target if takes_networks else target.lone_cell(), **options)
