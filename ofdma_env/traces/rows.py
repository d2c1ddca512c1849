"""Which rows of a table count, and whose they are."""

import contextlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.text.numbers import is_missing
from ofdma_env.traces.text.table import Table


def rows_where(table: Table, where: Mapping[str, Any]) -> Table:
    for column, wanted in where.items():
        words = table.words(table.position(column))
        keys = {_key(str(one)): one for one in (wanted if isinstance(wanted, tuple) else [wanted])}
        is_kept = {word: _key(word) in keys for word in dict.fromkeys(words)}
        if not any(is_kept.values()):
            raise UsageError(f"where: no row has {column} = {wanted!r}. It has {listing(list(is_kept))}.")
        if absent := [keys[key] for key in sorted(keys.keys() - map(_key, is_kept))]:
            table.notices.append(f"where: no row has {column} = {listing(absent)}.")
        table = table.select(np.fromiter(map(is_kept.get, words), bool, len(words)))
    return table


def rows_by_user(table: Table, column: int | str | None) -> dict[str, np.ndarray]:
    """Each id's rows, in the order of the ids. Without a column, all rows under one empty id."""
    if column is None:
        return {"": np.arange(len(table.lines))}
    words = table.words(table.position(column))
    keys = {
        word: _key(_ungrouped(word))
        for word in dict.fromkeys(words)
        if not is_missing(word) and word.lower() != "nan"
    }
    ids = dict(sorted({key: word for word, key in keys.items()}.items()))
    if not ids:
        raise UsageError(f"column {column!r} is empty.")
    places = {key: user for user, key in enumerate(ids)}
    user_of = {word: places[key] for word, key in keys.items()}
    users = np.fromiter((user_of.get(word, len(ids)) for word in words), np.int64, len(words))
    ends = np.bincount(users, minlength=len(ids) + 1).cumsum()
    *rows, nobodys = np.split(np.argsort(users, kind="stable"), ends[:-1])
    if len(nobodys):
        table.notices.append(f"{len(nobodys):,} rows with nothing in column {column!r} are left out.")
    return dict(zip(ids.values(), rows, strict=True))


def check_user_count(path: str, ids: list[str], users: int, files: int) -> None:
    if len(ids) > 1 and files > 1:
        raise UsageError(f"{path}: it has {len(ids)} users. With a file for each user, pick one with where.")
    if len(ids) not in (1, users):
        raise UsageError(
            f"{path}: user_column has {len(ids)} ids ({listing(ids)}), but the scenario has {users} users. "
            f"Set users={len(ids)}, or pick some with where."
        )


def listing(values: Sequence[Any], most: int = 12) -> str:
    return ", ".join(map(str, values[:most])) + ", …" * (len(values) > most)


def _ungrouped(word: str) -> str:
    """An id is whole, so a spreadsheet's 1,009 or 1.009 is 1009."""
    is_grouped = re.fullmatch(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*", word) and not word.endswith(".000")
    return re.sub(r"\D", "", word) if is_grouped else word


def _key(word: str) -> tuple[Any, ...]:
    """Equal for 7 and 7.0, and for DL and dl. Numbers sort first, and ue2 before ue10."""
    word = unicodedata.normalize("NFKC", word).rstrip(". ")
    with contextlib.suppress(InvalidOperation):
        if (number := Decimal(word.replace(",", "."))).is_finite():
            return 0, number
    parts = re.split(r"([0-9]{1,100})", word.strip().casefold())
    return 1, *((int(part), part) if index % 2 else part for index, part in enumerate(parts))
