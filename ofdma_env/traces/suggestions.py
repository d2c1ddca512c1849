"""Settings for a file that we know nothing of. Each one that the file does not show is marked as a guess."""

import contextlib
import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_env.support.errors import UsageError, unknown_name
from ofdma_env.traces.arrays import list_arrays, read_array
from ofdma_env.traces.axes import check_axes, read_arranged
from ofdma_env.traces.base import Trace, as_list
from ofdma_env.traces.clocks import has_dates, usual_gap
from ofdma_env.traces.columns import read_values
from ofdma_env.traces.containers import ARRAY_KINDS, chosen_key, container_kind
from ofdma_env.traces.doubts import (
    are_users,
    find_clock,
    find_ids,
    find_named,
    find_sentinel,
    is_too_short_for_time,
    look_linear,
)
from ofdma_env.traces.gains import pieces
from ofdma_env.traces.rows import listing, rows_where
from ofdma_env.traces.tables import open_table, sheet_lengths
from ofdma_env.traces.text.layout import SAMPLE_LINES, find_positions
from ofdma_env.traces.text.lines import Line
from ofdma_env.traces.text.names import is_index, role_of, time_unit_of, words_of
from ofdma_env.traces.text.numbers import is_missing, is_value
from ofdma_env.traces.text.table import Table, TextFormat

KINDS = ("channel", "traffic")
_GAINS_BY_PREFERENCE = ("csi", "sinr|snr", "cqi", "gain", "rsrp", "rssi")
_LEAST_PACKET_BYTES = 40  # the headers of TCP and IP; no reading in dB is typically so high
_MOST_DB = 100
_FULL_PACKET_BYTES = 1500
_SLOT_S, _FRAME_S = 0.005, 0.04  # the default slot, and a frame of video at 25 a second
_EPOCHS = {"ns": 1e17, "us": 1e14, "ms": 1e11}  # a time since 1970 in that unit is above this


@dataclass
class Suggestion:
    settings: dict[str, Any]  # those that the user stated come first, and stay
    kind: str = "channel"
    guesses: dict[str, str] = field(default_factory=dict)  # why each guessed setting has its value
    contents: list[str] = field(default_factory=list)  # the file's columns, arrays or sheets

    def set(self, name: str, value: Any, guess: str = "") -> None:
        if name not in self.settings:
            self.settings[name] = value
            self.guesses |= {name: guess} if guess else {}

    def has(self, *names: str) -> bool:
        return any(name in self.settings for name in names)


def suggest(path: Path, kind: str | None, stated: dict[str, Any]) -> Suggestion:
    """`kind` is "channel" or "traffic", or None to tell from the file."""
    if kind is not None and kind not in KINDS:
        raise unknown_name("kind of trace", kind, KINDS)
    suggestion, container = Suggestion(_checked(path, stated)), container_kind(path)
    if suggestion.has("size_column", "size", "size_unit", "gap_column", "period_s"):
        kind = kind or "traffic"
    elif suggestion.has("columns", "units", "axes", "sample_period_s"):
        kind = kind or "channel"
    if container == "xlsx" and len(sheets := sheet_lengths(path)) > 1:
        suggestion.set("key", max(sheets, key=sheets.__getitem__), f"the longest of {listing(list(sheets))}")
    is_array = container in ARRAY_KINDS and _choose_array(suggestion, path, container)
    if (
        is_array
        and kind != "traffic"
        and not suggestion.has("columns", "time_column", "user_column", "where")
    ):
        _suggest_for_array(suggestion, path, container)
    else:
        _suggest_for_table(suggestion, path, kind)
    return suggestion


def _checked(path: Path, stated: dict[str, Any]) -> dict[str, Any]:
    """The settings that the suggestions build on, validated and in their plain spelling."""
    names = [name for name in stated if name in Trace.model_fields and name != "path"]
    trace = Trace(path=str(path), **{name: stated[name] for name in names})
    for column in [
        *as_list(stated.get("columns", ())),
        *(stated[name] for name in stated if name.endswith("_column")),
    ]:
        if not isinstance(column, int | str):
            raise UsageError(f"a column is given by its name or its position, not by {column!r}.")
    if not isinstance(axes := check_axes(stated.get("axes", "time")), str):
        raise UsageError(f"axes: should be names such as 'time,user', not {axes!r}.")
    return (
        stated
        | ({"axes": axes} if "axes" in stated else {})
        | ({"delimiter": trace.delimiter} if "delimiter" in stated else {})
    )


def _choose_array(suggestion: Suggestion, path: Path, container: str) -> bool:
    """Whether it is an array of plain numbers, and not one of named columns."""
    with list_arrays(path, container) as arrays:
        suggestion.contents = [f"{name} {array.shape}" for name, array in arrays.items()]
        if len(arrays) > 1:
            suggestion.set(
                "key", max(arrays, key=lambda name: math.prod(arrays[name].shape)), "the largest array"
            )
    return container == "npy" or not read_array(path, container, suggestion.settings.get("key")).dtype.names


def _suggest_for_array(suggestion: Suggestion, path: Path, container: str) -> None:
    key = suggestion.settings.get("key")
    with list_arrays(path, container) as arrays:
        shape = arrays[name := chosen_key(key, list(arrays), "array")].shape
    if container in ("mat", "hdf5"):
        shape = read_array(path, container, key).shape  # a MATLAB vector loses an axis
    others = {1: [], 2: ["subband"]}.get(len(shape), ["user", *["_"] * (len(shape) - 3), "subband"])
    time = int(np.argmax(shape)) if shape and is_too_short_for_time(shape[0], max(shape)) else 0
    if len(shape) > 3:  # an axis of one, such as a batch's, holds no users
        sizes = [*shape[:time], *shape[time + 1 : -1]][: len(others) - 1]
        user = next((axis for axis, size in enumerate(sizes) if size > 1), 0)
        others[0], others[user] = others[user], others[0]
    reason = f"check each against the shape {shape}"
    suggestion.set("axes", ",".join([*others[:time], "time", *others[time:]]), reason * (len(shape) > 1))
    values = read_arranged(path, container, key, check_axes(suggestion.settings["axes"]))
    _suggest_units(suggestion, name, next(pieces(values))[1])
    suggestion.set("sample_period_s", _SLOT_S, "the file has no clock; this is one slot")


def _suggest_for_table(suggestion: Suggestion, path: Path, kind: str | None) -> None:
    stated = suggestion.settings
    text_format = TextFormat(*map(stated.get, TextFormat._fields))
    table = open_table(path, stated.get("key"), text_format)
    labels = table.layout.labels
    table = replace(table, layout=table.layout._replace(names=labels if any(labels) else []))
    suggestion.contents = [label or str(position) for position, label in enumerate(labels)]
    table = rows_where(
        table, {name: tuple(as_list(value)) for name, value in stated.get("where", {}).items()}
    )
    taken = [table.position(column) for column in stated.get("where", {})]
    for position in find_named(table, taken, "direction")[:1]:
        words = sorted(set(table.words(position)))
        downlink = next((word for word in words if word.lower() in ("dl", "down", "downlink")), words[0])
        suggestion.set("where", {labels[position]: downlink}, f"one of {listing(words)}")
    gap = next((position for position, label in enumerate(labels) if role_of(label) == "gap"), None)
    is_wide = not any(labels) and is_too_short_for_time(len(table.lines), len(labels))
    clock = None if is_wide else find_clock(table, taken)
    taken += [position for position in (gap, clock and clock[0]) if position is not None]
    for position in find_named(table, taken, "subband")[:1] if clock and kind != "traffic" else ():
        if "gain" in map(role_of, labels):
            suggestion.set("subband_column", table.column(position), "by name")
    if (ids := find_ids(table, taken, clock and clock[1])) is not None:
        suggestion.set("user_column", table.column(ids), "it looks like the users' ids")
    taken += [table.position(stated[name]) for name in ("user_column", "time_column") if name in stated]
    values = _columns_of_values(table, taken)
    suggestion.kind = kind or _kind_of(table, values, has_gaps=gap is not None)
    if suggestion.kind == "channel":
        _suggest_gains(suggestion, table, values)
    else:
        _suggest_sizes(suggestion, table, values)
    _suggest_clock(suggestion, table, clock, gap)


def _columns_of_values(table: Table, taken: list[int]) -> dict[int, np.ndarray]:
    """The first rows of each other column that holds numbers."""
    sample, values = table.select(slice(SAMPLE_LINES)), {}
    for position in table.layout.positions:
        if position not in taken and not is_index(table.layout.labels[position]):
            words = sample.words(position)
            with contextlib.suppress(UsageError):
                if 2 * sum(map(is_value, words)) > sum(not is_missing(word) for word in words):
                    marks = tuple({word for word in words if not is_value(word)})
                    spelled = replace(sample, decimal=table.decimal or _likely_decimal(words))
                    values[position] = read_values(spelled, None, None, [position], marks)[2]
    return values


def _likely_decimal(words: list[str]) -> str:
    return "," if any("," in word for word in words) and not any("." in word for word in words) else "."


def _kind_of(table: Table, values: dict[int, np.ndarray], has_gaps: bool) -> str:
    roles = [role_of(table.layout.labels[position]) for position in values]
    if "gain" in roles or "size" in roles:
        return "channel" if "gain" in roles else "traffic"
    is_few = len(values) <= 2 and any(map(_looks_like_sizes, values.values()))
    return "traffic" if has_gaps or is_few or not values else "channel"


def _looks_like_sizes(column: np.ndarray) -> bool:
    known = column[np.isfinite(column)].real
    return known.size > 0 and (known == known.round()).all() and np.median(known) >= _LEAST_PACKET_BYTES


def _suggest_gains(suggestion: Suggestion, table: Table, values: dict[int, np.ndarray]) -> None:
    labels, chosen = table.layout.labels, list(values)
    for names in _GAINS_BY_PREFERENCE:
        if named := [one for one in values if re.search(rf"\b({names})\b", words_of(labels[one]))]:
            is_series = len({re.sub(r"\d+", "", labels[one]) for one in named}) == 1
            chosen = named if is_series else [min(named, key=lambda one: len(labels[one]))]
            break
    if suggestion.has("columns"):
        columns = tuple(as_list(suggestion.settings["columns"]))
        chosen = find_positions(
            columns, table.layout.names, table.layout.width, Line(int(table.lines[0]), "")
        )
    if not chosen:
        raise UsageError("no column holds numbers that could be gains.")
    is_range = len(chosen) > 1 and chosen == list(range(chosen[0], chosen[-1] + 1))
    listed = [table.column(position) for position in chosen]
    spelled = f"{chosen[0]}:{chosen[-1] + 1}" if is_range else listed if len(listed) > 1 else listed[0]
    suggestion.set(
        "columns",
        spelled,
        "by name" if len(chosen) < len(values) else "every other column of numbers" * (len(values) > 1),
    )
    if len(chosen) > 1 and not suggestion.has("user_column"):
        are_ids = all(labels[one].isdigit() and labels[one] != "0" for one in chosen)
        if are_ids or are_users([labels[one] for one in chosen]):
            suggestion.set("axes", "time,user", "the columns are named like users")
        elif not any(labels) and is_too_short_for_time(len(table.lines), len(chosen)):
            suggestion.set("axes", "subband,time", "it is far wider than long")
        else:
            suggestion.set("axes", "time,subband", "or 'time,user', if the columns are users")
    known = [values[one] for one in chosen if one in values]
    _suggest_units(suggestion, labels[chosen[0]], np.hstack(known) if known else np.zeros(1))


def _suggest_units(suggestion: Suggestion, label: str, values: np.ndarray) -> None:
    words, known = words_of(label).split(), values[np.isfinite(values)]
    if np.iscomplexobj(values):
        suggestion.set("units", "linear")
    elif "cqi" in words or {"db", "dbm"} & set(words):
        suggestion.set("units", "cqi" if "cqi" in words else "db")
    elif look_linear(label, values):
        suggestion.set("units", "linear", "the values are too small or too large for decibels")
    elif (known < 0).any() or (values == -np.inf).any():
        suggestion.set("units", "db", "some values are negative")
    elif role_of(label) == "gain" and np.median(known) < _MOST_DB:
        suggestion.set("units", "db", "it is the usual unit of such a column")
    else:
        is_like_db = known.size and 2 < np.median(known) < _MOST_DB
        suggestion.set(
            "units", "db" if is_like_db else "linear", "from the values' size: db, linear or amplitude"
        )
    if suggestion.settings["units"] == "db" and (sentinel := find_sentinel(values)) is not None:
        suggestion.set("missing", [sentinel], "it lies far from all other values")
    if not {"snr", "sinr", "cqi"} & set(words):
        suggestion.set("normalise", True, "the values are not named as SNRs, so snr_db sets their mean")


def _suggest_sizes(suggestion: Suggestion, table: Table, values: dict[int, np.ndarray]) -> None:
    labels = table.layout.labels
    named = [one for one in values if role_of(labels[one]) == "size"]
    likely = named or [one for one in values if _looks_like_sizes(values[one])][-1:] or list(values)[-1:]
    if not suggestion.has("size_column", "size"):
        if likely:
            suggestion.set("size_column", table.column(likely[0]), "it looks like sizes" * (len(named) != 1))
        else:
            suggestion.set(
                "size", _FULL_PACKET_BYTES, "the file has no sizes; this is a full Ethernet packet"
            )
    units = {"bits", "bytes"} & set(words_of(labels[named[0]]).split() if named else ())
    suggestion.set("size_unit", min(units, default="bytes"), "" if units else "bytes or bits")
    if (
        len(unnamed := [one for one in values if not labels[one] and one not in likely]) == 1
        and table.layout.width == 2
    ):
        suggestion.set("gap_column", unnamed[0], "the other column, which does not rise as times would")


def _suggest_clock(suggestion: Suggestion, table: Table, clock: Any, gap: int | None) -> None:
    stated, is_channel = suggestion.settings, suggestion.kind == "channel"
    period = "sample_period_s" if is_channel else "period_s"
    if not suggestion.has("time_column", "gap_column", period):
        label = table.layout.labels[clock[0]] if clock else ""
        if clock and role_of(label) != "counter" and stated.get("axes", "time").startswith("time"):
            suggestion.set(
                "time_column",
                table.column(clock[0]),
                "it rises" * (role_of(label) != "time" and not clock[2]),
            )
        elif gap is not None and not is_channel:
            suggestion.set("gap_column", table.column(gap))
            if "next" not in words_of(table.layout.labels[gap]):
                suggestion.set("gap_to", "previous", "most tools give the time since the last packet")
        else:
            suggestion.set(period, _SLOT_S if is_channel else _FRAME_S, "the file has no clock")
    column = stated.get("time_column", stated.get("gap_column"))
    if column is not None and not has_dates(table, position := table.position(column)):
        unit = time_unit_of(label := table.layout.labels[position])
        unit = unit or ("us" if label == "local_timestamp" else None)  # an ESP32's
        suggestion.set(
            "time_unit", unit or _likely_unit(table, position, is_channel), "" if unit else "s, ms, us or ns"
        )


def _likely_unit(table: Table, position: int, is_channel: bool) -> str:
    readings = table.numbers([position])[:, 0].real
    by_epoch = next((unit for unit, least in _EPOCHS.items() if np.nanmedian(readings) > least), None)
    is_whole = (np.nan_to_num(readings) % 1 == 0).all()
    # Packets come milliseconds apart, and a channel is seldom read less often than every ten seconds.
    return by_epoch or ("ms" if is_whole and (not is_channel or usual_gap(readings) >= 10) else "s")
