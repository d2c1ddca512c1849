"""A scenario's constants as the kernels take them: in slots and per packet."""

from typing import NamedTuple

import numpy as np

from ofdma_env.phy.links import Link, build_link
from ofdma_env.scenarios.operating_point import power_price
from ofdma_env.scenarios.scenario import Scenario


class Params(NamedTuple):
    link: Link
    bits_per_nat: float  # bits that a subband carries in a slot at 1 nat/s/Hz
    power_price: float
    holding_cost_s: np.ndarray  # (users,)
    drop_cost_s: np.ndarray  # (users,)
    deadline_slots: np.ndarray  # (users,)
    exact_csi: bool  # whether a scheduler knows the SINR that its power will bring
    picks_rates: bool  # from the CSI, where that is not the true gain; otherwise a rate follows the SINR


def build_params(scenario: Scenario) -> Params:
    return Params(
        build_link(scenario.link, scenario.power_cap),
        scenario.bits_per_nat,
        power_price(scenario),
        scenario.holding_cost_s,
        scenario.drop_cost_s,
        scenario.deadline_slots,
        scenario.has_exact_csi and not scenario.has_interference,
        not scenario.has_exact_csi,
    )
