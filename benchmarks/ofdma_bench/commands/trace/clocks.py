"""What gives a file its times: a column of times, a column of gaps, or a period."""

import re
from collections.abc import Iterator

from ofdma_bench.commands.trace.reading import Option, Reading
from ofdma_bench.commands.trace.time_units import choose_time_unit
from ofdma_env.traces.survey import TableSurvey

_PERIODS = {
    "channel": Option({"sample_period_s": 0.005}, "no clock gives it; this is one slot"),
    "traffic": Option({"period_s": 0.04}, "no clock gives it; this is a frame of video at 25 a second"),
}


def choose_clock(reading: Reading, table: TableSurvey | None) -> None:
    if not reading.has("time_column", "gap_column", "sample_period_s", "period_s"):
        options = (
            [*_times(reading, table), *_gaps(reading, table)] if table and reading.has_time_down_rows else []
        )
        options = [one for one in options if not one.settings.keys() & reading.stated.keys()]
        options[1:] = [Option(one.settings, one.reason or "by name") for one in options[1:]]
        if not options or (options[0].reason and not reading.has("size", "subband_column")):
            options.append(_PERIODS[str(reading.kind)])
        reading.choose(*options)
    if table is not None:
        complete_clock(reading, table)


def _times(reading: Reading, table: TableSurvey) -> Iterator[Option]:
    for clock in table.clocks:
        column = table.columns[clock.position]
        if column.role == "time" or clock.unit_s:
            yield Option({"time_column": column.name})
        elif column.role != "counter" or reading.has("subband_column"):
            yield Option({"time_column": column.name}, "it rises as times do")
    for column in () if table.clocks else table.columns:
        is_named = column.role == "time" or (column.time_unit and not column.role)
        is_unread = (column.values is None or not column.values.size) and re.search(r"\d", column.first_field)
        if is_named and is_unread:  # loading it names the cause, where a period would hide it
            yield Option({"time_column": column.name}, "by name")


def _gaps(reading: Reading, table: TableSurvey) -> Iterator[Option]:
    sizes = table.column(reading.settings["size_column"]) if reading.has("size_column") else None
    for column in table.columns if reading.kind == "traffic" else ():
        if column.values is None or column is sizes:
            continue
        if column.role == "gap":
            yield Option({"gap_column": column.name})
        elif len(table.columns) == 2 and not column.label and not table.clocks:
            yield Option({"gap_column": column.name}, "the other column, which does not rise as times would")


def complete_clock(reading: Reading, table: TableSurvey) -> None:
    """The settings that go with a column of times or gaps."""
    if not reading.has("time_column", "gap_column"):
        return
    column = table.column(reading.settings["time_column" if reading.has("time_column") else "gap_column"])
    if reading.has("gap_column") and column.role == "gap" and "next" not in column.words:
        reading.choose(
            Option({"gap_to": "previous"}, "most tools give the time since the last packet"),
            Option({"gap_to": "next"}, "its name does not say"),
        )
    if not table.has_dates(column.position):
        choose_time_unit(reading, column)
