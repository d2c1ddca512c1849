"""The settings of `link="nr"`, and the resource grid and timing that follow from them."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from ofdma_env.phy.nr.mcs import GAPS_DB
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Number, Settings, Whole

_ELEMENTS = {"D": 132, "S": 84, "U": 0}  # for data, in a resource block and a slot
_SUBCARRIERS, _SPACING_TIMES_SLOT = 12, 15.0  # 15 kHz at 1 ms
SLOTS_S = (0.001, 0.0005, 0.00025, 0.000125)
_DECODING_SLOTS, _CONTROL_SLOTS = 2, 3  # before the feedback can be sent, and before it can be acted on
_MOST_PATTERN_SLOTS = 160
GRID_DEFAULTS = {"subbands": 17, "bandwidth_hz": 100e6, "slot_s": 0.0005}


class NewRadio(Settings):
    """5G's downlink: one block for each user and slot, picked from late reports, and resent if it fails."""

    model: str = "nr"
    prbs: Annotated[Whole, Field(ge=1, le=275)] = 272
    tdd: str = "DDDSU"
    mcs_table: Annotated[Literal[1, 2], BeforeValidator(lambda one: repr(one) if one is True else one)] = 2
    loss_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    bler_target: Annotated[Number, Field(ge=1e-6, le=0.5)] = 0.1
    olla_step_db: Annotated[Number, Field(ge=0, le=10)] = 0.5
    max_transmissions: Annotated[Whole, Field(ge=1, le=32)] = 4
    harq_processes: Annotated[Whole, Field(ge=1, le=32)] = 16
    cqi_period_slots: Annotated[Whole, Field(ge=1, le=1000)] = 10
    cqi_delay_slots: Annotated[Whole, Field(ge=0, le=1000)] = 4
    max_users: Annotated[Whole, Field(ge=1, le=1024)] = 8

    def __init__(self, /, **values: Any) -> None:
        if "gap_db" in values:
            raise UsageError("gap_db: the 5G link's curves hold their own gap. To add to it, set loss_db.")
        super().__init__(**values)

    @field_validator("tdd")
    @classmethod
    def _check_pattern(cls, tdd: str) -> str:
        tdd, kinds = tdd.upper(), set(tdd.upper())
        if not 0 < len(tdd) <= _MOST_PATTERN_SLOTS or not kinds <= set(_ELEMENTS):
            raise UsageError(f"should be up to {_MOST_PATTERN_SLOTS} of D, S and U, not {tdd!r:.80}.")
        if kinds == {"U"} or ("S" in kinds and "U" not in kinds):
            raise UsageError(f"{tdd!r} needs a slot for data and a U for its feedback. 'D' alone is FDD.")
        return tdd

    @property
    def gap_db(self) -> float:
        """With it, Shannon's formula estimates the rate of the MCS that an SINR allows."""
        return GAPS_DB[6] + self.loss_db

    def efficiencies(self) -> np.ndarray:
        """None, since a subband has no rate of its own: its block has."""
        return np.empty(0)

    def elements(self, subbands: int) -> np.ndarray:
        """The resource elements for data in one subband, in each slot of the pattern."""
        return np.array([_ELEMENTS[kind] for kind in self.tdd]) * self.prbs / subbands

    def occupied_hz(self, slot_s: float) -> float:
        return self.prbs * _SUBCARRIERS * _SPACING_TIMES_SLOT / slot_s

    def feedback_slots(self) -> np.ndarray:
        """For each slot of the pattern, how much later the scheduler knows what became of its blocks."""
        turns, places = self.tdd * (_DECODING_SLOTS + 2), range(len(self.tdd))
        waits = [max(turns[place + _DECODING_SLOTS :].find("U"), 0) for place in places]
        return _DECODING_SLOTS + np.array(waits) + _CONTROL_SLOTS

    @property
    def reports_in_flight(self) -> int:
        """With the one in use."""
        return -(-self.cqi_delay_slots // self.cqi_period_slots) + 1

    def check(self, scenario: Any) -> None:
        if scenario.slot_s not in SLOTS_S:
            raise UsageError(
                f"slot_s: the 5G link has slots of {', '.join(map(str, SLOTS_S))} s, not {scenario.slot_s}."
            )
        if (occupied_hz := self.occupied_hz(scenario.slot_s)) > scenario.bandwidth_hz:
            raise UsageError(
                f"link: {self.prbs} resource blocks take {occupied_hz / 1e6:g} MHz with this slot_s, and "
                f"bandwidth_hz is {scenario.bandwidth_hz / 1e6:g} MHz. Lower link.prbs, or widen the band."
            )
        if scenario.subbands > self.prbs:
            raise UsageError(f"subbands: each needs a resource block, and link.prbs is {self.prbs}.")
        for field in ("csi_delay_slots", "csi_error_db", "csi_backoff_db"):
            if getattr(scenario, field):
                raise UsageError(
                    f"{field}: on the 5G link the scheduler sees CQI reports. Set link.cqi_delay_slots and "
                    "link.cqi_period_slots, or give the agent a margin_db."
                )
