"""The plots of the 5G studies."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ofdma_bench.reporting.plot_style import DISTINCT_COLOURS, new_figure, styles, with_legend

Axis = tuple[str, float, str]  # a column, the factor that gives its unit, and its label
_USERS: Axis = "users", 1, "users in the cell"
_USE: Axis = "subband_use", 100, "subbands in use (%)"
_OFFERED: Axis = "offered_bps", 1e-6, "offered load (Mbit/s)"


def capacity_figure(table: pd.DataFrame) -> Figure:
    figure, (panel,) = new_figure(
        _title(table, "The cell is full where a line crosses 90%"), width=8, height=4.2
    )
    _draw(panel, table, _USERS, ("satisfied_users", 100, "users with over 99% of their packets on time (%)"))
    panel.axhline(90, color="0.3", linestyle=":", linewidth=1)
    panel.annotate("90%", (0, 90), (3, -11), ("axes fraction", "data"), "offset points", size=8, color="0.3")
    panel.set_ylim(max(100 * table["satisfied_users"].astype(float).fillna(0).min() - 8, 0), 101)
    panel.set_ylim(bottom=min(panel.get_ylim()[0], 85))
    return with_legend(figure)


def throughput_figure(table: pd.DataFrame) -> Figure:
    figure, panels = new_figure(_title(table, "Every buffer is full"), 3, width=12, height=3.4)
    names = "throughput_bps", "throughput_geomean_bps", "throughput_p5_bps"
    for panel, name, whose in zip(panels, names, ("cell", "geometric mean", "5% user"), strict=True):
        _draw(panel, table, _USERS, (name, 1e-6, f"{whose} throughput (Mbit/s)"))
    return with_legend(figure)


def files_figure(table: pd.DataFrame) -> Figure:
    """Only the 5G link counts the subbands in use."""
    has_use = table["subband_use"].notna().any()
    figure, panels = new_figure(
        _title(table, "A file's throughput is its size over its delay"), 2 + has_use, width=12, height=3.4
    )
    mean, fifth = ("file_throughput_bps", 1e-6, "mean"), ("file_throughput_p5_bps", 1e-6, "5%")
    for panel, (name, factor, which) in zip(panels, (mean, fifth), strict=False):
        _draw(
            panel, table, _USE if has_use else _OFFERED, (name, factor, f"{which} file throughput (Mbit/s)")
        )
    if has_use:
        _draw(panels[2], table, _OFFERED, _USE)
    return with_legend(figure)


def _title(table: pd.DataFrame, meaning: str) -> str:
    name, seeds = table.attrs["scenario_name"], table.attrs["seeds"]
    return f"{name}. {meaning}." + f" Bars are 95% intervals over {seeds} seeds." * (seeds > 1)


def _draw(panel: Any, table: pd.DataFrame, x: Axis, y: Axis) -> None:
    looks = styles(dict(zip(table["agent"], table["kind"], strict=True)))
    for index, agent in enumerate(sorted(looks)):  # a study's agents are mostly of one kind
        looks[agent]["color"] = DISTINCT_COLOURS[index % len(DISTINCT_COLOURS)]
    for agent, rows in table.groupby("agent", sort=False):
        values, intervals = (y[1] * rows[name].astype(float) for name in (y[0], f"{y[0]}_ci"))
        panel.errorbar(x[1] * rows[x[0]], values, intervals.fillna(0), capsize=2, **looks[str(agent)])
    panel.set(xlabel=x[2], ylabel=y[2], ylim=(0, None))
    panel.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
