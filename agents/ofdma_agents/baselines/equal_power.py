"""What M-LWDF, proportional fair and the exponential and log rules share. They differ only in the urgency.

    r[k, n]     user k's rate on subband n, at the subband's equal share of the power budget
    R[k]        its mean scheduled rate: R ← (1 − averaging)·R + averaging·(the rate that it was given)
    W[k]        how long its oldest packet has waited: the head-of-line wait
    T[k]        its deadline; without one, the time in which the mean user's arrivals fill a buffer

Subband n goes to the non-empty queue with the highest weight[k]·urgency[k]·r[k, n] / R[k].
Where the link has rate steps and the CSI is exact, the power that buys no step is left out.
On the 5G link a rule gives weight·urgency / R as a priority, and R counts the bits of new blocks.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.core.margins import MarginAgent
from ofdma_agents.core.params import Params
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.links import least_power, rate_nats
from ofdma_env.phy.water_filling import IDLE, Allocation, View
from ofdma_env.support.settings import Number

_LEAST_MEAN_NATS = 1e-12  # R is a divisor, and decays while a user is not served
_PRIORITIES = 1e-30, 1e30  # they are kept as float32s


class EqualPowerPolicy(NamedTuple):
    power: float
    bits_per_nat: float
    averaging: float
    offset: float  # added to the scaled wait, by the log rule alone
    weights: np.ndarray  # (users,)
    wait_factor: np.ndarray  # (users,) what one slot of head-of-line wait counts for
    mean_nats: np.ndarray  # (cells, users) R
    urgency: np.ndarray  # (users,) each rule fills it in before `share_subbands`


@inline
def share_subbands(
    policy: EqualPowerPolicy, params: Params, view: View, allocation: Allocation, cell: int
) -> None:
    _share_or_rank(policy, params, view, allocation, cell, params.station)


@inline
def _share_or_rank(
    policy: EqualPowerPolicy, params: Params, view: View, allocation: Allocation, cell: int, station: Any
) -> None:
    if station is None:
        _share(policy, params, view, allocation, cell)
    else:
        for k in range(view.qsi.shape[1]):
            change = station.scheduled_bits[cell, k] / policy.bits_per_nat - policy.mean_nats[cell, k]
            policy.mean_nats[cell, k] = max(
                policy.mean_nats[cell, k] + policy.averaging * change, _LEAST_MEAN_NATS
            )
            priority = policy.weights[k] * policy.urgency[k] / policy.mean_nats[cell, k]
            allocation.level[cell, k] = min(max(priority, _PRIORITIES[0]), _PRIORITIES[1]) * (
                view.qsi[cell, k] > 0
            )


@inline
def _share(policy: EqualPowerPolicy, params: Params, view: View, allocation: Allocation, cell: int) -> None:
    _, users, subbands = view.csi.shape
    for k in range(users):
        policy.urgency[k] *= policy.weights[k] * (view.qsi[cell, k] > 0) / policy.mean_nats[cell, k]
        policy.mean_nats[cell, k] = max((1 - policy.averaging) * policy.mean_nats[cell, k], _LEAST_MEAN_NATS)
    for n in range(subbands):
        best, winner, winners_nats = 0.0, IDLE, 0.0
        for k in range(users):
            if policy.urgency[k] > 0:
                nats = rate_nats(params.link, policy.power * view.csi[cell, k, n])
                wins = policy.urgency[k] * nats > best
                best = max(best, policy.urgency[k] * nats)
                winner, winners_nats = k if wins else winner, nats if wins else winners_nats
        power = policy.power * (winner != IDLE)
        if params.exact_csi:
            power = least_power(params.link, power, view.csi[cell, max(winner, 0), n])
        allocation.user[cell, n], allocation.power[cell, n] = winner, power
        policy.mean_nats[cell, max(winner, 0)] += policy.averaging * winners_nats


class EqualPowerAgent(MarginAgent):
    _sets_levels, _sets_priorities = False, True

    class Options(AgentOptions):
        averaging: Annotated[Number, Field(gt=0, le=1)] = 0.01  # so R remembers about 100 slots

    def _wait_factor(self) -> np.ndarray:
        """One slot over T."""
        scenario = self.scenario
        deadline_s = scenario.per_user("deadline_s")
        fill_rate = scenario.per_user("arrival_rate").mean() / scenario.buffer
        return scenario.slot_s * np.where(np.isfinite(deadline_s), 1 / deadline_s, fill_rate)

    def _policy(self, cells: int) -> EqualPowerPolicy:
        scenario = self.scenario
        power = min(self.power_scale * scenario.power_share, scenario.power_cap)
        mean_nats, urgency = np.ones((cells, scenario.users)), np.zeros(scenario.users)
        per_user = scenario.per_user("weights"), self._wait_factor(), mean_nats, urgency
        return EqualPowerPolicy(power, scenario.bits_per_nat, self.settings.averaging, 0.0, *per_user)
