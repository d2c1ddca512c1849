"""A comparison's files: tables for spreadsheets and LaTeX, JSON, plots and an HTML report."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ofdma_bench.inputs.parsing import as_text
from ofdma_bench.protocol.boards import Board
from ofdma_bench.protocol.details import delay_table, seed_table, user_table
from ofdma_bench.reporting import plots
from ofdma_bench.reporting.display import groups
from ofdma_bench.reporting.latex import latex_tables
from ofdma_bench.reporting.plot_style import saved
from ofdma_bench.reporting.report import CAPTIONS, board_figures, render_report
from ofdma_bench.storage import results_file
from ofdma_env.engine import output_folder, write_atomically

_MOST_POINTS_WITH_PLOTS = 12
_PLOT_NAME = re.compile(rf"({'|'.join(CAPTIONS)})(-\d+)?\.pdf")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        safe[name] = table[name].map(_spreadsheet_text, na_action="ignore")
    write_atomically(path, safe.to_csv(index=False, lineterminator="\r\n"))


def write_results(table: pd.DataFrame, boards: list[Board], folder: Path) -> None:
    write_csv(table, folder / "results.csv")
    write_atomically(folder / results_file.NAME, results_file.results_json(table, boards))
    write_atomically(folder / "results.tex", latex_tables(table))
    for name, details in (("seeds", seed_table), ("users", user_table), ("delays", delay_table)):
        write_csv(pd.concat(map(details, boards), ignore_index=True), folder / f"{name}.csv")

    title, points = table.attrs["scenario_name"], groups(table)
    overview = (
        plots.sweep_figure(table, title) if table.attrs["swept"] else plots.leaders_figure(title, table)
    )
    for file_format in ("png", "pdf", "svg"):
        write_atomically(folder / f"results.{file_format}", saved(overview, file_format))
    boards = [board for board in boards if board.entries]
    figures = [
        board_figures(*point, board) if len(points) <= _MOST_POINTS_WITH_PLOTS else {}
        for point, board in zip(points, boards, strict=True)
    ]
    _write_plots(figures, output_folder(folder / "plots"))
    write_atomically(folder / "report.html", render_report(table, boards, overview, figures))


def _write_plots(figures: list[dict[str, Figure]], folder: Path) -> None:
    for old in folder.iterdir():
        if _PLOT_NAME.fullmatch(old.name):
            old.unlink()  # or an earlier comparison's plot could pass for this one's
    for point, own in enumerate(figures, 1):
        for name, figure in own.items():
            write_atomically(folder / f"{name}{f'-{point}' * (len(figures) > 1)}.pdf", saved(figure, "pdf"))


def _spreadsheet_text(value: Any) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    text = as_text(value)
    return "'" + text if isinstance(value, str) and text.lstrip().startswith(("=", "+", "-", "@")) else text
