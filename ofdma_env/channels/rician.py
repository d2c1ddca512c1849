"""Rician fading: a line-of-sight path plus Rayleigh scatter, independent across slots and subbands."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ofdma_env.channels.base import Channel, Grid, complex_normal
from ofdma_env.support.settings import Number


class Rician(Channel):
    model: str = "rician"
    k_factor_db: Annotated[Number, Field(ge=-100, le=100)] = 6.0

    def reset(self, grid: Grid, rng: np.random.Generator) -> None:
        self._rng, self._shape = rng, (grid.users, grid.subbands)

    def draw(self, slots: int) -> np.ndarray:
        k_factor = 10 ** (self.k_factor_db / 10)
        return np.abs(k_factor**0.5 + complex_normal(self._rng, (slots, *self._shape))) ** 2 / (k_factor + 1)
