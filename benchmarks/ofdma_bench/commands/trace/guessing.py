"""The first reading of a file: every setting that a scenario needs, chosen from a survey of it.

key          the largest array or sheet
where        the direction that is named as the downlink, or else carries the most bytes
user_column  ids whose rows mingle in time. Ids that follow one another are one recording
columns      by name: CSI, SNR, CQI, gain, RSRP, RSSI, anything in dB. The uplink's and empty ones last
axes         a long axis for time. From five axes on, as in Sionna
units        the unit in the column's name, or else one that the values allow
time_unit    the unit in the column's name, one that gives recent dates, or else one that suits the steps
missing      up to three stray words or impossible numbers
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_bench.commands.trace.arrays import choose_axes
from ofdma_bench.commands.trace.clocks import choose_clock
from ofdma_bench.commands.trace.gains import choose_gains, choose_units
from ofdma_bench.commands.trace.packets import choose_sizes, looks_like_sizes
from ofdma_bench.commands.trace.reading import Option, Reading
from ofdma_bench.commands.trace.rows import choose_subbands, choose_users
from ofdma_env import UsageError
from ofdma_env.engine import CHANNELS, TRAFFIC
from ofdma_env.support.errors import unknown_name
from ofdma_env.traces.patterns import is_too_short_for_time
from ofdma_env.traces.survey import SurveyedColumn, TableSurvey, survey_array, survey_shapes

MODELS = {"channel": CHANNELS["trace"], "traffic": TRAFFIC["trace"]}
_NO_VALUES = ("time", "counter", "user", "subband", "gap")  # these roles say when or whose a row is


class Guess(NamedTuple):
    reading: Reading
    contents: list[str]  # the file's columns or arrays
    table: TableSurvey | None


def guess(path: Path, kind: str | None, stated: dict[str, Any]) -> Guess:
    """`kind` is "channel" or "traffic", or None to tell from the file."""
    if kind is not None and kind not in MODELS:
        raise unknown_name("kind of trace", kind, MODELS)
    if "path" in stated:
        raise UsageError("path is the command's FILE, so it cannot be set.")
    stated = {name: value for name, value in stated.items() if name != "columns" or value not in (None, [])}
    reading = Reading(path, stated, kind or _kind_of_settings(stated), dict(stated))
    if reading.has("delimiter"):
        reading.settings["delimiter"] = reading.trace.delimiter  # in its plain spelling
    shapes = survey_shapes(path)
    by_size = sorted(shapes, key=lambda key: -math.prod(shapes[key]))
    if len(shapes) > 1:
        keys = [key for key in by_size if math.prod(shapes[key]) > 1] or by_size
        reading.choose(*(Option({"key": key}, f"its shape is {shapes[key]}") for key in keys))
    is_table = reading.kind == "traffic" or _named_columns(reading) or reading.has("where")
    if is_table or (array := survey_array(path, reading.trace.key or "".join(by_size[:1]))) is None:
        return _guess_for_table(reading)
    if reading.kind is None and array.values is not None and array.values.shape[1:] == (2,):
        reading.others.append(Option({"kind": "traffic"}, "its two columns may be times and sizes"))
    reading.kind = "channel"
    choose_axes(reading, array)
    choose_units(reading, [array])
    choose_clock(reading, None)
    return Guess(reading, [f"{key} {shape}" for key, shape in shapes.items()], None)


def _kind_of_settings(stated: dict[str, Any]) -> str | None:
    kinds = [kind for kind, model in MODELS.items() if stated.keys() <= model.model_fields.keys()]
    return kinds[0] if len(kinds) == 1 else None


def _named_columns(reading: Reading) -> tuple[int | str, ...]:
    columns = [value for name, value in reading.block.items() if name.endswith("_column")]
    columns += reading.columns
    for column in columns:
        if not (isinstance(column, str) or (type(column) is int and column >= 0)):
            raise UsageError(f"a column is given by its name or its position, not by {column!r}.")
    return tuple(columns)


def _guess_for_table(reading: Reading) -> Guess:
    table = TableSurvey(reading.trace, _named_columns(reading))
    if table.directions and (one_way := reading.cured(table.directions)):
        reading, table = one_way, TableSurvey(one_way.trace, _named_columns(one_way))
    if not table.clocks and not table.taken and all(column.values is None for column in table.columns):
        raise UsageError("it has no rows of numbers.")
    if _has_time_across(reading, table):
        table.clocks, table.ids = [], []  # its columns are times, whatever patterns they have
    if table.clocks and reading.kind != "traffic":
        choose_subbands(reading, table)
    choose_users(reading, table)
    claimed = {
        *table.positions(_named_columns(reading)),
        *table.taken,
        *(one.position for one in table.clocks[:1]),
    }
    values = [
        column
        for column in table.columns
        if column.values is not None and column.position not in claimed and column.role not in _NO_VALUES
    ]
    reading.kind = reading.kind or _kind_of_table(reading, table, values)
    (choose_gains if reading.kind == "channel" else choose_sizes)(reading, table, values)
    choose_clock(reading, table)
    return Guess(reading, [column.label or str(column.position) for column in table.columns], table)


def _has_time_across(reading: Reading, table: TableSurvey) -> bool:
    if reading.has("axes", "time_column"):
        return not reading.has_time_down_rows
    is_bare = not any(column.label for column in table.columns)
    return is_bare and is_too_short_for_time(table.rows, len(table.columns))


def _kind_of_table(reading: Reading, table: TableSurvey, values: list[SurveyedColumn]) -> str:
    roles = {column.role for column in values}
    if {"gain", "size"} <= roles and not reading.has("subband_column"):
        reading.others.append(Option({"kind": "traffic"}, "a column is named like sizes"))
    if {"gain", "size"} & roles:
        return "channel" if "gain" in roles else "traffic"
    has_gaps = any(column.role == "gap" for column in table.columns)
    if has_gaps or not values or (len(values) <= 2 and any(map(looks_like_sizes, values))):
        reading.others += [Option({"kind": "channel"}, "no column is named like sizes")] * bool(values)
        return "traffic"
    return "channel"
