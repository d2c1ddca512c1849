"""A suite's table as people read it, in the terminal and in LaTeX."""

import textwrap
from typing import Any

import pandas as pd

from ofdma_bench.protocol.budget import OK, OVER_BUDGET, OVERTRAINED, UNDER_BUDGET
from ofdma_bench.reporting.display import display_name
from ofdma_bench.reporting.latex import latex_table, with_needs
from ofdma_bench.reporting.terminal import print_table
from ofdma_bench.suites.definitions import TUNING, Suite, suite_named
from ofdma_bench.suites.records import Scorecard
from ofdma_bench.suites.running import NOT_RUN
from ofdma_bench.suites.tables import last_records

_CONSEQUENCES = {
    OVER_BUDGET: "over the power budget by more than can be corrected for, which scores 0",
    UNDER_BUDGET: "under the power budget by more than can be corrected for, with no refund",
    OVERTRAINED: "trained on more slots than it was given, by over a tenth",
}
_LEGEND = (
    "A run's score is the reference cost over its own cost, so higher is better, and a task that an agent "
    "does not run scores 0. IQM is the mean of the middle half of all runs, with its 95% interval, and each "
    "task shows its mean score."
)


def title_of(table: pd.DataFrame) -> str:
    """It says so if these are not the scores to cite."""
    name, count = table.attrs["suite"], len(table.attrs["tasks"])
    whole = len(suite_named(name).tasks)
    part = f", {count} of its {whole} tasks" * (count < whole)
    return name + part + ", on the seeds for tuning" * (table.attrs["seeds_for"] == TUNING)


def notes_on(card: Scorecard, suite: Suite) -> list[str]:
    """What was flagged, with each cause once. A stored row's refusals are left to its zeros."""
    flagged: dict[str, dict[str, None]] = {}
    for record in last_records(card, suite):
        if record.status != OK and not (card.source and record.status.startswith(NOT_RUN)):
            flagged.setdefault(record.status, {})[record.task] = None
    return [
        f"{card.label} on {', '.join(tasks)}: "
        + (f"a run was {_CONSEQUENCES[status]}." if status in _CONSEQUENCES else status)
        for status, tasks in flagged.items()
    ]


def print_suite(table: pd.DataFrame) -> None:
    print_table(title_of(table), *_formatted(table))
    for note in table.attrs["notes"]:
        print(note)
    print(textwrap.fill(_legend(table), 110))


def as_latex(table: pd.DataFrame) -> str:
    headings, rows = _formatted(table)
    for row, status in zip(rows, table["status"], strict=True):
        row[1] += f" ({OVERTRAINED})" * (OVERTRAINED in status)
    caption = f"Schedulers on {title_of(table)}. {_legend(table)}"
    return with_needs(latex_table(caption, headings, rows, is_wide=True))


def _legend(table: pd.DataFrame) -> str:
    return _LEGEND + " Rows with * are new." * _has_both(table)


def _has_both(table: pd.DataFrame) -> bool:
    return any(table["source"]) and not all(table["source"])


def _formatted(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    tasks = table.attrs["tasks"]
    rows = [
        [
            str(row["rank"]),
            display_name(row) + " *" * (_has_both(table) and not row["source"]),
            with_interval(row),
            *(f"{row[task]:.2f}" for task in tasks),
            str(row["seeds"]),
        ]
        for row in table.to_dict("records")
    ]
    return ["#", "agent", "IQM", *tasks, "seeds"], rows


def with_interval(row: dict[Any, Any]) -> str:
    return f"{row['iqm']:.3f}" + f" ({row['iqm_low']:.3f}–{row['iqm_high']:.3f})" * pd.notna(row["iqm_low"])
