"""The HTML report: one file, with its pictures inside and no script."""

import base64
import json
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from ofdma_bench import plots
from ofdma_bench.display import formatted, groups, notes

_MOST_POINTS_WITH_PLOTS = 12


def render_report(table: pd.DataFrame) -> str:
    templates = jinja2.Environment(loader=jinja2.PackageLoader("ofdma_bench", "."), autoescape=True)
    points = groups(table)
    return templates.get_template("report.html").render(
        about=table.attrs,
        scenario=json.dumps(table.attrs["scenario"], indent=2),
        sweep=_embedded(plots.sweep_figure(table)) if table.attrs["swept"] else None,
        sections=[_section(title, rows, len(points) <= _MOST_POINTS_WITH_PLOTS) for title, rows in points],
    )


def _section(title: str, rows: pd.DataFrame, with_plots: bool) -> dict[str, Any]:
    headings, cells = formatted(rows, detailed=True)
    figures = {}
    if with_plots and rows["backlog"].notna().any():
        figures["Gaps and drops"] = plots.ranking_figure(rows)
        figures["Delay against drops and power"] = plots.tradeoff_figure(rows)
        curves = {
            agent: curve for index, agent in rows["agent"].items() if (curve := rows.attrs["curves"][index])
        }
        if curves:
            figures["Learning curves"] = plots.curves_figure(curves)
    pictures = {caption: _embedded(figure) for caption, figure in figures.items()}
    return {"title": title, "headings": headings, "rows": cells, "notes": notes(rows), "pictures": pictures}


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(plots.as_png(figure)).decode()
