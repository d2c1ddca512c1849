"""A comparison's files: CSV, JSON, a plot and an HTML report."""

import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from ofdma_bench.display import as_text
from ofdma_bench.plots import as_png, summary_figure
from ofdma_bench.report import render_report
from ofdma_bench.store import FORMAT_VERSION
from ofdma_env.files import write_atomically


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows with null for what is missing, since JSON has no NaN."""
    return [
        {
            str(name): None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in row.items()
        }
        for row in table.to_dict("records")
    ]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.copy()
    for name in table.select_dtypes(exclude="number"):
        safe[name] = table[name].map(_spreadsheet_text, na_action="ignore")
    write_atomically(path, safe.to_csv(index=False, lineterminator="\r\n"))


def write_results(table: pd.DataFrame, folder: Path) -> None:
    write_csv(table, folder / "results.csv")
    document = {"format_version": FORMAT_VERSION, **table.attrs, "rows": json_rows(table)}
    write_atomically(folder / "results.json", json.dumps(document, default=repr) + "\n")
    write_atomically(folder / "results.png", as_png(summary_figure(table)))
    write_atomically(folder / "report.html", render_report(table))


def _spreadsheet_text(value: Any) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    text = as_text(value)
    return "'" + text if isinstance(value, str) and text.lstrip().startswith(("=", "+", "-", "@")) else text
