"""The settings that channel and traffic traces share: their files, their spelling and their parts."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import Number, PerUser, Settings, Whole
from ofdma_env.traces.contents import read_once
from ofdma_env.traces.text.table import TextFormat


def _absolute(path: Any) -> Any:
    if isinstance(path, list | tuple):
        return tuple(map(_absolute, path))
    return str(Path(path).expanduser().absolute()) if isinstance(path, str | os.PathLike) else path


Column = Annotated[Whole, Field(ge=0)] | str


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
        settings = tuple(
            value for name, value in vars(self).items() if name not in ("path", "part") and name[0] != "_"
        )
        return read_once(path, settings, self._read, refresh)
