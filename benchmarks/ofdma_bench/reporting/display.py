"""The columns that people read, formatted once for the terminal, the report and LaTeX."""

import itertools
from typing import Any, NamedTuple

import pandas as pd

from ofdma_bench.inputs.parsing import as_text
from ofdma_bench.protocol.budget import OK, OVER_BUDGET, OVERTRAINED, UNDER_BUDGET
from ofdma_bench.protocol.runs import MARKS


class Column(NamedTuple):
    name: str
    heading: str
    spec: str
    factor: float = 1
    with_interval: bool = False
    in_paper: bool = False
    is_detail: bool = False  # shown only in the report, and where a throughput ranks the rows


_COLUMNS = (
    Column("cost_s", "cost ms", ",.1f", 1000, with_interval=True, in_paper=True),
    Column("gap", "gap %", "z,.2f", 100, with_interval=True, in_paper=True),
    Column("bound_s", "bound ms", ",.1f", 1000, with_interval=True),
    Column("gap_at_most", "gap at most %", "z,.1f", 100, with_interval=True, in_paper=True),
    Column("behind_best", "behind best %", "z,.1f", 100, with_interval=True, in_paper=True),
    Column("backlog", "backlog", ".2f", with_interval=True),
    Column("delay_s", "delay ms", ",.1f", 1000, in_paper=True),
    Column("drop_rate", "drops %", ".1f", 100, in_paper=True),
    Column("worst_delay_s", "worst delay ms", ",.1f", 1000, in_paper=True),
    Column("worst_drop_rate", "worst drops %", ".1f", 100),
    Column("on_time", "on time %", ".1f", 100),
    Column("satisfied_users", "satisfied %", ".0f", 100, in_paper=True),
    Column("throughput_bps", "Mbit/s", ".4g", 1e-6),
    Column("throughput_p5_bps", "5% user Mbit/s", ".3g", 1e-6, is_detail=True),
    Column("throughput_geomean_bps", "geomean Mbit/s", ".3g", 1e-6, is_detail=True),
    Column("file_throughput_bps", "file Mbit/s", ".4g", 1e-6),
    Column("file_throughput_p5_bps", "5% file Mbit/s", ".3g", 1e-6),
    Column("bler", "BLER %", ".1f", 100),
    Column("mean_mcs", "MCS", ".1f", is_detail=True),
    Column("subband_use", "subbands %", ".0f", 100),
    Column("power_ratio", "power", ".3f", in_paper=True),
    Column("peak_power_ratio", "peak power", ".2f"),
    Column("power_scale", "scale", ".3g"),
    Column("trained_slots", "slots trained", ","),
    Column("delay_p95_s", "p95 ms", ",.1f", 1000),
    Column("delay_p99_s", "p99 ms", ",.1f", 1000),
    Column("fairness", "fairness", ".3f"),
    Column("decision_us", "µs a decision", ".2f"),
)
_LOADS = Column("users", "users", "d"), Column("offered_bps", "offered Mbit/s", ".4g", 1e-6)
REPORT = tuple(column.name for column in _COLUMNS)
TERMINAL = REPORT[: REPORT.index("delay_p95_s")]
PAPER = tuple(column.name for column in _COLUMNS if column.in_paper)
_MEANINGS = {
    "cost_s": "Cost is the env's mean cost without its power term, at the budget.",
    "gap": "The gap is the cost above the exact optimum. Both are corrected for lucky or unlucky traffic.",
    "bound_s": "No scheduler could cost less than the bound in these worlds, even if it knew the future.",
    "gap_at_most": '"Gap at most" is the cost, luck included, above a lower bound in the same worlds.',
    "behind_best": '"Behind best" is the paired difference to the first row.',
    "backlog": "Backlog is in packets.",
    "worst_delay_s": "Worst is each seed's highest user. Costs are per site; power is the highest site's.",
    "satisfied_users": "A user is satisfied with over 99% of its packets on time.",
    "power_ratio": "Power is in budgets.",
    "peak_power_ratio": "Peak power is the 99th percentile of a slot's.",
    "throughput_p5_bps": "The 5% user and the geometric mean are over all users, in all placements.",
    "file_throughput_bps": "A file's throughput is its size over its delay, and 0 if it was dropped.",
    "bler": "BLER is the share of first transmissions that failed.",
    "subband_use": "Subbands is the share in use, of those in downlink slots.",
    "power_scale": "Scale is the factor that calibration set.",
    "fairness": "Fairness is Jain's index of the users' delivered shares.",
}
_STATUS_NOTES = {
    OVER_BUDGET: "is not ranked: over budget on a seed, by more than can be corrected for. Try more slots.",
    UNDER_BUDGET: "is under budget on a seed, by more than can be corrected for. That power is not refunded.",
    OVERTRAINED: "trained on more slots than it was given, by over a tenth.",
}


def groups(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each point of the sweep, under a title that names its scenario."""
    name, swept = table.attrs["scenario_name"], table.attrs["swept"]
    titles = [
        ", ".join([name, *(f"{field} = {as_text(row[field])}" for field in swept)])
        for row in table.to_dict("records")
    ]
    edges = itertools.pairwise([0, *itertools.accumulate(table.attrs["board_rows"])])
    return [(titles[start], table[start:end]) for start, end in edges if end > start]


def display_name(row: dict[Any, Any]) -> str:
    marks = ", ".join(text for mark, text in MARKS.items() if row.get(mark))
    return row["agent"] + (f" ({marks})" if marks else "")


def formatted(rows: pd.DataFrame, names: tuple[str, ...]) -> tuple[list[str], list[list[str]]]:
    """Headings and rows of text, whose first two columns are the rank and the agent."""
    records, has_stored = rows.to_dict("records"), any(rows["source"])
    texts = {
        "#": ["–" if pd.isna(row["rank"]) else str(row["rank"]) for row in records],
        "agent": [display_name(row) + " *" * (has_stored and not row["source"]) for row in records],
    }
    if rows["tied"].any() and rows.attrs["seeds"] > 1:
        texts["tied with"] = [_ranges(row["tied_with"]) for row in records]
    for column in _shown(rows, names):
        texts[column.heading] = [_shown_value(row, column) for row in records]
    return list(texts), [list(row) for row in zip(*texts.values(), strict=True)]


def legend(rows: pd.DataFrame, names: tuple[str, ...]) -> str:
    seeds = rows.attrs["seeds"]
    evidence = "One seed gives no intervals, so no order is certain."
    if seeds > 1:
        evidence = (
            f"± is the 95% interval over {seeds} seeds. "
            "Two rows are tied if the interval of their difference, seed by seed, includes 0."
        )
    meanings = (_MEANINGS[column.name] for column in _shown(rows, names) if column.name in _MEANINGS)
    return " ".join([f"Rows are ranked by {heading_of(_ranked_by(rows))[0]}.", *meanings, evidence])


def notes(rows: pd.DataFrame) -> list[str]:
    """Which rows are flagged, and which were not run now."""
    flags = [
        f"{agent} {_STATUS_NOTES.get(status, f'is not ranked: {status}')}"
        for agent, status in zip(rows["agent"], rows["status"], strict=True)
        if status != OK
    ]
    stored = rows[rows["source"] != ""].groupby("source", sort=False)["agent"]
    for source, agents in stored:
        flags.append(f"Stored rows from {source}" + (f": {', '.join(agents)}." if len(stored) > 1 else "."))
    if len(stored) and not all(rows["source"]):
        flags.append("Rows with * are new.")
    return flags


def _shown(rows: pd.DataFrame, names: tuple[str, ...]) -> list[Column]:
    """Outside the report, the distance to the best row only stands in for a gap."""
    has_gaps = rows["gap"][rows["backlog"].notna()].notna().all() and names != REPORT
    wanted = set(names) - ({"behind_best"} if has_gaps and _ranked_by(rows) == "cost_s" else set())
    if names != REPORT and not _ranked_by(rows).startswith("throughput"):
        wanted -= {column.name for column in _COLUMNS if column.is_detail}
    if names != REPORT and rows["power_scale"].dropna().eq(1).all():  # as under a hard limit
        wanted.discard("power_scale")
    wanted.add(_ranked_by(rows))
    return [
        column._replace(with_interval=column.with_interval or column.name == _ranked_by(rows))
        for column in _COLUMNS
        if column.name in wanted and rows[column.name].notna().any()
    ]


def _ranked_by(rows: pd.DataFrame) -> str:
    return rows.attrs.get("rank_by", "cost_s")


def formatted_study(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """Its second column is the load, and the first score that follows it ranks the rows."""
    by_name = {column.name: column for column in (*_COLUMNS, *_LOADS)}
    load, ranked, *others = (by_name[name] for name in table.columns if name in by_name)
    columns = [load, ranked._replace(with_interval=True), *others]
    rows = [[row["agent"], *(_shown_value(row, one) for one in columns)] for row in table.to_dict("records")]
    return ["agent", *(column.heading for column in columns)], rows


def heading_of(name: str) -> tuple[str, float]:
    """A column's heading, and the factor that gives its unit."""
    return next((column.heading, column.factor) for column in _COLUMNS if column.name == name)


def _ranges(ranks: str) -> str:
    """From "1, 3, 4, 5" to "1, 3–5"."""
    numbers = [int(rank) for rank in ranks.split(", ") if rank]
    runs = [
        [rank for _, rank in run] for _, run in itertools.groupby(enumerate(numbers), lambda x: x[1] - x[0])
    ]
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _shown_value(row: dict[Any, Any], column: Column) -> str:
    if pd.isna(row[column.name]):
        return "–"
    text = format(row[column.name] * column.factor, column.spec)
    if column.with_interval and pd.notna(interval := row[f"{column.name}_ci"]):
        text += f" ±{interval * column.factor:{column.spec}}"
    return text
