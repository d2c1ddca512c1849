"""What follows from a scenario for each user, written once for a `Scenario` and for `ScenarioRows`."""

from typing import Any

import numpy as np

from ofdma_env.scenarios.gain_tables import cross_gains, own_gains

_GAINS = (1e-20, 1e10)  # so that with fading on top a gain still fits in a float32


class UserNumbers:
    """The shapes are those for one scenario. For rows, each has a first axis more."""

    @property
    def holding_cost_s(self: Any) -> np.ndarray:
        """Each user's cost of one packet queued for one slot: weight / arrival rate, or 0 without traffic."""
        rates = self.per_user("arrival_rate")
        return self.per_user("weights") / np.where(rates > 0, rates, np.inf)

    @property
    def drop_cost_s(self: Any) -> np.ndarray:
        """Each user's cost of one dropped packet."""
        return self.holding_cost_s * self.drop_penalty_s / self.slot_s

    @property
    def deadline_slots(self: Any) -> np.ndarray:
        """Each user's deadline in whole slots, and a huge number for none."""
        # A whole number of slots must not round down, and no deadline must fit in an int64.
        return np.minimum(self.per_user("deadline_s") / self.slot_s + 1e-9, 2.0**62).astype(np.int64)

    @property
    def mean_gains(self: Any) -> np.ndarray:
        """Each user's mean gain, with its path loss. In a network, the geometric mean of `site_gains`."""
        gains = self.site_gains
        return gains[..., 0, :] if self.sites == 1 else np.exp(np.log(gains).mean(axis=-2))

    @property
    def site_gains(self: Any) -> np.ndarray:
        """Shape (sites, users): mean gains over the noise and the interference of sites at their budgets."""
        gains = self.link_gains
        if self.sites == 1:
            return gains[..., 0]
        interference = np.asarray(self.power_share)[..., None] * cross_gains(gains).sum(axis=-2)
        return np.clip(own_gains(gains) / (1 + interference), *_GAINS)

    @property
    def link_gains(self: Any) -> np.ndarray:
        """The mean gain of each link, shape (sites, users, transmitters)."""
        path_gains = self.path_gains
        gains = 10 ** (self.per_user("mean_gain_db")[..., None, :, None] / 10) * path_gains
        return np.clip(gains, *_GAINS) * (path_gains > 0)
