"""Link models: what rate a subband carries at a given SNR."""

from numbers import Real
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import LN2, log1p, smaller
from ofdma_env.jit.thresholds import Thresholds, count_reached, new_thresholds
from ofdma_env.phy.cqi import cqi_rates
from ofdma_env.phy.nr.link import NewRadio
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Number, Settings, plain

MIN_GAIN, MAX_GAIN = 1e-30, 1e30  # these and their inverses fit in a float32
_MOST_BITS_PER_HZ, _MOST_DB = 64, 100  # so that the SNR of the top rate fits in a float32
STEPS_AT_ONCE = 15  # a CQI table's, which the compiler lays out as straight code
STEP_MARGIN = 1 + 1e-9  # keeps a power aimed at a rate step from rounding to just below it


class Link(NamedTuple):
    """A link as the kernels see it. The step arrays are empty for Shannon's continuous rate."""

    snr_gap: float
    power_cap: float
    step_snr: np.ndarray  # the least SNR that carries each rate, rising from 0 for silence
    step_nats: np.ndarray  # that rate, in nat/s/Hz
    carried: Thresholds  # of the SNR: those of `step_snr`
    paying: Thresholds  # of water level · gain: from where each step is worth its extra power
    step_groups: np.ndarray  # (groups, STEPS_AT_ONCE, 2) float32 rates and SNRs, padded with 0


class Shannon(Settings):
    """log2(1 + SNR / gap) bit/s/Hz."""

    model: str = "shannon"
    gap_db: Annotated[Number, Field(ge=0, le=30)] = 0.0

    def efficiencies(self) -> np.ndarray:
        """The rates on offer in bit/s/Hz, rising; none if the rate is continuous."""
        return np.empty(0)


class Cqi(Shannon):
    """The highest rate of a CQI table (TS 38.214) that Shannon's formula, with the gap, allows."""

    model: str

    def efficiencies(self) -> np.ndarray:
        return cqi_rates(int(self.model[-1]))


LINKS: dict[str, type[Settings]] = {"shannon": Shannon, "cqi-1": Cqi, "cqi-2": Cqi, "nr": NewRadio}


def build_link(model: Any, power_cap: float) -> Link:
    """Whatever types a user's own link gives, the kernels get the same ones."""
    gap_db: Any = plain(getattr(model, "gap_db", 0.0))
    if isinstance(gap_db, bool) or not isinstance(gap_db, Real) or not abs(float(gap_db)) < _MOST_DB:
        raise UsageError(f"gap_db must be a number between ±{_MOST_DB}, not {gap_db!r:.80}.")
    try:
        rates = np.array(model.efficiencies(), float)
    except (TypeError, ValueError):
        rates = np.zeros(1)
    if rates.ndim != 1 or not ((np.diff(rates, prepend=0) > 0) & (rates < _MOST_BITS_PER_HZ)).all():
        raise UsageError(
            f"efficiencies() must return rising rates between 0 and {_MOST_BITS_PER_HZ} bit/s/Hz."
        )
    snr_gap, nats = 10 ** (float(gap_db) / 10), np.append(0, rates * LN2) if rates.size else rates
    snr = snr_gap * np.expm1(nats)
    # Power is convex in the rate, so these rise, but for rounding.
    paying = np.fmax.accumulate(STEP_MARGIN * np.diff(snr) / np.diff(nats).clip(min=1e-300))
    steps = np.pad(np.c_[nats, snr][1:], ((0, -rates.size % STEPS_AT_ONCE), (0, 0)))
    groups = steps.reshape(-1, STEPS_AT_ONCE, 2).astype(np.float32)
    return Link(snr_gap, float(power_cap), snr, nats, new_thresholds(snr[1:]), new_thresholds(paying), groups)


@inline
def with_cap(link: Link, power_cap: float) -> Link:
    steps = link.step_snr, link.step_nats, link.carried, link.paying, link.step_groups
    return Link(link.snr_gap, power_cap, *steps)


@inline
def shannon_nats(link: Link, snr: Any) -> Any:
    """Equation (1) for one subband, in nat/s/Hz."""
    return log1p(np.float32(smaller(snr * (1 / link.snr_gap), 1e30)))  # capped to fit a float32


@inline
def step_nats(link: Link, snr: Any) -> float:
    return link.step_nats[count_reached(link.carried, snr)]


@inline
def rate_nats(link: Link, snr: Any) -> float:
    if link.step_snr.size == 0:
        return shannon_nats(link, snr)
    return step_nats(link, snr)


@inline
def least_power(link: Link, power: float, gain: Any) -> float:
    """The least power that carries the same rate as `power` does."""
    if link.step_snr.size == 0:
        return power
    step = count_reached(link.carried, power * gain)
    return smaller(link.step_snr[step] * STEP_MARGIN / gain, power) if step else 0.0
