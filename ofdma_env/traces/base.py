"""The settings that channel and traffic traces share: their files, their spelling and their parts."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ofdma_env.support.errors import UsageError
from ofdma_env.support.files import user_path
from ofdma_env.support.settings import Number, PerUser, Settings, Whole, lower_case
from ofdma_env.traces.containers import ARRAY_KINDS
from ofdma_env.traces.contents import Reader, read_once
from ofdma_env.traces.rows import rows_where
from ofdma_env.traces.tables import open_table
from ofdma_env.traces.text.lines import Columns
from ofdma_env.traces.text.table import Table, TextFormat


def _absolute(path: Any) -> Any:
    if isinstance(path, list | tuple):
        return tuple(map(_absolute, path))
    return str(user_path("path", path).absolute()) if isinstance(path, str | os.PathLike) else path


def _tab(delimiter: Any) -> Any:
    return "\t" if delimiter in ("\\t", "tab") else delimiter  # a shell passes the backslash on


def _known_encoding(name: str) -> str:
    try:
        b"\xff".decode(name, "replace")
    except (LookupError, ValueError):
        raise UsageError(
            f"should be a text encoding such as 'cp1250' or 'shift_jis', not {name!r}."
        ) from None
    return name


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Column = Annotated[Whole, Field(ge=0)] | str
_Field = bool | int | float | str
_OF_TEXT = ["delimiter", "decimal", "header", "encoding"]
_NOT_OF_READING = {"path", "part", "train_share", "fading", "normalise"}


class Trace(Settings):
    """`path` is one file for all users, or a list with one each.

    With `train_share`, that first share of each file is the part "train" and the rest is "test".
    """

    model: str = "trace"
    path: Annotated[PerUser[str], BeforeValidator(_absolute)]
    part: Literal["all", "train", "test"] = "all"
    train_share: Annotated[Number, Field(gt=0, lt=1)] | None = None
    delimiter: Annotated[Literal[",", ";", "\t", " ", "|"] | None, BeforeValidator(_tab)] = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    key: str | None = None
    user_column: Column | None = None
    where: dict[str, _Field | tuple[_Field, ...]] = Field(default_factory=dict)
    missing: Annotated[tuple[Number | str, ...], BeforeValidator(as_list)] = ()
    time_column: Column | None = None
    time_unit: Annotated[Literal["s", "ms", "us", "ns"] | None, BeforeValidator(lower_case)] = None

    @model_validator(mode="after")
    def _check_part(self) -> Self:
        if self.part != "all" and self.train_share is None:
            raise UsageError(f"part={self.part!r} needs train_share, such as 0.7.")
        return self

    @property
    def text_format(self) -> TextFormat:
        # Stored scenarios may spell a name as UTF-8 garbles it, with U+FFFD for each legacy letter.
        encoding = self.encoding or ("utf-8" if "\ufffd" in repr(self) else None)
        return TextFormat(self.delimiter, self.decimal, self.header, encoding)

    @property
    def paths(self) -> tuple[str, ...]:
        return self.path if isinstance(self.path, tuple) else (self.path,)

    @property
    def span(self) -> tuple[float, float]:
        """Where the chosen part starts and ends, as shares of the file."""
        cut = self.train_share or 0.0
        return {"all": (0.0, 1.0), "train": (0.0, cut), "test": (cut, 1.0)}[self.part]

    def content(self, user: int, read: Reader, refresh: bool, context: Any = None) -> Any:
        """The content of this user's file. It is kept outside the model, so that copies stay small."""
        settings = repr(
            [getattr(self, name) for name in type(self).model_fields if name not in _NOT_OF_READING]
        )
        return read_once(self.path_of(user), self.key, (settings, context), read, refresh)

    def path_of(self, user: int) -> str:
        return self.path[user] if isinstance(self.path, tuple) else self.path

    def open_rows(self, path: Path, columns: Columns, others: Columns = ()) -> Table:
        """The rows that `where` keeps, with every column that a setting names as taken."""
        others = (*others, *self.where, *([] if self.user_column is None else [self.user_column]))
        table = rows_where(open_table(path, self.key, self.text_format, columns, others), self.where)
        table.taken.update(map(table.position, others))
        return table

    def unused_settings(self, kind: str) -> list[str]:
        """A notice of the settings that mean nothing for this kind of file."""
        of_text = {"xlsx": ["delimiter", "encoding"], "parquet": _OF_TEXT}.get(
            kind, _OF_TEXT if kind in ARRAY_KINDS else []
        )
        names = [*of_text, *([] if kind in ("xlsx", "npz", "mat", "hdf5") else ["key"])]
        unused = [name for name in names if getattr(self, name) is not None]
        return [f"{', '.join(unused)}: no effect on this kind of file."] if unused else []
