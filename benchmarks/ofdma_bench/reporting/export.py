"""A comparison's files: tables for spreadsheets and LaTeX, JSON, plots and an HTML report."""

from pathlib import Path
from typing import Any

import pandas as pd

from ofdma_bench.inputs.parsing import as_text
from ofdma_bench.protocol.boards import Board
from ofdma_bench.protocol.details import delay_table, seed_table, user_table
from ofdma_bench.reporting import plots
from ofdma_bench.reporting.display import groups, heading_of
from ofdma_bench.reporting.latex import latex_tables
from ofdma_bench.reporting.plot_style import saved
from ofdma_bench.reporting.report import CAPTIONS, board_figures, render_report
from ofdma_bench.storage import results_file
from ofdma_env.support.folders import write_files

_MOST_POINTS_WITH_PLOTS = 12
_PLOTS = rf"plots/({'|'.join(CAPTIONS)})(-\d+)?\.pdf"


def as_csv(table: pd.DataFrame) -> str:
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        safe[name] = table[name].map(_spreadsheet_text, na_action="ignore")
    return safe.to_csv(index=False, lineterminator="\r\n")


def write_results(table: pd.DataFrame, boards: list[Board], folder: Path) -> None:
    files: dict[str, bytes | str] = {
        results_file.NAME: results_file.results_json(table, boards),
        "results.csv": as_csv(table),
        "results.tex": latex_tables(table),
    }
    for name, details in (("seeds", seed_table), ("users", user_table), ("delays", delay_table)):
        files[f"{name}.csv"] = as_csv(pd.concat(map(details, boards), ignore_index=True))

    title, points = table.attrs["scenario_name"], groups(table)
    overview = (
        plots.sweep_figure(table, title, y=_ranked(table))
        if table.attrs["swept"]
        else plots.leaders_figure(title, table)
    )
    files |= {f"results.{kind}": saved(overview, kind) for kind in ("png", "pdf", "svg")}
    boards = [board for board in boards if board.entries]
    figures = [
        board_figures(*point, board) if len(points) <= _MOST_POINTS_WITH_PLOTS else {}
        for point, board in zip(points, boards, strict=True)
    ]
    for point, own in enumerate(figures, 1):
        for name, figure in own.items():
            files[f"plots/{name}{f'-{point}' * (len(figures) > 1)}.pdf"] = saved(figure, "pdf")
    files["report.html"] = render_report(table, boards, overview, figures)
    write_files(folder, files, outdated=_PLOTS)  # or an earlier comparison's plot could pass for this one's


def _ranked(table: pd.DataFrame) -> tuple[Any, ...]:
    name = table.attrs["rank_by"]
    return (name, "cost at the budget (s)", 1) if name == "cost_s" else (name, *heading_of(name))


def _spreadsheet_text(value: Any) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    text = as_text(value)
    return "'" + text if isinstance(value, str) and text.lstrip().startswith(("=", "+", "-", "@")) else text
