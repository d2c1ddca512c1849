"""What a reward wrapper reads of the cells beneath it, alike in a single env and in any vector env."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from gymnasium.vector import AsyncVectorEnv

from ofdma_env import DownlinkEnv, DownlinkVectorEnv, Scenario, UsageError

T = TypeVar("T")


class Slot(NamedTuple):
    """One step. Its arrays have a row for each cell."""

    scenarios: Sequence[Scenario]  # one for each cell, or one for all
    queued: np.ndarray  # before the step
    ran: np.ndarray  # False where a cell was only reset
    info: dict[str, Any]

    def of(self, key: str) -> Any:
        """`info[key]` with the truncated cells' values put back, and 0 where a cell was only reset."""
        return self.info.get(key, 0) + self.info.get("final_info", {}).get(key, 0)


class Cells:
    """`made` is the scenario that the envs were made with, whatever their episodes have."""

    def __init__(self, env: Any) -> None:
        self._base = getattr(env, "unwrapped", env)
        self.count = getattr(self._base, "num_envs", 1)
        self.is_native = isinstance(self._base, DownlinkVectorEnv)
        self._is_ours = self.is_native or isinstance(self._base, DownlinkEnv)
        self._each: tuple[Scenario, ...] = ()
        self._scenarios: Sequence[Scenario] = ()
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

    def scenarios(self, may_be_new: bool) -> Sequence[Scenario]:
        """One for each cell, or one for all. It is the same object for as long as none changes."""
        if self.is_native:
            each = self._base.scenarios
        elif (
            isinstance(self._base, AsyncVectorEnv)
            and not may_be_new
            and self._values("power_price") == self._prices
        ):
            return self._scenarios  # a worker would send a copy, which takes longer than its step
        else:
            each, self._prices = tuple(self._values("scenario")), self._values("power_price")
        if each is not self._each and each != self._each:
            self._scenarios = each[:1] if each.count(each[0]) == len(each) else each
        self._each = each
        return self._scenarios

    def _values(self, name: str) -> Sequence[Any]:
        return [getattr(self._base, name)] if self._is_ours else self._base.get_attr(name)


class PerScenario(Generic[T]):
    """A function's value for each cell's scenario, worked out again only where that changes."""

    def __init__(self, function: Callable[[Scenario], T], join: Callable[[list[T]], Any] = np.array) -> None:
        self._function, self._join = function, join
        self._scenarios: Sequence[Scenario] = ()
        self._values: list[T] = []

    def __call__(self, scenarios: Sequence[Scenario]) -> Any:
        if scenarios is not self._scenarios:
            known = dict(zip(map(id, self._scenarios), self._values, strict=True))
            self._values = [known[id(one)] if id(one) in known else self._function(one) for one in scenarios]
            self._joined, self._scenarios = self._join(self._values), scenarios
        return self._joined
