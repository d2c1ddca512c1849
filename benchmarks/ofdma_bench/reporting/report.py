"""The HTML report: one file, with its pictures inside and no script."""

import base64
import json
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from ofdma_bench.protocol.boards import Board
from ofdma_bench.protocol.checkpoints import curves_of
from ofdma_bench.protocol.details import delay_table, user_table, worst_served
from ofdma_bench.reporting import plots
from ofdma_bench.reporting.display import REPORT, formatted, groups, legend, notes
from ofdma_bench.reporting.plot_style import saved

CAPTIONS = {
    "ranking": "Costs and drops",
    "tradeoff": "Delay against drops",
    "users": "Each user's delay",
    "delays": "The distribution of packet delays",
    "curves": "Scores against the slots trained",
}


def board_figures(title: str, rows: pd.DataFrame, board: Board) -> dict[str, Figure]:
    """Those of `CAPTIONS` that have something to show."""
    figures = {}
    if rows["cost_s"].notna().any():
        figures["ranking"] = plots.ranking_figure(title, rows)
    if rows["delay_s"].notna().any():
        figures["tradeoff"] = plots.tradeoff_figure(title, rows)
    if len(delays := delay_table(board)):
        figures["users"] = plots.users_figure(title, user_table(board))
        figures["delays"] = plots.delays_figure(title, rows, delays)
    if curves := curves_of(board):
        figures["curves"] = plots.curves_figure(
            title, rows, curves, board.optimum.objective_s if board.optimum else None
        )
    return figures


def render_report(
    table: pd.DataFrame, boards: list[Board], overview: Figure, figures: list[dict[str, Figure]]
) -> str:
    """`boards` and `figures` have those of each point of the sweep."""
    templates = jinja2.Environment(loader=jinja2.PackageLoader("ofdma_bench", "reporting"), autoescape=True)
    return templates.get_template("report.html").render(
        about=table.attrs,
        scenario=json.dumps(table.attrs["scenario"], indent=2),
        sweep=_embedded(overview) if table.attrs["swept"] else None,
        sections=[
            _section(*group, board, own)
            for group, board, own in zip(groups(table), boards, figures, strict=True)
        ],
    )


def _section(title: str, rows: pd.DataFrame, board: Board, figures: dict[str, Figure]) -> dict[str, Any]:
    headings, values = formatted(rows, REPORT)
    pictures = {CAPTIONS[name]: _embedded(figure) for name, figure in figures.items()}
    texts = {"title": title, "notes": notes(rows), "legend": legend(rows, REPORT)}
    return texts | {"headings": headings, "rows": values, "pictures": pictures, "worst": _worst_users(board)}


def _worst_users(board: Board) -> dict[str, list[str]]:
    if board.scenario.sites == 1:
        return {}
    texts: dict[str, list[str]] = {}
    for row in worst_served(board).to_dict("records"):
        delay = "nothing delivered" if pd.isna(row["delay_s"]) else f"{1000 * row['delay_s']:,.0f} ms"
        texts.setdefault(row["agent"], []).append(
            f"site {row['site']}, user {row['user']}: {delay}, {row['drop_rate']:.1%} dropped"
        )
    return texts


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(saved(figure)).decode()
