"""The columns that people read, formatted once for the terminal and the report."""

import json
from typing import Any, NamedTuple

import pandas as pd


class Column(NamedTuple):
    name: str
    heading: str
    spec: str
    factor: float = 1
    with_interval: bool = False


_COLUMNS = (
    Column("backlog", "backlog", ".2f", with_interval=True),
    Column("gap", "gap %", ".1f", 100, with_interval=True),
    Column("behind_best", "behind best %", ".1f", 100, with_interval=True),
    Column("delay_s", "delay ms", ".1f", 1000),
    Column("drop_rate", "drops %", ".1f", 100),
    Column("on_time", "on time %", ".1f", 100),
    Column("power_ratio", "power", ".3f"),
    Column("trained_slots", "slots trained", ","),
)
_MORE_COLUMNS = (
    Column("delay_p95_s", "p95 ms", ".1f", 1000),
    Column("delay_p99_s", "p99 ms", ".1f", 1000),
    Column("fairness", "fairness", ".3f"),
    Column("decision_us", "µs a decision", ".2f"),
)


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=repr)


def groups(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each point of the sweep, with a title that is empty without a sweep."""
    swept = table.attrs["swept"]
    titles = [
        ", ".join(f"{field} = {as_text(row[field])}" for field in swept) for row in table.to_dict("records")
    ]
    return [(title, table[[title == other for other in titles]]) for title in dict.fromkeys(titles)]


def formatted(rows: pd.DataFrame, detailed: bool) -> tuple[list[str], list[list[str]]]:
    """Headings and cells. Without `detailed`, the distance to the best row only stands in for the gap."""
    columns = [c for c in (_COLUMNS + _MORE_COLUMNS if detailed else _COLUMNS) if rows[c.name].notna().any()]
    if not detailed and rows["gap"].notna().any():
        columns = [column for column in columns if column.name != "behind_best"]
    cells = [
        [
            "–" if pd.isna(row["rank"]) else str(row["rank"]),
            row["agent"],
            *(_cell(row, column) for column in columns),
        ]
        for row in rows.to_dict("records")
    ]
    return ["#", "agent", *(column.heading for column in columns)], cells


def notes(rows: pd.DataFrame) -> list[str]:
    """Why rows are not ranked."""
    return [
        f"{row['agent']} is not ranked: {row['status']}"
        for row in rows.to_dict("records")
        if row["status"] != "ok"
    ]


def _cell(row: dict[Any, Any], column: Column) -> str:
    if pd.isna(row[column.name]):
        return "–"
    text = format(row[column.name] * column.factor, column.spec)
    if column.with_interval and pd.notna(interval := row[f"{column.name}_ci"]):
        text += f" ±{interval * column.factor:{column.spec}}"
    return text
