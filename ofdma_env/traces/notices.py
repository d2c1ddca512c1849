"""What a reader has to say of a file. A cure is data too, so that `ofdma trace` can apply it."""

from typing import Any, NamedTuple

from ofdma_env.support.errors import UsageError

Cure = dict[str, Any]  # the settings to change; None leaves one out


class Doubt(NamedTuple):
    """A sign that a file contradicts its settings."""

    sign: str
    advice: str
    cures: tuple[Cure, ...] = ()  # the likeliest first

    def __str__(self) -> str:
        return f"{self.sign}. {self.advice}."


Notice = Doubt | str  # empty where there is nothing to say


class NoReading(UsageError):
    """A field that cannot be a value. `mark` is what it holds, if that may be a mark for `missing`."""

    def __init__(self, message: str, mark: float | str | None = None) -> None:
        super().__init__(message)
        self.mark = mark
