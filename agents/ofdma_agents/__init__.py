"""Schedulers for the OFDMA downlink, and the exact solver and the bound that they are scored against."""

from ofdma_agents.bound.hindsight import Bound, lower_bound
from ofdma_agents.core.agent import Agent
from ofdma_agents.exact.solution import Solution
from ofdma_agents.exact.solver import best_mean_reward, solve
from ofdma_agents.loading import load_agent
from ofdma_agents.per_user.agent import PerUserAgent
from ofdma_agents.per_user.env import PerUserEnv
from ofdma_agents.registry import make_agent
from ofdma_agents.rewards.budget import LearnedPowerPrice
from ofdma_agents.rewards.variance import VarianceReducedReward

__all__ = [
    "Agent",
    "Bound",
    "LearnedPowerPrice",
    "PerUserAgent",
    "PerUserEnv",
    "Solution",
    "VarianceReducedReward",
    "best_mean_reward",
    "load_agent",
    "lower_bound",
    "make_agent",
    "solve",
]
