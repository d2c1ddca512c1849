"""Link models: what rate a subband carries at a given SNR."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_env.compiled import inline
from ofdma_env.numerics import LN2, log1p
from ofdma_env.settings import Number, Settings


class Link(NamedTuple):
    """A link as the kernels see it. The step arrays are empty for Shannon's continuous rate."""

    snr_gap: float
    power_cap: float
    step_snr: np.ndarray  # the least SNR that carries each rate, rising
    step_nats: np.ndarray  # that rate, in nat/s/Hz


class Shannon(Settings):
    """log2(1 + SNR / gap) bit/s/Hz."""

    model: str = "shannon"
    gap_db: Annotated[Number, Field(ge=0, le=30)] = 0.0

    def efficiencies(self) -> np.ndarray:
        """The rates on offer in bit/s/Hz, rising; none if the rate is continuous."""
        return np.empty(0)


LINKS: dict[str, type[Settings]] = {"shannon": Shannon}


def build_link(model: Any, power_cap: float) -> Link:
    snr_gap = 10 ** (getattr(model, "gap_db", 0.0) / 10)
    nats = np.array(model.efficiencies(), float) * LN2
    return Link(snr_gap, power_cap, snr_gap * np.expm1(nats), nats)


@inline
def shannon_nats(link: Link, snr: Any) -> Any:
    """Equation (1) for one subband, in nat/s/Hz."""
    return log1p(np.float32(min(snr * (1 / link.snr_gap), 1e30)))


@inline
def rate_nats(link: Link, snr: Any) -> float:
    if link.step_snr.size == 0:
        return shannon_nats(link, snr)
    steps = 0
    for i in range(link.step_snr.size):
        steps += snr >= link.step_snr[i]
    return link.step_nats[steps - 1] if steps else 0.0
