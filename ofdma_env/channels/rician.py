"""Rician fading: a line-of-sight path plus Rayleigh scatter, independent across slots and subbands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from ofdma_env.channels.base import Channel, complex_normal
from ofdma_env.settings import Number

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario


class Rician(Channel):
    model: str = "rician"
    k_factor_db: Annotated[Number, Field(ge=-100, le=100)] = 6.0

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._rng, self._shape = rng, (scenario.users, scenario.subbands)

    def draw(self, slots: int) -> np.ndarray:
        k_factor = 10 ** (self.k_factor_db / 10)
        return np.abs(k_factor**0.5 + complex_normal(self._rng, (slots, *self._shape))) ** 2 / (k_factor + 1)
