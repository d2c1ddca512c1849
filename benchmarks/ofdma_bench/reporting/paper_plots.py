"""The paper's figures, each drawn from the table that is written beside it."""

import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from ofdma_agents.registry import AGENTS
from ofdma_bench.reporting import plot_style, plots

OPTIMUM = "optimum"  # the label of the solver's rows
_SHOWN_LENGTHS = (10, 8, 6, 4, 2, 1)


def backlog_figure(table: pd.DataFrame, title: str) -> Figure:
    """Packets per queue, which is the paper's unit of delay, with the solver's rows in black."""
    field, x_label = ("users", "users") if "users" in table else ("snr_db", "SNR (dB)")
    users = table.get("users", 2)
    table = table.assign(**{name: table[name] / users for name in ("backlog", "backlog_ci")})
    is_simulated = table["agent"].isin(list(AGENTS))
    simulated = table[is_simulated].assign(kind=lambda rows: [AGENTS[name].kind for name in rows["agent"]])
    simulated.attrs["swept"] = [field]
    figure = plots.sweep_figure(simulated, title, x_label, ("backlog", "weighted packets per queue"))
    for label, rows in table[~is_simulated].groupby("agent"):
        line = "--" if label == OPTIMUM else ":"
        marker = "*" if len(rows) == 1 else ""
        for panel, values in zip(figure.axes, (rows["backlog"], 100 * rows["drop_rate"]), strict=True):
            panel.plot(
                rows[field], values, linestyle=line, marker=marker, color="black", label=label, zorder=5
            )
    figure.legends.clear()
    return plot_style.with_legend(figure)


def figure_6(table: pd.DataFrame) -> Figure:
    figure, (panel,) = plot_style.new_figure(None)
    for queued in _SHOWN_LENGTHS:
        path = table[table["queued"] == queued]
        colour = colormaps["viridis"](queued / table["queued"].nunique())
        panel.plot(path["periods"], path["potential_s"], color=colour, label=f"Q = {queued}")
        band = path["potential_s"] - path["potential_s_ci"], path["potential_s"] + path["potential_s_ci"]
        panel.fill_between(path["periods"], *band, color=colour, alpha=0.2, linewidth=0)
        panel.axhline(path["limit_s"].iloc[0], color=colour, linestyle=":")
    panel.set(xlabel="regenerative periods", ylabel="V(Q), mean over users (s)", xscale="log", xlim=(1, None))
    panel.set_title("Algorithm 2's potentials at eight users (dotted: exact limit)")
    return plot_style.with_legend(figure)


def learning_speed_figure(table: pd.DataFrame) -> Figure:
    figure, (panel,) = plot_style.new_figure(None)
    looks = plot_style.styles({name: AGENTS[name].kind for name in table["agent"]})
    for name, rows in table.groupby("agent"):
        look = looks[str(name)]
        panel.errorbar(
            rows["trained_slots"].astype(float), 100 * rows["gap"], 100 * rows["gap_ci"], capsize=2, **look
        )
    plot_style.widen_scale(panel, "y", 100 * table["gap"], linear_below=1)
    panel.set_ylim(bottom=-0.3)
    panel.axhline(0, color="black", linestyle="--", label=OPTIMUM)
    panel.set(
        xscale="log",
        xlabel="slots learned",
        ylabel="gap to the optimum (%)",
        title="Learning speed, two users",
    )
    return plot_style.with_legend(figure)
