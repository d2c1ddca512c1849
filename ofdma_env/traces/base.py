"""What channel and traffic traces share: their files, their parts, and reading each file once."""

from __future__ import annotations

import functools
import hashlib
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ofdma_env.errors import UsageError
from ofdma_env.settings import Number, PerUser, Settings, Whole
from ofdma_env.traces.table import TextFormat

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario


class TraceWarning(UserWarning):
    """A trace has missing or null values, which were handled by the documented rule."""


def _absolute(path: Any) -> Any:
    if isinstance(path, list | tuple):
        return tuple(map(_absolute, path))
    return str(Path(path).expanduser().absolute()) if isinstance(path, str | os.PathLike) else path


Column = Annotated[Whole, Field(ge=0)] | str
_loaded: dict[
    tuple[Any, ...], tuple[Any, Any]
] = {}  # by file and settings: the file's stamp, and its content


class Trace(Settings):
    """`path` is one file for all users, or a list with one each.

    With `train_share`, that first share of each file is the part "train" and the rest is "test".
    """

    model: str = "trace"
    path: Annotated[PerUser[str], BeforeValidator(_absolute)]
    part: Literal["all", "train", "test"] = "all"
    train_share: Annotated[Number, Field(gt=0, lt=1)] | None = None
    delimiter: Literal[",", ";", "\t", " ", "|"] | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = None

    @model_validator(mode="after")
    def _check_part(self) -> Self:
        if self.part != "all" and self.train_share is None:
            raise UsageError(f"part={self.part!r} needs train_share, such as 0.7.")
        return self

    @property
    def text_format(self) -> TextFormat:
        return TextFormat(self.delimiter, self.decimal, self.header)

    @property
    def paths(self) -> tuple[str, ...]:
        return self.path if isinstance(self.path, tuple) else (self.path,)

    @property
    def span(self) -> tuple[float, float]:
        """Where the chosen part starts and ends, as shares of the file."""
        cut = self.train_share or 0.0
        return {"all": (0.0, 1.0), "train": (0.0, cut), "test": (cut, 1.0)}[self.part]

    def _read(self, path: Path) -> tuple[Any, str]:
        """The file's content, and what to warn of, if anything."""
        raise NotImplementedError

    def content(self, user: int, refresh: bool = False) -> Any:
        """The content of this user's file. It is kept outside the model, so that copies stay small."""
        path = self.path[user] if isinstance(self.path, tuple) else self.path
        key = (
            path,
            *(value for name, value in vars(self).items() if name not in ("path", "part") and name[0] != "_"),
        )
        if key not in _loaded or (refresh and _loaded[key][0] != _stamp(path)):
            stamp = _stamp(path)
            try:
                content, notice = self._read(Path(path))
            except UsageError as error:
                raise UsageError(str(error) if str(error).startswith(path) else f"{path}: {error}") from None
            _loaded[key] = stamp, content
            if notice:
                warnings.warn(f"{path}: {notice}", TraceWarning, stacklevel=2)
        return _loaded[key][1]


def _stamp(path: str) -> tuple[int, int]:
    if not Path(path).is_file():
        raise UsageError(f"path: there is no file {path}.")
    status = Path(path).stat()
    return status.st_mtime_ns, status.st_size


@functools.cache
def _digest(path: str, stamp: tuple[int, int]) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def trace_digests(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of each file that the scenario replays."""
    traces = [model for model in (scenario.channel, *scenario.traffic_models) if isinstance(model, Trace)]
    return {path: _digest(path, _stamp(path)) for trace in traces for path in trace.paths}


def with_part(scenario: Scenario, part: str) -> Scenario:
    """The scenario with each trace that has a `train_share`, and no part yet, set to this part."""

    def changed(model: Any) -> Any:
        if isinstance(model, tuple):
            return tuple(map(changed, model))
        is_open = isinstance(model, Trace) and model.train_share is not None and model.part == "all"
        return model.model_copy(update={"part": part}) if is_open else model

    return scenario.replace(channel=changed(scenario.channel), traffic=changed(scenario.traffic))
