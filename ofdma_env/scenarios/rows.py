"""Several scenarios of one shape side by side, and which of them can share a batch."""

import functools
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.scenarios.user_numbers import UserNumbers
from ofdma_env.support.settings import Settings

_PATH_FIELDS = (
    *("distance_m", "path_loss_exponent", "network_gain_db"),
    *("site_distance_m", "wrap_around", "layout_seed"),
)
# What the cells of one batch may differ in. Any other field or setting, and so any new one, is shared.
OWN_NUMBERS = {
    *("snr_db", "power_price", "weights", "drop_penalty_s", "deadline_s", "arrival_rate", "packet_bits"),
    *("mean_gain_db", *_PATH_FIELDS, "shadowing_db", "shadowing_time_s", "csi_error_db", "csi_backoff_db"),
    *("channel.doppler_hz", "channel.k_factor_db", "traffic.on_s", "traffic.off_s", "traffic.file_bits"),
    *("traffic.interval_s", "traffic.frames_per_s", "traffic.bits_per_s", "traffic.jitter_s"),
}


def are_of_one_kind(one: Scenario, other: Scenario) -> bool:
    """Whether they differ in `OWN_NUMBERS` alone."""
    return one is other or _kind(one) == _kind(other)


def _kind(scenario: Scenario) -> list[Any]:
    impairments = bool(scenario.shadowing_db), bool(scenario.csi_error_db), scenario.has_exact_csi
    return [impairments, *(_shared(name, value) for name, value in scenario if name not in OWN_NUMBERS)]


def _shared(field: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return [_shared(field, one) for one in value]
    if isinstance(value, Settings) and type(value).__module__.startswith("ofdma_env."):
        return type(value), [one is None if f"{field}.{name}" in OWN_NUMBERS else one for name, one in value]
    return id(value) if hasattr(value, "draw") or hasattr(value, "efficiencies") else value


class ScenarioRows(UserNumbers):
    """A scenario's numbers with a first axis: a row for each scenario, or one row if they all agree.

    A number such as `slot_s` or `power_share` has the shape (rows, 1).
    """

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        first = scenarios[0]
        self.scenarios = [first] if all(one is first for one in scenarios) else scenarios
        self.users, self.subbands, self.sites = first.users, first.subbands, first.sites
        columns = zip(vars(first), *(vars(one).values() for one in self.scenarios), strict=True)
        self._varied = {name for name, *values in columns if len(set(map(id, values))) > 1}
        self._per_user: dict[str, np.ndarray] = {}

    def stacked(self, value_of: Callable[[Scenario], Any], *fields: str) -> np.ndarray:
        """A value that depends on these fields alone."""
        differing = self.scenarios[: 1 if self._varied.isdisjoint(fields) else None]
        return np.array([value_of(one) for one in differing])

    def __getattr__(self, name: str) -> np.ndarray:
        if name.startswith("_") or name == "scenarios":
            raise AttributeError(name)
        fields = [name] if name in Scenario.model_fields else self._varied
        vars(self)[name] = column = self.stacked(attrgetter(name), *fields).astype(float)[:, None]
        return column

    def per_user(self, field: str) -> np.ndarray:
        if field not in self._per_user:
            self._per_user[field] = self.stacked(lambda one: one.per_user(field), field, "traffic")
        return self._per_user[field]

    @functools.cached_property
    def path_gains(self) -> np.ndarray:
        return self.stacked(attrgetter("path_gains"), *_PATH_FIELDS)

    def each(self, cells: np.ndarray) -> Iterator[tuple[int, Scenario]]:
        """`cells`, of which each scenario has equally many in turn, with their scenarios."""
        size = len(cells) // len(self.scenarios)
        return ((cell, self.scenarios[place // size]) for place, cell in enumerate(cells.tolist()))

    def spread(self, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """A row for each of those cells, from shape (rows, width) or (rows, cells of a network, width)."""
        by_cell = values[:, None] if values.ndim == 2 else values
        size = self.sites if values.ndim == 2 else values.shape[1]
        return np.broadcast_to(by_cell, (len(cells) // size, size, values.shape[-1])).reshape(len(cells), -1)
