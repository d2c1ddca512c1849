"""What a built-in scheduler knows of its cell, as its kernels take it."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env import Scenario
from ofdma_env.phy.links import Link, build_link


class Params(NamedTuple):
    link: Link
    holding_cost_s: np.ndarray  # (users,)
    drop_cost_s: np.ndarray  # (users,)
    deadline_slots: np.ndarray  # (users,)
    exact_csi: bool  # whether a scheduler knows the SINR that its power will bring
    station: Any  # what it knows on the 5G link; otherwise None, whose code is then left out


def build_params(scenario: Scenario, station: Any = None) -> Params:
    by_user = scenario.holding_cost_s, scenario.drop_cost_s, scenario.deadline_slots
    exact_csi = scenario.has_exact_csi and not scenario.has_interference
    return Params(build_link(scenario.link, scenario.power_cap), *by_user, exact_csi, station)
