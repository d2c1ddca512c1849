"""A suite's plots. Bars are 95% intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ofdma_bench.protocol.budget import OVERTRAINED
from ofdma_bench.reporting.plot_style import (
    DISTINCT_COLOURS,
    colour_of,
    literal,
    new_figure,
    styles,
    with_kinds,
    with_legend,
)
from ofdma_bench.suites.display import marked_names, new_among_stored, task_texts, title_of

_MOST_LINES, _NAME_WIDTH = 12, 60
_IQM = "interquartile mean score"
_OVER_THE_LINE = {"va": "center", "size": 8, "bbox": {"color": "white", "pad": 0.5}}


def ranking_figure(table: pd.DataFrame) -> Figure:
    """Each agent's aggregate, beside its mean score on each task."""
    tasks, rows = table.attrs["tasks"], table.to_dict("records")
    marked = marked_names(table)
    names = [marked[row["agent"]] + f" ({OVERTRAINED})" * (OVERTRAINED in row["status"]) for row in rows]
    figure, (whole, by_task) = new_figure(
        title_of(table),
        2,
        width=11,
        height=2.2 + 0.26 * len(rows),
        width_ratios=(8, len(tasks) + 1),
        sharey=True,
    )
    for place, row in enumerate(rows):
        whole.errorbar(
            row["iqm"], place, xerr=_reach(row), fmt="o", color=colour_of(row["kind"]), markersize=5
        )
        end = np.fmax(row["iqm"], row["iqm_high"]), place
        whole.annotate(f"{row['iqm']:.2f}", end, (6, 0), textcoords="offset points", **_OVER_THE_LINE)
    whole.axvline(1, color="0.4", linestyle=":", linewidth=1)
    whole.set(xlabel=f"{_IQM} (1 is the reference)", xlim=(-0.03, max(table["iqm"].max(), 1) + 0.13))
    whole.set_yticks(range(len(rows)), [literal(name, _NAME_WIDTH) for name in names], size=9)
    _draw_cells(by_task, table[tasks].to_numpy(float), task_texts(table), tasks, "YlGnBu")
    return with_kinds(figure, table["kind"])


def profile_figure(table: pd.DataFrame, profiles: pd.DataFrame) -> Figure:
    figure, (panel,) = new_figure(title_of(table) + _which(table), width=10)
    for agent, look in _looks(table, table).items():
        own = profiles[profiles["agent"] == agent]
        panel.plot(own["score"], own["share_above"], markevery=20, **look)
    panel.set(xlabel="score", ylabel="share of runs that score more", ylim=(0, 1.02))
    return with_legend(figure)


def curves_figure(table: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    is_trained = table["agent"].isin(curves["agent"])
    figure, (panel,) = new_figure(title_of(table) + _which(table[is_trained]), width=10)
    # Where all agents fit in the profile, each keeps the look that it has there.
    for agent, look in _looks(table, table[is_trained] if len(table) > _MOST_LINES else table).items():
        if len(own := curves[curves["agent"] == agent]):
            panel.errorbar(own["slots"], own["iqm"], _reach(own), capsize=2, **look)
    for best in table[~is_trained].to_dict("records")[:1]:
        label = literal(f"{best['agent']}, the best without training")
        panel.axhline(best["iqm"], color="0.4", linestyle=":", label=label)
    panel.set(xscale="log", xlabel="slots trained on each task", ylabel=_IQM)
    panel.set_xticks(slots := curves["slots"].unique(), [f"{one:,}" for one in slots])
    panel.minorticks_off()
    return with_legend(figure)


def beats_figure(table: pd.DataFrame, beats: pd.DataFrame) -> Figure:
    agents, side = table["agent"].tolist(), 0.4 * len(table)
    title = f"{title_of(table)}: the probability that a row's agent beats a column's"
    figure, (panel,) = new_figure(title, width=max(side + 4, 7), height=side + 2.5)
    chances = beats.pivot(index="agent", columns="other", values="probability").loc[agents, agents]
    texts = chances.map("{:.2f}".format, na_action="ignore").fillna("").to_numpy().tolist()
    _draw_cells(panel, chances.to_numpy(), texts, agents, "RdBu")
    names = [literal(name, _NAME_WIDTH) for name in marked_names(table).values()]
    panel.set_yticks(range(len(agents)), names, size=9)
    return figure


def _reach(rows: Any) -> np.ndarray:
    """How far each interval reaches down and up."""
    reach = [rows["iqm"] - rows["iqm_low"], rows["iqm_high"] - rows["iqm"]]
    return np.fmax(np.array(reach, float), 0).reshape(2, -1)


def _draw_cells(
    panel: Any, values: np.ndarray, texts: list[list[str]], columns: list[str], shades: str
) -> None:
    image = panel.imshow(values, cmap=shades, vmin=0, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        if np.isfinite(value):
            ink = "white" if np.dot(image.to_rgba(value)[:3], (0.3, 0.6, 0.1)) < 0.5 else "black"
            panel.text(column, row, texts[row][column], ha="center", va="center", size=8, color=ink)
    names = [literal(name) for name in columns]
    panel.set_xticks(range(len(names)), names, rotation=35, ha="right", rotation_mode="anchor", size=9)
    panel.grid(False)


def _which(table: pd.DataFrame) -> str:
    return f": {_MOST_LINES} of {len(table)} agents, some of each kind" * (len(table) > _MOST_LINES)


def _looks(table: pd.DataFrame, rows: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Of these rows of the table: new ones first, then the best of each kind, the second best, and so on."""
    turns = rows.groupby("kind").cumcount() - len(rows) * (rows["source"] == "")
    shown = rows[rows.index.isin(turns.sort_values(kind="stable").index[:_MOST_LINES])]
    names, new = marked_names(table), new_among_stored(table)
    looks = styles(dict(zip(shown["agent"], shown["kind"], strict=True)))
    for index, (agent, look) in enumerate(looks.items()):
        turn, colour = divmod(index, len(DISTINCT_COLOURS))
        look |= {"color": DISTINCT_COLOURS[colour], "linestyle": "--" if turn else "-"}
        look |= {"label": literal(names[agent]), **({"linewidth": 3.2} if agent in new else {})}
    return looks
