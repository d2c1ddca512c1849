"""The scenario: everything that defines a cell, as one frozen, validated object."""

import json
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ofdma_env.channels import CHANNELS
from ofdma_env.channels.base import Channel
from ofdma_env.jit.numerics import LN2
from ofdma_env.phy.links import LINKS
from ofdma_env.scenarios.config_files import FORMAT_VERSION, without_version
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import (
    NonNegative,
    Number,
    PerUser,
    Positive,
    Settings,
    Whole,
    check_per_user,
    per_user_array,
    resolve_model,
)
from ofdma_env.traffic import TRAFFIC
from ofdma_env.traffic.base import MAX_PACKETS_PER_SLOT, Traffic

REFERENCE_DISTANCE_M = 100.0
POWER_CAP_OVER_SHARE = 1000.0
MODEL_FIELDS = ("channel", "traffic", "link")

_PER_USER_FIELDS = (
    "arrival_rate",
    "packet_bits",
    "weights",
    "mean_gain_db",
    "deadline_s",
    "distance_m",
    "traffic",
)


class Scenario(Settings):
    """A cell. Per-user fields take one value or a list; docs/scenarios.md describes each field."""

    kind: ClassVar[str] = "scenario field"

    users: Annotated[Whole, Field(ge=1, le=1024)] = 2
    subbands: Annotated[Whole, Field(ge=1, le=4096)] = 4
    bandwidth_hz: Positive = 10e6
    slot_s: Annotated[Number, Field(ge=1e-9, le=1e3)] = 0.005
    buffer: Annotated[Whole, Field(ge=1, le=100_000)] = 10
    arrival_rate: PerUser[NonNegative] = 20.0
    packet_bits: PerUser[Positive] = 2.5e6
    weights: PerUser[Positive] = 1.0
    mean_gain_db: PerUser[Annotated[Number, Field(ge=-200, le=100)]] = 0.0
    snr_db: Annotated[Number, Field(ge=-100, le=200)] = 33.0
    power_price: NonNegative | None = None
    drop_penalty_s: NonNegative = 0.0
    deadline_s: PerUser[Positive | None] = None
    channel: Any = Field(default="rayleigh", validate_default=True)
    traffic: Any = Field(default="poisson", validate_default=True)
    link: Any = Field(default="shannon", validate_default=True)
    distance_m: PerUser[Annotated[Number, Field(ge=1, le=1e5)]] = REFERENCE_DISTANCE_M
    path_loss_exponent: Annotated[Number, Field(ge=0, le=6)] = 3.5
    shadowing_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    shadowing_time_s: Positive = 1.0
    csi_delay_slots: Annotated[Whole, Field(ge=0, le=1000)] = 0
    csi_error_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    csi_backoff_db: Annotated[Number, Field(ge=0, le=60)] = 0.0

    @field_validator("channel")
    @classmethod
    def _resolve_channel(cls, spec: Any) -> Any:
        return resolve_model("channel", spec, CHANNELS, ("reset", "draw"))

    @field_validator("traffic")
    @classmethod
    def _resolve_traffic(cls, spec: Any) -> Any:
        if isinstance(spec, list | tuple):
            return tuple(resolve_model("traffic", one, TRAFFIC, ("reset", "draw")) for one in spec)
        return resolve_model("traffic", spec, TRAFFIC, ("reset", "draw"))

    @field_validator("link")
    @classmethod
    def _resolve_link(cls, spec: Any) -> Any:
        link = resolve_model("link", spec, LINKS, ("efficiencies",))
        rates = np.asarray(link.efficiencies(), float)
        if rates.ndim != 1 or not ((np.diff(rates, prepend=0) > 0) & (rates < 64)).all():
            raise UsageError("efficiencies() must return rising rates between 0 and 64 bit/s/Hz.")
        return link

    @field_validator("arrival_rate")
    @classmethod
    def _refuse_vanishing_rates(cls, value: Any) -> Any:
        if any(0 < rate < 1e-9 for rate in np.ravel(value)):
            raise UsageError("should be 0 or at least 1e-9, since the cost divides by it.")
        return value

    @field_validator("deadline_s", mode="before")
    @classmethod
    def _read_no_deadline(cls, value: Any) -> Any:
        # TOML has no null.
        if isinstance(value, list | tuple):
            return [cls._read_no_deadline(one) for one in value]
        return None if value in ("none", np.inf) else value

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for field in _PER_USER_FIELDS:
            check_per_user(field, getattr(self, field), self.users)
        if isinstance(self.channel, Channel):
            self.channel.check(self)
        for user, model in enumerate(self.traffic_models):
            if isinstance(model, Traffic):
                model.check(self, user)
        if (self.deadline_slots < 1).any():
            raise UsageError(f"deadline_s: must be at least one slot, {self.slot_s} s.")
        if self.per_user("arrival_rate").max() * self.slot_s > MAX_PACKETS_PER_SLOT:
            raise UsageError(
                f"arrival_rate: the limit is {MAX_PACKETS_PER_SLOT:,} packets a slot for each user. "
                "Lower the rate or shorten slot_s."
            )
        return self

    def replace(self, **changes: Any) -> "Scenario":
        """A validated copy with some fields changed."""
        return Scenario(**dict(self) | changes)

    def per_user(self, field: str) -> np.ndarray:
        """A per-user field as an array; none is infinite. Rates and sizes are those of the traffic models."""
        array = per_user_array(field, getattr(self, field), self.users)
        if field in ("arrival_rate", "packet_bits"):
            for user, model in enumerate(self.traffic_models):
                if isinstance(model, Traffic) and (means := model.own_means(user)):
                    array[user] = means[field == "packet_bits"]
        return array

    def own(self, field: str, user: int) -> Any:
        """One user's value of a per-user field, as it was given."""
        value = getattr(self, field)
        return value[user] if isinstance(value, tuple) else value

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values that `Scenario(**values)` takes back."""
        return {field: to_plain(field, value) for field, value in self}

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION} | self.to_dict(), indent=2)

    @classmethod
    def from_json(cls, text: str) -> "Scenario":
        try:
            values = json.loads(text)
        except json.JSONDecodeError as error:
            raise UsageError(f"The scenario is not valid JSON: {error}.") from None
        return cls(**without_version(values))

    @property
    def traffic_models(self) -> tuple[Any, ...]:
        return self.traffic if isinstance(self.traffic, tuple) else (self.traffic,) * self.users

    @property
    def packets_per_slot(self) -> float:
        """Mean arrivals in a slot, over all users."""
        return float(self.per_user("arrival_rate").sum()) * self.slot_s

    @property
    def power_share(self) -> float:
        """One subband's share of the power budget."""
        return 10 ** (self.snr_db / 10)

    @property
    def power_budget(self) -> float:
        return self.subbands * self.power_share

    @property
    def power_cap(self) -> float:
        """The most power that one subband takes."""
        return POWER_CAP_OVER_SHARE * self.power_share

    @property
    def bits_per_nat(self) -> float:
        """Bits that a subband carries in a slot at 1 nat/s/Hz."""
        return self.slot_s * self.bandwidth_hz / self.subbands / LN2

    @property
    def mean_gains(self) -> np.ndarray:
        """Each user's mean gain, with its path loss."""
        path_gain = (self.per_user("distance_m") / REFERENCE_DISTANCE_M) ** -self.path_loss_exponent
        return np.clip(10 ** (self.per_user("mean_gain_db") / 10) * path_gain, 1e-20, 1e10)

    @property
    def has_exact_csi(self) -> bool:
        return not (self.csi_delay_slots or self.csi_error_db or self.csi_backoff_db)

    @property
    def holding_cost_s(self) -> np.ndarray:
        """Each user's cost of one packet queued for one slot: weight / arrival rate, or 0 without traffic."""
        rates = self.per_user("arrival_rate")
        return np.divide(self.per_user("weights"), rates, out=np.zeros(self.users), where=rates > 0)

    @property
    def drop_cost_s(self) -> np.ndarray:
        """Each user's cost of one dropped packet."""
        return self.holding_cost_s * self.drop_penalty_s / self.slot_s

    @property
    def has_deadlines(self) -> bool:
        return bool(np.isfinite(self.per_user("deadline_s")).any())

    @property
    def deadline_slots(self) -> np.ndarray:
        return np.minimum(self.per_user("deadline_s") / self.slot_s + 1e-9, 2.0**62).astype(np.int64)


def to_plain(field: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return [to_plain(field, one) for one in value]
    if isinstance(value, Settings):
        return {name: to_plain(field, getattr(value, name)) for name in type(value).model_fields}
    if value is None or isinstance(value, int | float | str):
        return value
    raise UsageError(f"{field}: your own {type(value).__name__} object cannot be written as JSON.")
