"""The settings that say how a file of gains is to be read."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Positive, lower_case
from ofdma_env.traces.axes import check_axes
from ofdma_env.traces.base import Column, Trace, as_list


class ChannelSettings(Trace):
    units: Annotated[Literal["db", "linear", "amplitude", "cqi"], BeforeValidator(lower_case)]
    sample_period_s: Positive | None = None
    columns: Annotated[tuple[Column, ...], BeforeValidator(as_list)] = ()
    subband_column: Column | None = None
    axes: Annotated[str | None, BeforeValidator(check_axes)] = None

    added_fields: ClassVar[tuple[str, ...]] = (
        "user_column",
        "where",
        "missing",
        "time_column",
        "time_unit",
        "axes",
        "subband_column",
        "encoding",
    )

    @model_validator(mode="after")
    def _check_clock(self) -> Self:
        if (self.sample_period_s is None) == (self.time_column is None):
            raise UsageError("give either sample_period_s (how long each sample holds) or time_column.")
        if self.time_unit and self.time_column is None:
            raise UsageError("time_unit is that of time_column. sample_period_s is in seconds.")
        if self.subband_column is not None and (self.time_column is None or self.axes):
            raise UsageError(
                "subband_column needs time_column, which says which rows go together, and no axes."
            )
        axes = (self.axes or "time").split(",")
        if self.user_column is not None and "user" in axes:
            raise UsageError("give user_column, or a user in axes, not both.")
        if (self.user_column, self.time_column) != (None, None) and axes[0] != "time":
            raise UsageError(
                "with user_column or time_column the rows are the time, so axes must start with it."
            )
        return self
