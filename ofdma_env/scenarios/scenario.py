"""The scenario: everything that defines a cell or a network of them, as one frozen, validated object."""

import json
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, ValidationInfo, field_validator, model_validator

from ofdma_env.channels import CHANNELS
from ofdma_env.channels.base import Channel
from ofdma_env.jit.numerics import LN2
from ofdma_env.phy.links import LINKS, build_link
from ofdma_env.phy.nr.link import NewRadio
from ofdma_env.scenarios.config_files import FORMAT_VERSION, without_version
from ofdma_env.scenarios.deployment import DEPLOYMENTS, median_sinr
from ofdma_env.scenarios.gain_tables import check_nesting, cross_gains
from ofdma_env.scenarios.layout import Layout, hexagonal_layout
from ofdma_env.scenarios.network_fields import NETWORK_FIELDS, check_network, stated_fields, with_sites
from ofdma_env.scenarios.radio_fields import ADDED_FIELDS, check_radio, with_grid
from ofdma_env.scenarios.user_numbers import UserNumbers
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
from ofdma_env.traffic.full_buffer import FullBuffer

REFERENCE_DISTANCE_M = 100.0  # path loss is 0 dB here, so the default distance changes nothing
POWER_CAP_OVER_SHARE = 1000.0  # 30 dB: actions need a bound, and no sensible policy comes near this one
MODEL_FIELDS = ("channel", "traffic", "link")
MAX_SITES = 128  # every site reaches every user, so the work grows as their square
_GainDb = Annotated[Number, Field(ge=-200, le=100)]

PER_USER_FIELDS = (
    "arrival_rate",
    "packet_bits",
    "weights",
    "mean_gain_db",
    "deadline_s",
    "distance_m",
    "traffic",
)


class Scenario(Settings, UserNumbers):
    """Everything that defines a cell, frozen and validated. The defaults are the paper's two-user cell.

    A field marked † takes one value for all users, or a list with one each.

    Args:
        users: How many users the base station serves (2).
        subbands: Into how many equal slices the band is cut (4).
        bandwidth_hz: The width of the whole band (10e6).
        slot_s: The length of a slot, which is one step (0.005).
        buffer: The packets that each queue holds; more are dropped (10).
        arrival_rate: † Mean packets a second (20).
        packet_bits: † Their mean size (2.5e6).
        weights: † What each user's delay counts for in the cost (1).
        mean_gain_db: † The channel's mean power gain (0).
        snr_db: One subband's share of the power budget, over its noise (33).
        power_price: Seconds of cost for a unit of power; None derives one from the other fields.
        drop_penalty_s: The delay that a dropped packet counts as (0).
        deadline_s: † A packet that is not delivered in this time is dropped (None).
        channel: How gains vary: a name, a dict with `model` and its settings, or your own object.
        traffic: † How packets arrive, given in the same ways.
        link: What rate a signal-to-noise ratio carries, given in the same ways.
        distance_m: † From the base station; path loss is 0 dB at 100 m (100).
        path_loss_exponent: The mean gain falls as distance to this power (3.5).
        shadowing_db: The standard deviation of a slow drift in each user's mean gain (0).
        shadowing_time_s: The time in which that drift's correlation falls to 1/e (1).
        csi_delay_slots: How late the scheduler sees the gains (0).
        csi_error_db: The standard deviation of the error in each gain that it sees (0).
        csi_backoff_db: A safety margin taken off each gain that it sees (0).
        sites: How many base stations share the band, each with its own users and budget: 1, 3, 7 or 19 (1).
        site_distance_m: Between neighbouring sites (500).
        wrap_around: Whether the layout repeats around itself, so that no site is at an edge (True).
        layout_seed: Decides where the users of several sites stand (0).
        network_gain_db: Mean gains [site][user][transmitter] in place of a layout; None is no link (None).
        power_limit: What the budget limits: the "mean" power, each "slot"'s or each "subband"'s ("mean").
        deployment: "dense-urban", "uma" or "umi", or a dict with `model` and its settings, places the users
            anew for each episode, and gives each its mean SINR by 3GPP's path loss (None).

    Example:
        >>> from ofdma_env import Scenario
        >>> scenario = Scenario(users=3, weights=[1, 1, 4], channel={"model": "epa", "doppler_hz": 30})
        >>> scenario.replace(snr_db=20).power_budget
        400.0
    """

    kind: ClassVar[str] = "scenario field"
    added_fields: ClassVar[tuple[str, ...]] = ADDED_FIELDS

    users: Annotated[Whole, Field(ge=1, le=1024)] = 2
    subbands: Annotated[Whole, Field(ge=1, le=4096)] = 4
    bandwidth_hz: Positive = 10e6
    slot_s: Annotated[Number, Field(ge=1e-9, le=1e3)] = 0.005
    buffer: Annotated[Whole, Field(ge=1, le=100_000)] = 10
    arrival_rate: PerUser[NonNegative] = 20.0
    packet_bits: PerUser[Positive] = 2.5e6
    weights: PerUser[Positive] = 1.0
    mean_gain_db: PerUser[_GainDb] = 0.0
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
    sites: Annotated[Whole, Field(ge=1, le=MAX_SITES)] = 1
    site_distance_m: Annotated[Number, Field(ge=100, le=1e5)] = 500.0
    wrap_around: StrictBool = True
    layout_seed: Annotated[Whole, Field(ge=0)] = 0
    network_gain_db: tuple[tuple[tuple[_GainDb | None, ...], ...], ...] | None = None
    power_limit: Literal["mean", "slot", "subband"] = "mean"
    deployment: Any = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, values: Any) -> Any:
        return with_grid(with_sites(values)) if isinstance(values, dict) else values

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
        build_link(link, power_cap=1)  # which checks it
        return link

    @field_validator("deployment")
    @classmethod
    def _resolve_deployment(cls, spec: Any) -> Any:
        is_none = _with_none(spec, np.nan) is None
        return None if is_none else resolve_model("deployment", spec, DEPLOYMENTS, ())

    @field_validator("arrival_rate")
    @classmethod
    def _refuse_vanishing_rates(cls, value: Any) -> Any:
        if any(0 < rate < 1e-9 for rate in np.ravel(value)):
            raise UsageError("should be 0 or at least 1e-9, since the cost divides by it.")
        return value

    @field_validator("deadline_s", "network_gain_db", mode="before")
    @classmethod
    def _read_none(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name == "deadline_s":
            return _with_none(value, np.inf)
        check_nesting(table := _with_none(value, -np.inf))
        return table

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for field in PER_USER_FIELDS:
            check_per_user(field, getattr(self, field), self.users)
        check_radio(self)
        check_network(self)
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
        """A validated copy, with the fields in `changes` set to their values."""
        return Scenario(**dict(self) | with_sites(changes))

    def lone_cell(self) -> "Scenario":
        """One cell that stands for a site: its mean gains are the network's `mean_gains`."""
        if self.sites == 1:
            return self
        kept = {field: value for field, value in self if field not in (*NETWORK_FIELDS, "distance_m")}
        return Scenario(**kept | {"mean_gain_db": np.round(10 * np.log10(self.mean_gains), 6)})

    def per_user(self, field: str) -> np.ndarray:
        """The per-user `field` as an array of shape (users,), in which None is infinite.

        `arrival_rate` and `packet_bits` are those of a user's traffic model, if that sets its own.
        """
        array = per_user_array(field, getattr(self, field), self.users)
        if field in ("arrival_rate", "packet_bits"):
            for user, model in enumerate(self.traffic_models):
                if isinstance(model, Traffic) and (means := model.own_means(user)):
                    array[user] = means[field == "packet_bits"]
        if field == "deadline_s":
            array[self.uses(FullBuffer)] = np.inf
        return array

    def uses(self, kind: type) -> np.ndarray:
        """For each user, whether its traffic model is of this `kind`."""
        return np.array([isinstance(model, kind) for model in self.traffic_models])

    def own(self, field: str, user: int) -> Any:
        """The value of a per-user `field` for one `user`, as it was given."""
        value = getattr(self, field)
        return value[user] if isinstance(value, tuple) else value

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values that `Scenario(**values)` takes back."""
        return {field: to_plain(field, value) for field, value in stated_fields(self).items()}

    def to_json(self) -> str:
        """The text of a scenario file with every field. Those of later releases appear only if set."""
        indent = None if self.network_gain_db else 2  # a line for each gain could pass the limit of a file
        return json.dumps({"format_version": FORMAT_VERSION} | self.to_dict(), indent=indent)

    @classmethod
    def from_json(cls, text: str) -> "Scenario":
        """The scenario in `text`, as `to_json` writes it."""
        try:
            values = json.loads(text)
        except json.JSONDecodeError as error:
            raise UsageError(f"The scenario is not valid JSON: {error}.") from None
        return cls(**without_version(values))

    @property
    def traffic_models(self) -> tuple[Any, ...]:
        """The traffic model of each user."""
        return self.traffic if isinstance(self.traffic, tuple) else (self.traffic,) * self.users

    @property
    def packets_per_slot(self) -> float:
        """Mean arrivals in a slot, over all users of a site."""
        return float(self.per_user("arrival_rate").sum()) * self.slot_s

    @property
    def power_share(self) -> float:
        """One subband's share of the power budget. In a deployment, a median user then has a gain of 1."""
        if self.deployment is not None:
            return median_sinr(self.deployment, self.occupied_hz)
        return 10 ** (self.snr_db / 10)

    @property
    def is_nr(self) -> bool:
        """Whether its link is the 5G one."""
        return isinstance(self.link, NewRadio)

    @property
    def occupied_hz(self) -> float:
        """The width of the band without its guard bands."""
        return self.link.occupied_hz(self.slot_s) if self.is_nr else self.bandwidth_hz

    @property
    def power_budget(self) -> float:
        """The limit on the total power, in units of one subband's noise."""
        return self.subbands * self.power_share

    @property
    def power_cap(self) -> float:
        """The most power that one subband takes."""
        shares = {"mean": POWER_CAP_OVER_SHARE, "slot": self.subbands, "subband": 1}
        return shares[self.power_limit] * self.power_share

    @property
    def bits_per_nat(self) -> float:
        """Bits that a subband carries in a slot at 1 nat/s/Hz; on the 5G link, in the mean slot."""
        if self.is_nr:
            return float(self.link.elements(self.subbands).mean()) / LN2
        return self.slot_s * self.bandwidth_hz / self.subbands / LN2

    @property
    def path_gains(self) -> np.ndarray:
        """`link_gains` without the users' `mean_gain_db`."""
        if self.deployment is not None:
            return np.ones((1, self.users, 1))
        if self.network_gain_db is not None:
            return np.nan_to_num(10 ** (np.array(self.network_gain_db, float) / 10))
        distances_m = self.layout.distances_m if self.layout else self.per_user("distance_m")[None, :, None]
        return (distances_m / REFERENCE_DISTANCE_M) ** -self.path_loss_exponent

    @property
    def layout(self) -> Layout | None:
        """The places of sites and users, as complex numbers in metres, if the scenario has any."""
        if self.sites == 1 or self.network_gain_db is not None:
            return None
        return hexagonal_layout(
            self.sites, self.users, self.site_distance_m, self.wrap_around, self.layout_seed
        )

    @property
    def links(self) -> int:
        """How many gains a slot has: from each site to each user, on each subband."""
        return self.sites**2 * self.users * self.subbands

    @property
    def has_interference(self) -> bool:
        """Whether any site reaches another's users."""
        return self.sites > 1 and bool(cross_gains(self.link_gains).any())

    @property
    def has_exact_csi(self) -> bool:
        """Whether the scheduler sees the true gains."""
        return not (self.is_nr or self.csi_delay_slots or self.csi_error_db or self.csi_backoff_db)

    @property
    def has_deadlines(self) -> bool:
        """Whether any user has a deadline."""
        return bool(np.isfinite(self.per_user("deadline_s")).any())


def _with_none(value: Any, infinity: float) -> Any:
    """TOML has no null."""
    if isinstance(value, list | tuple):
        return [_with_none(one, infinity) for one in value]
    return None if str(value).lower() in ("none", str(infinity)) else value


def to_plain(field: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return [to_plain(field, one) for one in value]
    if isinstance(value, Settings) and type(value).__module__.startswith("ofdma_env."):  # and no subclass
        settings = {name: getattr(value, name) for name in type(value).model_fields}
        unset = [name for name in value.added_fields if settings[name] in (None, (), {})]
        return {name: to_plain(field, one) for name, one in settings.items() if name not in unset}
    if isinstance(value, dict):
        return {name: to_plain(field, one) for name, one in value.items()}
    if value is None or isinstance(value, int | float | str):
        return value
    raise UsageError(f"{field}: your own {type(value).__name__} object cannot be written as JSON.")
