"""A suite's table as people read it, in the terminal and in LaTeX."""

import textwrap
from typing import Any

import pandas as pd

from ofdma_bench.protocol.budget import OK, OVER_BUDGET, OVERTRAINED, UNDER_BUDGET
from ofdma_bench.reporting.display import display_name
from ofdma_bench.reporting.latex import latex_table, with_needs
from ofdma_bench.reporting.terminal import print_table
from ofdma_bench.suites.definitions import TUNING, Suite, suite_named
from ofdma_bench.suites.records import Record, Scorecard
from ofdma_bench.suites.running import NOT_RUN
from ofdma_bench.suites.tables import last_records

_UNCOUNTED = "no slot of its training could be counted, as when its envs run in other processes."
_LEGEND = (
    "A run's score is the reference cost over its own cost, so higher is better. A task that is not run or "
    "that fails counts as 0. IQM is the mean of the middle half of all runs, with its 95% interval if there "
    "are several seeds. The other columns are plain means."
)


def title_of(table: pd.DataFrame) -> str:
    """It says so if these are not the scores to cite."""
    suite, count, seeds = suite_named(table.attrs["suite"]), len(table.attrs["tasks"]), table["seeds"].min()
    part = f", {count} of its {len(suite.tasks)} tasks" * (count < len(suite.tasks))
    use = ", on the seeds for tuning" * (table.attrs["seeds_for"] == TUNING)
    few = f", with only {seeds} of {suite.learner_seeds} seeds" if seeds < suite.learner_seeds else ""
    return f"{suite.name}{part}{use}{few} (ofdma-env {table.attrs['versions']['ofdma-env']})"


def notes_on(card: Scorecard, suite: Suite) -> list[str]:
    """What was flagged, with each cause once. Why a stored row did not run a task is in its scores.csv."""
    flagged: dict[str, dict[str, Record]] = {}
    for record in last_records(card, suite):
        if record.status != OK and not (card.source and record.status.startswith(NOT_RUN)):
            flagged.setdefault(record.status, {})[record.task] = record
        if record.checkpoint and not record.trained_slots:
            flagged.setdefault(_UNCOUNTED, {})[record.task] = record
    return [
        f"{card.label} on {', '.join(records)}: {_explained(status, list(records.values()))}"
        for status, records in flagged.items()
    ]


def _explained(status: str, records: list[Record]) -> str:
    if status == UNDER_BUDGET:
        least = min(records, key=lambda record: record.power_ratio or 0)
        return (
            f"a run spent {least.power_ratio:.0%} of the power budget, got no refund for the rest, and "
            f"dropped {least.drop_rate or 0:.0%} of the packets."
        )
    return {
        OVER_BUDGET: "a run was over the power budget by more than can be corrected for, which scores 0.",
        OVERTRAINED: "a run was trained on more slots than it was given, by over a tenth.",
    }.get(status, status)


def task_texts(table: pd.DataFrame) -> list[list[str]]:
    """For each row, its mean score on each task, or why it has none."""
    tasks, unscored = table.attrs["tasks"], table.attrs["unscored"]
    return [
        [unscored[row["agent"]].get(task, f"{row[task]:.2f}") for task in tasks]
        for row in table.to_dict("records")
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
    return _LEGEND + " Rows with * are new." * bool(new_among_stored(table))


def new_among_stored(table: pd.DataFrame) -> set[str]:
    """The agents that have just run, if the table also has stored rows."""
    return set(table["agent"][table["source"] == ""]) if any(table["source"]) else set()


def marked_names(table: pd.DataFrame) -> dict[str, str]:
    new = new_among_stored(table)
    return {
        row["agent"]: display_name(row) + " *" * (row["agent"] in new) for row in table.to_dict("records")
    }


def _formatted(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    names = marked_names(table)
    rows = [
        [
            str(row["rank"]),
            names[row["agent"]],
            with_interval(row),
            f"{row['mean']:.2f}",
            *by_task,
            str(row["seeds"]),
        ]
        for row, by_task in zip(table.to_dict("records"), task_texts(table), strict=True)
    ]
    return ["#", "agent", "IQM", "mean", *table.attrs["tasks"], "seeds"], rows


def with_interval(row: dict[Any, Any]) -> str:
    return f"{row['iqm']:.3f}" + f" ({row['iqm_low']:.3f}–{row['iqm_high']:.3f})" * pd.notna(row["iqm_low"])
