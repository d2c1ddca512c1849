"""WMMSE, weighted minimum mean square error: one controller sets all powers from this slot's gains.

On each subband it climbs Σ w[i]·rate[i] − Σ p[i], with the queue-weighted levels w of `queue_levels`.
Each round gives a site's subband to the user with the highest w·rate at the present powers, and then takes
some steps of Shi, Razaviyayn, Luo and He's method (IEEE Transactions on Signal Processing, 2011). With
g[i, j] the gain from site j to site i's user, γ[i] its SINR and v = √p:

    u[i] = √g[i, i]·v[i] / (1 + Σ g[i, j]·p[j])         m[i] = 1 + γ[i]
    v[i] ← w[i]·m[i]·u[i]·√g[i, i] / (1 + Σ w[j]·m[j]·u[j]²·g[j, i])

At a high SINR those steps hardly move the power. So each round ends with the sites water-filling in turn, at
the price that their interference then has, which is exact for a site that reaches no other's user.

No step lowers the sum, so it ends near a local maximum. It plans by Shannon's formula on any link.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.baselines.queue_levels import QueueLevelAgent, QueueLevels, set_levels
from ofdma_agents.core.network_agent import NetworkView
from ofdma_agents.core.params import Params
from ofdma_env import UsageError
from ofdma_env.engine import row_of, split_links
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.interference import harm_at_sinr, transmitter
from ofdma_env.phy.links import MAX_GAIN, shannon_nats
from ofdma_env.phy.water_filling import IDLE, Allocation, View, shannon_power
from ofdma_env.support.settings import Whole

_STEPS_PER_ROUND = 8  # each costs far less than a choice of users
_LEAST_POWER = 1e-50  # below it lie the slow denormal numbers
_FAINT = 1e-3  # an SINR; the steps only ever come near to silence


class WmmsePolicy(NamedTuple):
    levels: QueueLevels
    rounds: int
    power_share: float
    # Scratch for the subband at hand.
    gains: np.ndarray  # (sites, users, transmitters) the own one over the link's gap
    user: np.ndarray  # (sites,)
    power: np.ndarray  # (sites,)
    sinr: np.ndarray  # (sites,)
    weight: np.ndarray  # (sites,) w·m·u²


@inline
def _decide(policy: WmmsePolicy, params: Params, view: NetworkView, allocation: Allocation) -> None:
    set_levels(policy.levels, view, allocation)
    sites = len(policy.power)
    for first in range(0, len(view.gain), sites):
        levels = allocation.level[first : first + sites]
        for n in range(view.gain.shape[2]):
            _start(policy, params, view, levels, first, n)
            for _ in range(policy.rounds):
                _pick_users(policy, params, levels)
                for _ in range(_STEPS_PER_ROUND):
                    _step_powers(policy, params, levels)
                for site in range(sites):
                    _water_fill(policy, params, levels, site)
            _pick_users(policy, params, levels)
            for site in range(sites):
                is_on = policy.sinr[site] > _FAINT
                allocation.user[first + site, n] = policy.user[site] if is_on else IDLE
                allocation.power[first + site, n] = policy.power[site] * is_on


@inline
def _start(
    policy: WmmsePolicy, params: Params, view: NetworkView, levels: np.ndarray, first: int, n: int
) -> None:
    """Every site with packets starts at its share of the budget, since a silent one would stay so."""
    for site in range(len(levels)):
        policy.power[site] = 0
        for k in range(levels.shape[1]):
            policy.power[site] = max(policy.power[site], min(levels[site, k], policy.power_share))
            policy.gains[site, k, site] = view.gain[first + site, k, n] / params.link.snr_gap
            for other in range(len(levels) - 1):
                policy.gains[site, k, transmitter(site, other)] = view.cross[first + site, other, k, n]


@inline
def _sinr_and_heard(policy: WmmsePolicy, site: int, user: int) -> tuple[float, float]:
    heard = 1.0  # noise and interference
    for j in range(len(policy.power)):
        heard += policy.gains[site, user, j] * policy.power[j] * (j != site)
    return policy.gains[site, user, site] * policy.power[site] / heard, heard


@inline
def _pick_users(policy: WmmsePolicy, params: Params, levels: np.ndarray) -> None:
    for site in range(len(levels)):
        best = 0.0
        policy.user[site], policy.sinr[site] = 0, 0.0
        for k in range(levels.shape[1]):
            if levels[site, k] > 0:
                sinr = _sinr_and_heard(policy, site, k)[0]
                worth = levels[site, k] * shannon_nats(params.link, sinr * params.link.snr_gap)
                if worth > best:
                    best, policy.user[site], policy.sinr[site] = worth, k, sinr


@inline
def _step_powers(policy: WmmsePolicy, params: Params, levels: np.ndarray) -> None:
    """In terms of γ: w·m·u·√g = w·γ / v, and w·m·u² = w·γ / ((1 + γ)·heard)."""
    for site in range(len(levels)):
        sinr, heard = _sinr_and_heard(policy, site, policy.user[site])
        policy.sinr[site] = sinr
        policy.weight[site] = harm_at_sinr(levels[site, policy.user[site]], sinr, heard)
    for site in range(len(levels)):
        denominator = 1.0
        for j in range(len(levels)):
            denominator += policy.weight[j] * policy.gains[j, policy.user[j], site]
        if policy.power[site] > 0:
            level = levels[site, policy.user[site]]
            power = (level * policy.sinr[site] / denominator) ** 2 / policy.power[site]
            policy.power[site] = min(power, params.link.power_cap) * (power > _LEAST_POWER)


@inline
def _water_fill(policy: WmmsePolicy, params: Params, levels: np.ndarray, site: int) -> None:
    """The others' rates are convex in this site's power, so they never lose more than it is charged."""
    unit_cost = 1.0
    for j in range(len(levels)):
        user = policy.user[j]
        sinr, heard = _sinr_and_heard(policy, j, user)
        unit_cost += harm_at_sinr(levels[j, user], sinr, heard) * policy.gains[j, user, site] * (j != site)
    best = 0.0
    policy.power[site] = 0
    for k in range(levels.shape[1]):
        level = levels[site, k] / unit_cost
        gain = policy.gains[site, k, site] * params.link.snr_gap / _sinr_and_heard(policy, site, k)[1]
        if level * gain > params.link.snr_gap:
            power = shannon_power(params.link, level, gain)
            surplus = level * shannon_nats(params.link, power * gain) - power
            if surplus > best:
                best, policy.user[site], policy.power[site] = surplus, k, power


class Wmmse(QueueLevelAgent):
    """`wmmse`: central and queue-weighted. It sees every true gain of this slot, which no site could.

    Options:
        queue_exponent: A user's water level follows its queue length to this power (0.4).
        gain_exponent: It also follows the user's mean gain over its interference, to this power (−0.25).
        rounds: How many iterations it makes on each subband (12).

    Example:
        >>> import gymnasium as gym
        >>> from ofdma_agents import make_agent
        >>> env = gym.make("ofdma/Network-v0", observation="dict")
        >>> observation, info = env.reset(seed=0)
        >>> seen = observation | {"gains": env.unwrapped.gains}
        >>> make_agent("wmmse", "seven-cells").act(seen)["power"].shape
        (7, 6)
    """

    class Options(QueueLevelAgent.Options):
        rounds: Annotated[Whole, Field(ge=1, le=10_000)] = 12

    is_central = observe_gains = True
    _builtin_name = "wmmse"
    _decide = _decide

    def act(self, observation: Any) -> dict[str, np.ndarray]:
        """The action for all sites, in ofdma/Network-v0 with action="allocation" and observe_neighbours.

        Args:
            observation: That env's "dict", with `env.unwrapped.gains` added as `gains`.
        """
        sites, users, subbands = self.scenario.sites, self.scenario.users, self.scenario.subbands
        gains = np.array(observation.get("gains", ()) if isinstance(observation, dict) else (), np.float32)
        if gains.shape != (sites, users, sites, subbands) or not 0 <= gains.min() <= gains.max() <= MAX_GAIN:
            raise UsageError(
                "wmmse needs the dict observation of a whole network, with env.unwrapped.gains added as "
                f"'gains': {sites} × {users} × {sites} × {subbands} numbers of at least 0."
            )
        views = [self._view_from(row_of(observation, site)) for site in range(sites)]
        own = View(*map(np.concatenate, zip(*views, strict=True)))
        return self._decided(own, 0, 0, *split_links(gains))

    def _policy(self, cells: int) -> WmmsePolicy:
        sites = self.scenario.sites
        gains = np.zeros((sites, self.scenario.users, sites))
        return WmmsePolicy(
            self._levels(),
            self.settings.rounds,
            self.scenario.power_share,
            gains,
            np.zeros(sites, np.int64),
            *np.zeros((3, sites)),
        )
