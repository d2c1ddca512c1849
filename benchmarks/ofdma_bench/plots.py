"""Plots of a comparison."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from ofdma_agents.registry import AGENTS
from ofdma_bench.display import as_text

_PALETTE = [colormaps["tab20"](index) for index in (*range(0, 20, 2), *range(1, 20, 2))]
_MARKERS = "osD^vP"


def style(agent: str, others: list[str]) -> dict[str, Any]:
    """A colour, marker and label. A built-in agent looks the same in every plot."""
    index = [*AGENTS, *sorted(set(others) - set(AGENTS))].index(agent)
    return {
        "color": _PALETTE[index % len(_PALETTE)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "label": literal(agent),
    }


def literal(text: str) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from a legend."""
    text = text if len(text) <= 40 else f"{text[:18]}…{text[-21:]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def new_figure(columns: int = 1, width: float = 9, height: float = 4.4) -> tuple[Figure, Any]:
    figure = Figure((width, height), dpi=100, layout="constrained")
    axes = figure.subplots(1, columns, squeeze=False)[0]
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize=9)


def as_png(figure: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format="png", metadata={"Software": None})
    return content.getvalue()


def summary_figure(table: pd.DataFrame) -> Figure:
    return sweep_figure(table) if table.attrs["swept"] else ranking_figure(table)


def ranking_figure(rows: pd.DataFrame) -> Figure:
    """Each agent's gap to the optimum, or to the best row, beside its drop rate."""
    rows = rows[rows["backlog"].notna()]
    has_gap = rows["gap"].notna().any()
    score, title = (
        ("gap", "Gap to the exact optimum (%)") if has_gap else ("behind_best", "Behind the best agent (%)")
    )
    figure, (scores, drops) = new_figure(2, height=1 + 0.3 * max(len(rows), 2))
    colours = [style(agent, list(rows["agent"]))["color"] for agent in rows["agent"]]
    for panel, name, label in ((scores, score, title), (drops, "drop_rate", "Packets dropped (%)")):
        values, intervals = 100 * rows[name].astype(float), 100 * rows[f"{name}_ci"].astype(float).fillna(0)
        bars = panel.barh(range(len(rows)), values, xerr=intervals, color=colours, error_kw={"linewidth": 1})
        panel.bar_label(bars, fmt="%.1f", padding=3, fontsize=8)
        panel.set(title=label, yticks=[], ylim=(len(rows) - 0.4, -0.6))
        panel.margins(x=0.15)
    names = [
        agent + ("" if status == "ok" else f" ({status})")
        for agent, status in rows[["agent", "status"]].values
    ]
    scores.set_yticks(range(len(rows)), map(literal, names))
    return figure


def sweep_figure(
    table: pd.DataFrame, x_label: str | None = None, y_label: str = "backlog (packets)"
) -> Figure:
    """Backlog and drop rate against the swept fields."""
    swept = table.attrs["swept"]
    figure, panels = new_figure(2, width=11)
    is_numeric = len(swept) == 1 and pd.api.types.is_numeric_dtype(table[swept[0]])
    x = table[swept[0]] if is_numeric else table[swept].map(as_text).agg(", ".join, axis=1).map(literal)
    for agent, rows in table.groupby("agent", sort=False):
        rows, look = (
            rows.sort_values(swept[0]) if is_numeric else rows,
            style(str(agent), list(table["agent"])),
        )
        for panel, name, factor in zip(panels, ("backlog", "drop_rate"), (1, 100), strict=True):
            values, intervals = rows[name].astype(float), rows[f"{name}_ci"].astype(float).fillna(0)
            panel.errorbar(
                x[rows.index], factor * values, factor * intervals, capsize=2, markersize=4, **look
            )
    for panel, label in zip(panels, (y_label, "packets dropped (%)"), strict=True):
        panel.set(xlabel=x_label or ", ".join(swept), ylabel=label)
        panel.set_ylim(bottom=0)
        panel.tick_params("x", labelrotation=0 if is_numeric else 30)
    add_legend(figure)
    return figure


def tradeoff_figure(rows: pd.DataFrame) -> Figure:
    """Delay against drops and against power: the two ways to buy a short queue."""
    figure, (drops, power) = new_figure(2, width=11)
    for row in rows[rows["delay_s"].notna()].to_dict("records"):
        look = style(row["agent"], list(rows["agent"]))
        delay_ms, interval_ms = 1000 * row["delay_s"], 1000 * np.nan_to_num(row["delay_s_ci"])
        for panel, name, factor in ((drops, "drop_rate", 100), (power, "power_ratio", 1)):
            spread = factor * np.nan_to_num(row[f"{name}_ci"])
            panel.errorbar(
                factor * row[name], delay_ms, interval_ms, spread, linestyle="", elinewidth=1, **look
            )
    drops.set(xlabel="packets dropped (%)", ylabel="mean delay (ms)")
    power.set(xlabel="mean power / budget", ylabel="mean delay (ms)")
    power.axvspan(0.98, 1.02, color="0.93", zorder=0)
    add_legend(figure)
    return figure


def curves_figure(curves: dict[str, Any], y_label: str = "cost at the budget while training (s)") -> Figure:
    """`curves` maps each agent to its (slots, cost) points."""
    figure, (panel,) = new_figure(width=11)
    for agent, points in curves.items():
        panel.plot(*np.transpose(points), markersize=3, **style(agent, list(curves)))
    panel.set(xscale="log", xlabel="slots trained", ylabel=y_label)
    add_legend(figure)
    return figure


def training_figure(curve: pd.DataFrame) -> Figure:
    figure, (cost, power) = new_figure(2, height=3.5)
    for panel, name, label in (
        (cost, "objective_s", "objective (s)"),
        (power, "power_ratio", "power / budget"),
    ):
        panel.plot(curve["slots"], curve[name], marker=".")
        panel.set(xscale="log", xlabel="slots trained", ylabel=label)
    power.axhline(1, color="0.4", linestyle="--")
    return figure
