"""Plots of a comparison."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ofdma_bench.inputs.parsing import as_text
from ofdma_bench.protocol.budget import OK
from ofdma_bench.protocol.table import HIGHER_IS_BETTER
from ofdma_bench.reporting.display import display_name, heading_of
from ofdma_bench.reporting.plot_style import (
    colour_of,
    literal,
    new_figure,
    plain_ticks,
    styles,
    widen_scale,
    with_kinds,
    with_legend,
)

SUMMARY_ROWS = 12
_ROW_INCHES = 0.27
_MOST_NUMBERED_USERS = 12
_MOST_DRAWN_USERS, _MOST_DRAWN_POINTS = 10, 5_000  # matplotlib's colours, and a few points to a pixel


def _styles(rows: pd.DataFrame) -> dict[str, dict[str, Any]]:
    return styles(dict(zip(rows["agent"], rows["kind"], strict=True)))


def _height(labels: list[str]) -> float:
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    return 1.5 + max(_ROW_INCHES, 0.16 * lines) * max(len(labels), 2)


def leaders_figure(title: str, rows: pd.DataFrame) -> Figure:
    """At most a dozen rows: the best of each kind, then the second best of each, and so on."""
    rows = rows[rows["cost_s"].notna()]
    chosen = rows.groupby("kind").cumcount().sort_values(kind="stable").index[:SUMMARY_ROWS]
    note = f": the best of each kind, {SUMMARY_ROWS} of {len(rows)} rows" if len(rows) > SUMMARY_ROWS else ""
    return ranking_figure(title + note, rows[rows.index.isin(chosen)])


def ranking_figure(title: str, rows: pd.DataFrame) -> Figure:
    """Each agent's gap to the optimum, or to the best row, beside its drop rate."""
    rows = rows[rows["cost_s"].notna()]
    ranked = rows.attrs.get("rank_by", "cost_s")
    score = "gap" if rows["gap"].notna().all() and ranked == "cost_s" else "behind_best"
    what = "cost above" if ranked == "cost_s" else f"{heading_of(ranked)[0]} behind"
    labels = {
        score: f"{what} the {'exact optimum' if score == 'gap' else 'best agent'} (%)",
        "drop_rate": "packets dropped (%)",
    }
    names = [
        literal(display_name(row) + ("" if row["status"] == OK else f" ({row['status']})"))
        for row in rows.to_dict("records")
    ]
    figure, panels = new_figure(title, 2, height=_height(names), width_ratios=(2, 1), sharey=True)
    for panel, (name, label) in zip(panels, labels.items(), strict=True):
        values, intervals = 100 * rows[name].astype(float), 100 * rows[f"{name}_ci"].astype(float).fillna(0)
        for place, (value, interval, kind) in enumerate(zip(values, intervals, rows["kind"], strict=True)):
            panel.errorbar(value, place, xerr=interval, fmt="o", color=colour_of(kind), markersize=5)
            text = f"{value:z,.{0 if value >= 100 else 1}f}"
            panel.annotate(
                text, (value + interval, place), (6, 0), textcoords="offset points", va="center", size=8
            )
        widen_scale(panel, "x", values, linear_below=1 if name == score else 5)
        panel.axvline(0, color="0.6", linewidth=0.8, zorder=1)
        panel.update_datalim([(1, 0)], updatey=False)  # or it would magnify what prints as 0.0
        panel.margins(x=0.16)
        # An interval that reaches far below 0 runs off the edge, and leaves its room to the leaders.
        panel.set_xlim(left=max(panel.get_xlim()[0], min(values.min(), 0) - 0.6) if len(rows) else None)
        panel.set_xlabel(label.replace("%", "%, log scale") if panel.get_xscale() == "symlog" else label)
        panel.tick_params("y", length=0)
    panels[0].set(yticks=range(len(rows)), yticklabels=names, ylim=(len(rows) - 0.4, -0.6))
    return with_kinds(figure, rows["kind"])


def sweep_figure(
    table: pd.DataFrame,
    title: str,
    x_label: str | None = None,
    y: tuple[Any, ...] = ("cost_s", "cost at the budget (s)"),
) -> Figure:
    """The column `y`, with its label and any factor, and the drop rate against the swept fields."""
    swept, looks = table.attrs["swept"], _styles(table)
    figure, panels = new_figure(title, 2, width=11)
    unit = y[2] if len(y) > 2 else 1
    is_numeric = len(swept) == 1 and pd.api.types.is_numeric_dtype(table[swept[0]])
    x = table[swept[0]] if is_numeric else table[swept].map(as_text).agg(", ".join, axis=1).map(literal)
    for agent, rows in table.groupby("agent", sort=False):
        rows = rows.sort_values(swept[0]) if is_numeric else rows
        for panel, name, factor in zip(panels, (y[0], "drop_rate"), (unit, 100), strict=True):
            values, intervals = rows[name].astype(float), rows[f"{name}_ci"].astype(float).fillna(0)
            panel.errorbar(x[rows.index], factor * values, factor * intervals, capsize=2, **looks[str(agent)])
    for panel, label in zip(panels, (y[1], "packets dropped (%)"), strict=True):
        panel.set(xlabel=x_label or ", ".join(swept), ylabel=label)
        panel.tick_params("x", labelrotation=0 if is_numeric else 30)
    if y[0] not in HIGHER_IS_BETTER:  # or a log scale would squeeze the best together
        widen_scale(panels[0], "y", unit * table[y[0]].astype(float))
    panels[1].set_ylim(bottom=0)
    for panel, factor in zip(panels, (unit, 100), strict=True):
        low, high = panel.get_ylim()
        panel.set_ylim(max(low, 0), min(high, 101) if factor == 100 else high)
    return with_legend(figure)


def tradeoff_figure(title: str, rows: pd.DataFrame) -> Figure:
    """Delay against drops: a scheduler can buy a short queue by shedding load."""
    figure, (panel,) = new_figure(title)
    looks, rows = _styles(rows), rows[rows["delay_s"].notna()]
    for row in rows.to_dict("records"):
        spreads = 1000 * np.nan_to_num(row["delay_s_ci"]), 100 * np.nan_to_num(row["drop_rate_ci"])
        look = looks[row["agent"]] | {"linestyle": "", "markersize": 6}
        panel.errorbar(100 * row["drop_rate"], 1000 * row["delay_s"], *spreads, elinewidth=0.8, **look)
    widen_scale(panel, "x", 100 * rows["drop_rate"], linear_below=5)
    widen_scale(panel, "y", 1000 * rows["delay_s"])
    panel.set(xlabel="packets dropped (%)", ylabel="mean delay (ms)")
    panel.set_xlim(left=max(panel.get_xlim()[0], -0.2))
    panel.set_ylim(bottom=max(panel.get_ylim()[0], 500 * rows["delay_s"].min()))  # past a wide interval
    return with_legend(figure)


def users_figure(title: str, users: pd.DataFrame) -> Figure:
    """Each user's mean delay under each agent. A user with no packet delivered is grey."""
    per_site = users["user"].max() + 1
    users = users.assign(user=users["user"] + per_site * users.get("site", 0))
    delays_ms = (
        1000 * users.pivot(index="agent", columns="user", values="delay_s").loc[users["agent"].unique()]
    )
    names, count = [literal(agent) for agent in delays_ms.index], delays_ms.shape[1]
    figure, (panel,) = new_figure(title, width=min(5.5 + 0.5 * count, 11), height=_height(names) - 0.3)
    low, high = np.nanmin(delays_ms), np.nanmax(delays_ms)
    shades = LogNorm(low, high) if high > 5 * low else None
    edges = (np.arange(size + 1) - 0.5 for size in delays_ms.shape[::-1])
    image = panel.pcolormesh(*edges, delays_ms, cmap="YlGnBu", norm=shades)
    bar = figure.colorbar(image, label="mean delay (ms)")
    if shades:
        plain_ticks(bar.ax.yaxis, high / low)
    for (row, user), delay_ms in np.ndenumerate(delays_ms) if count <= _MOST_NUMBERED_USERS else ():
        if np.isfinite(delay_ms):
            ink = "white" if image.norm(delay_ms) > 0.55 else "black"
            text = f"{delay_ms:,.0f}" if delay_ms >= 100 else f"{delay_ms:.3g}"
            panel.text(user, row, text, ha="center", va="center", size=8, color=ink)
    panel.set(xlabel="user", yticks=range(len(names)), yticklabels=names, facecolor="0.75")
    panel.xaxis.set_major_locator(MaxNLocator(16, integer=True, min_n_ticks=1))
    if "site" in users:
        starts = np.arange(0, count, per_site)
        panel.set(xlabel="site, with its users in order", xticks=starts + (per_site - 1) / 2)
        panel.set_xticklabels(map(str, range(len(starts))), size=min(10, 250 / len(starts)))
        panel.vlines(starts[1:] - 0.5, -0.5, len(names) - 0.5, color="white")
    panel.invert_yaxis()
    panel.grid(False)
    return figure


def delays_figure(title: str, rows: pd.DataFrame, delays: pd.DataFrame) -> Figure:
    figure, (panel,) = new_figure(title, width=10)
    looks = _styles(rows)
    for agent, tail in delays.groupby("agent", sort=False):
        panel.plot(1000 * tail["delay_s"], tail["share"], markevery=0.15, **looks[str(agent)])
    panel.set(xlabel="delay (ms)", ylabel="share of delivered packets at least this late", yscale="log")
    panel.set_ylim(max(delays["share"].min() / 2, 1e-4), 1.3)
    widen_scale(panel, "x", 1000 * delays["delay_s"])
    return with_legend(figure)


def curves_figure(
    title: str, rows: pd.DataFrame, curves: dict[str, list[str]], optimum_s: float | None
) -> Figure:
    """`curves` maps each learner to the rows of its checkpoints."""
    figure, (panel,) = new_figure(title, width=10)
    points = {
        name: rows[rows["agent"].isin(own)].sort_values("trained_slots") for name, own in curves.items()
    }
    looks = styles({name: own["kind"].iloc[0] for name, own in points.items()})
    for name, own in points.items():
        slots = own["trained_slots"].astype(float)
        panel.errorbar(slots, own["cost_s"], own["cost_s_ci"], capsize=2, **looks[name])
    if optimum_s:
        panel.axhline(optimum_s, color="0.4", linestyle=":", label="the exact optimum")
    panel.set(xscale="log", xlabel="slots trained", ylabel="cost at the budget (s)")
    widen_scale(panel, "y", pd.concat(points.values())["cost_s"].astype(float))
    return with_legend(figure)


def training_figure(curve: pd.DataFrame) -> Figure:
    title = "Means while training. They are no scores: the envs start empty, and the agent explores"
    figure, (cost, power) = new_figure(title, 2, height=3.5)
    for panel, name, label in (
        (cost, "objective_s", "objective in the training envs (s)"),
        (power, "power_ratio", "power / budget"),
    ):
        panel.plot(curve["slots"], curve[name], marker=".")
        panel.set(xscale="log", xlabel="slots trained", ylabel=label)
    power.axhline(1, color="0.4", linestyle="--")
    return figure


def trace_figure(title: str, label: str, curves: dict[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    """`curves` maps each user to its times and values. Only the first few users are drawn."""
    title += f": {_MOST_DRAWN_USERS} of {len(curves)} users" * (len(curves) > _MOST_DRAWN_USERS)
    figure, (panel,) = new_figure(title, width=10)
    for user, (times_s, values) in list(curves.items())[:_MOST_DRAWN_USERS]:
        step = max(len(values) // _MOST_DRAWN_POINTS, 1)
        panel.step(times_s[::step], values[::step], where="post", linewidth=1, label=literal(f"user {user}"))
    panel.set(xlabel="time (s)", ylabel=label)
    return with_legend(figure) if len(curves) > 1 else figure
