"""What a reward wrapper reads of the cells beneath it, alike in a single env and in any vector env."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AsyncVectorEnv

from ofdma_env import DownlinkEnv, DownlinkVectorEnv, Scenario, UsageError
from ofdma_env.engine import ScenarioRows, default_power_prices, power_prices


class Terms:
    """Those of the running episodes, with an entry for each cell or one for all."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self.scenarios = scenarios[:1] if scenarios.count(scenarios[0]) == len(scenarios) else scenarios
        rows = ScenarioRows(self.scenarios)
        self.prices, self.default_prices = power_prices(rows)[:, 0], default_power_prices(rows)[:, 0]
        self.budgets, self.drop_costs_s = rows.power_budget[:, 0], rows.drop_cost_s


class Slot(NamedTuple):
    """One step. Its arrays have a row for each cell."""

    terms: Terms
    queued: np.ndarray  # before the step
    ran: np.ndarray  # False where a cell was only reset
    info: dict[str, Any]

    def of(self, key: str) -> Any:
        """`info[key]` with the truncated cells' values put back, and 0 where a cell was only reset."""
        return self.info.get(key, 0) + self.info.get("final_info", {}).get(key, 0)


class Beneath:
    """`made` is the scenario that the envs were made with, whatever their episodes have."""

    def __init__(self, env: Any) -> None:
        self._base = getattr(env, "unwrapped", env)
        self.count = getattr(self._base, "num_envs", 1)
        self.is_native = isinstance(self._base, DownlinkVectorEnv)
        self._is_ours = self.is_native or isinstance(self._base, DownlinkEnv)
        self._each: tuple[Scenario, ...] = ()
        self._terms: Terms
        self._prices: Sequence[float] = ()
        try:
            self.made, self.interface = (self._values(name)[0] for name in ("made_scenario", "interface"))
        except AttributeError:
            raise UsageError(
                f"This wrapper needs an env from gym.make or gym.make_vec('ofdma/...'), not {self._base}."
            ) from None
        if np.ndim(self._values("queue_lengths")[0]) > 1 + self.is_native:
            raise UsageError(
                "This wrapper is for one cell, and not for a network: it knows nothing of interference. "
                "docs/networks.md says which rewards to train on there."
            )

    def rows(self, name: str) -> np.ndarray:
        return np.reshape(self._values(name), (self.count, -1))

    def terms(self, may_be_new: bool) -> Terms:
        """The same object for as long as no cell's scenario changes."""
        if self.is_native:
            each = self._base.scenarios
        elif (
            isinstance(self._base, AsyncVectorEnv)
            and not may_be_new
            and self._values("power_price") == self._prices
        ):
            return self._terms  # a worker would send a copy, which takes longer than its step
        else:
            each, self._prices = tuple(self._values("scenario")), self._values("power_price")
        if each is not self._each and each != self._each:
            self._terms = Terms(each)
        self._each = each
        return self._terms

    def _values(self, name: str) -> Sequence[Any]:
        return [getattr(self._base, name)] if self._is_ours else self._base.get_attr(name)
