"""One way to read a file, built up choice by choice, with the ways that came second."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from ofdma_env.traces.base import Trace
from ofdma_env.traces.notices import Doubt

_MOST_RUNNERS_UP = 5  # of one choice


class Option(NamedTuple):
    settings: dict[str, Any]  # None leaves a setting out
    reason: str = ""  # empty if the file shows it, so that it is no guess


@dataclass
class Reading:
    path: Path
    stated: dict[str, Any]  # by the user; these stay
    kind: str | None
    settings: dict[str, Any]
    guesses: dict[str, str] = field(default_factory=dict)  # the reason for each guessed setting
    others: list[Option] = field(default_factory=list)

    @property
    def block(self) -> dict[str, Any]:
        """The model as a scenario states it."""
        settings = {name: value for name, value in self.settings.items() if value is not None}
        return {"model": "trace", "path": str(self.path)} | settings

    @property
    def trace(self) -> Trace:
        """With the settings that both kinds share, which are enough to open the file."""
        return Trace(**{name: value for name, value in self.block.items() if name in Trace.model_fields})

    @property
    def columns(self) -> tuple[Any, ...]:
        listed = self.block.get("columns", [])
        return tuple(listed) if isinstance(listed, list) else (listed,)

    @property
    def has_time_down_rows(self) -> bool:
        """As `axes` has it so far, in any of its spellings."""
        return re.match(r"\W*time", str(self.block.get("axes", "time")), re.IGNORECASE) is not None

    def has(self, *names: str) -> bool:
        return any(self.settings.get(name) is not None for name in names)

    def choose(self, *ranked: Option) -> None:
        """Take the first option and keep the rest, unless the choice is made already."""
        if self.has(*(name for option in ranked for name in option.settings)):
            return
        allowed = [
            one
            for one in ranked
            if all(self.stated.get(name, value) == value for name, value in one.settings.items())
        ]
        if allowed:
            self._take(*allowed)

    def cured(self, doubt: Doubt) -> Self | None:
        """With the likeliest cure, unless it would change what the user stated or the file shows."""
        options = [Option(self._with_conditions(cure), doubt.sign) for cure in doubt.cures]
        if not options:
            return None
        former = {name: self.settings.get(name) for name in options[0].settings if name != "where"}
        if any(
            name in self.stated or (value is not None and name not in self.guesses)
            for name, value in former.items()
        ):
            return None
        others = [one for one in self.others if one.settings != options[0].settings]
        reading = replace(self, settings=dict(self.settings), guesses=dict(self.guesses), others=others)
        reading._take(*options, *[Option(former, f"although {doubt.sign}")] * bool(former))
        return reading

    def _with_conditions(self, cure: dict[str, Any]) -> dict[str, Any]:
        """A condition of `where` joins those that are there."""
        return cure | ({"where": self.block.get("where", {}) | cure["where"]} if "where" in cure else {})

    def _take(self, best: Option, *others: Option) -> None:
        self.settings |= best.settings
        self.guesses |= dict.fromkeys(best.settings if best.reason else (), best.reason)
        self.others += others[:_MOST_RUNNERS_UP]
