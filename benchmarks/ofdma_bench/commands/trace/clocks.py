"""What gives a file its times: a column of times, a column of gaps, or a period."""

from ofdma_bench.commands.trace.reading import Option, Reading
from ofdma_bench.commands.trace.time_units import choose_time_unit
from ofdma_env.engine import Clock, TableSurvey

_PERIODS = {
    "channel": Option({"sample_period_s": 0.005}, "no clock gives it; this is one slot"),
    "traffic": Option({"period_s": 0.04}, "no clock gives it; this is a frame of video at 25 a second"),
}


def choose_clock(reading: Reading, table: TableSurvey | None, clocks: list[Clock]) -> None:
    if not reading.has("time_column", "gap_column", "sample_period_s", "period_s"):
        options = [] if table is None else _columns(reading, table, clocks)
        options = [one for one in options if not one.settings.keys() & reading.stated.keys()]
        needs_column = any(not one.reason for one in options) or (
            options and reading.has("size", "subband_column")
        )
        reading.choose(*options, *[] if needs_column else [_PERIODS[str(reading.kind)]])
    if table is not None:
        complete_clock(reading, table)


def _columns(reading: Reading, table: TableSurvey, clocks: list[Clock]) -> list[Option]:
    if not reading.has_time_down_rows:
        return []
    options: list[Option] = []
    for clock in clocks:
        column = table.columns[clock.position]
        if column.role != "counter" or reading.has("subband_column"):
            is_shown = not options and (column.role == "time" or clock.unit_s is not None)
            options.append(Option({"time_column": column.name}, "" if is_shown else "it rises as times do"))
    sizes = table.column(reading.settings["size_column"]) if reading.has("size_column") else None
    for column in table.columns if reading.kind == "traffic" else ():
        if column.values is None or column is sizes:
            continue
        if column.role == "gap":
            options.append(Option({"gap_column": column.name}, "it is named like gaps" * bool(options)))
        elif len(table.columns) == 2 and not column.label and not options:
            options.append(
                Option({"gap_column": column.name}, "the other column, which does not rise as times would")
            )
    return options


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
