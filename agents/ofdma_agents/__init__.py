"""Schedulers for the OFDMA downlink."""

from ofdma_agents.agent import Agent
from ofdma_agents.registry import make_agent

__all__ = ["Agent", "make_agent"]
