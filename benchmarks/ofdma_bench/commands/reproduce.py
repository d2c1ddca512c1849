"""`reproduce`: the paper's Figures 3 to 6, and how fast each learner learns."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from ofdma_agents import make_agent, solve
from ofdma_agents.exact.scope import obstacle
from ofdma_agents.registry import AGENTS
from ofdma_bench.commands.compare import compare
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_bench.protocol.table import mean_and_interval
from ofdma_bench.reporting import plot_style, plots
from ofdma_bench.reporting.export import write_csv
from ofdma_env import load_scenario
from ofdma_env.engine import output_folder, write_atomically

_ANY_CELL = ["decomposed-vi", "fast-vi", "mlwdf", "rt-spd", "round-robin"]


class Effort(NamedTuple):
    seeds: int
    slots: int
    snrs_db: list[int]
    users: list[int]
    potential_slots: int
    train_slots: dict[str, int]
    learning_slots: dict[str, list[int]]


FULL = Effort(
    seeds=3,
    slots=500_000,
    snrs_db=[27, 30, 33, 36, 39, 42],
    users=[2, 4, 6, 8, 10, 12],
    potential_slots=80_000_000,
    train_slots={"online-vi": 15_000_000, "decomposed-vi": 2_000_000, "fast-vi": 20_000, "rt-spd": 1_000_000},
    learning_slots={
        "fast-vi": [30, 100, 300, 1_000, 3_000, 20_000],
        "decomposed-vi": [1_000, 10_000, 100_000, 1_000_000, 10_000_000],
        "online-vi": [1_000, 10_000, 100_000, 300_000, 1_000_000, 3_000_000, 10_000_000, 30_000_000],
    },
)
QUICK = Effort(
    seeds=2,
    slots=100_000,
    snrs_db=[30, 36],
    users=[4, 8, 12],
    potential_slots=3_000_000,
    train_slots={"online-vi": 3_000_000, "decomposed-vi": 300_000, "fast-vi": 5_000, "rt-spd": 200_000},
    learning_slots={
        "fast-vi": [100, 5_000],
        "decomposed-vi": [10_000, 300_000],
        "online-vi": [10_000, 3_000_000],
    },
)
Comparer = Callable[..., pd.DataFrame]


def reproduce(
    out: str | os.PathLike[str] = "out/paper",
    *,
    quick: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> list[Path]:
    """Write each figure as a PNG and a PDF, with its numbers as a CSV. Returns the PNGs' paths."""
    folder, effort = output_folder(out), QUICK if quick else FULL

    def run(agents: Any, scenario: str, **sweep: Any) -> pd.DataFrame:
        settings: Any = {
            "slots": effort.slots,
            "seeds": effort.seeds,
            "workers": workers,
            "progress": progress,
        }
        return compare(agents, scenario, sweep=sweep, **settings)

    makers: dict[str, Callable[[], tuple[pd.DataFrame, Figure]]] = {
        "fig3_delay_vs_snr": lambda: _against_snr(run, effort, "two-users", "Two users with equal weights"),
        "fig4_weighted_delay_vs_snr": lambda: _against_snr(
            run, effort, "two-users-weighted", "Two users with weights 1 and 4"
        ),
        "fig5_delay_vs_users": lambda: _against_users(run, effort),
        "fig6_potentials": lambda: _potentials(effort),
        "gap_vs_slots_learned": lambda: _learning_speed(run, effort),
    }
    for name, make in makers.items():
        table, figure = make()
        write_csv(table, folder / f"{name}.csv")
        for file_format in ("png", "pdf"):
            write_atomically(folder / f"{name}.{file_format}", plot_style.saved(figure, file_format))
    return [folder / f"{name}.png" for name in makers]


def _entrants(names: list[str], effort: Effort) -> dict[str, str]:
    return {name: f"{name}(train_slots={effort.train_slots.get(name, 0)})" for name in names}


def _against_snr(run: Comparer, effort: Effort, scenario: str, title: str) -> tuple[pd.DataFrame, Figure]:
    table = run(_entrants(["online-vi", *_ANY_CELL], effort), scenario, snr_db=effort.snrs_db)
    return _per_queue(table, scenario, "snr_db", "SNR (dB)", title)


def _against_users(run: Comparer, effort: Effort) -> tuple[pd.DataFrame, Figure]:
    table = run(_entrants(_ANY_CELL, effort), "eight-users", users=effort.users)
    return _per_queue(table, "eight-users", "users", "users", "More users, at 13 dB")


def _per_queue(
    table: pd.DataFrame, scenario: str, field: str, x_label: str, title: str
) -> tuple[pd.DataFrame, Figure]:
    """Add the solver's rows, and plot packets per queue: the paper's unit of delay."""
    exact = []
    for value in table[field].unique().tolist():
        cell = load_scenario(scenario, **{field: value})
        for label, assignment in (("optimum", "best"), ("Algorithm 2's limit", "strongest")):
            if not obstacle(cell, assignment):
                best = solve(cell, assignment=assignment)
                exact.append(
                    {field: value, "agent": label, "backlog": best.backlog, "drop_rate": best.drop_rate}
                )
    columns = [
        field,
        "agent",
        "backlog",
        "backlog_ci",
        "drop_rate",
        "drop_rate_ci",
        "power_ratio",
        "gap",
        "gap_ci",
    ]
    whole = pd.concat([table, pd.DataFrame(exact)], ignore_index=True)[columns]
    users = whole["users"] if field == "users" else load_scenario(scenario).users
    shown = whole.assign(backlog=whole["backlog"] / users, backlog_ci=whole["backlog_ci"] / users)
    simulated = shown[: len(table)].assign(kind=table["kind"])
    simulated.attrs["swept"] = [field]
    figure = plots.sweep_figure(simulated, title, x_label, ("backlog", "weighted packets per queue"))
    for label, rows in shown[len(table) :].groupby("agent"):
        line = "--" if label == "optimum" else ":"
        marker = "*" if len(rows) == 1 else ""
        for panel, values in zip(figure.axes, (rows["backlog"], 100 * rows["drop_rate"]), strict=True):
            panel.plot(
                rows[field], values, linestyle=line, marker=marker, color="black", label=label, zorder=5
            )
    figure.legends.clear()
    plot_style.add_legend(figure)
    return whole, figure


def _potentials(effort: Effort) -> tuple[pd.DataFrame, Figure]:
    """Algorithm 2 from zero potentials, as in the paper, against their exact limit."""
    histories = []
    for index in range(effort.seeds):
        agent: Any = make_agent("decomposed-vi", "eight-users", warm_start=False)
        agent.learn(effort.potential_slots, seed_for(Purpose.TRAINING, 0, index))
        histories.append(agent.history)
    limit = solve("eight-users", assignment="strongest").potential.mean(axis=0)
    rows = []
    for snapshots in zip(*histories, strict=True):
        periods = np.mean([snapshot.periods for snapshot in snapshots])
        for queued, values in enumerate(
            np.transpose([snapshot.potential.mean(axis=0) for snapshot in snapshots])
        ):
            rows.append((snapshots[0].slots, periods, queued, *mean_and_interval(values), limit[queued]))
    table = pd.DataFrame(
        rows, columns=["slots", "periods", "queued", "potential_s", "potential_s_ci", "limit_s"]
    )
    figure, (panel,) = plot_style.new_figure()
    for queued in (10, 8, 6, 4, 2, 1):
        path, colour = table[table["queued"] == queued], colormaps["viridis"](queued / 11)
        panel.plot(path["periods"], path["potential_s"], color=colour, label=f"Q = {queued}")
        band = path["potential_s"] - path["potential_s_ci"], path["potential_s"] + path["potential_s_ci"]
        panel.fill_between(path["periods"], *band, color=colour, alpha=0.2, linewidth=0)
        panel.axhline(limit[queued], color=colour, linestyle=":")
    panel.set(xlabel="regenerative periods", ylabel="V(Q), mean over users (s)", xscale="log", xlim=(1, None))
    panel.set_title("Algorithm 2's potentials at eight users (dotted: exact limit)")
    plot_style.add_legend(figure)
    return table, figure


def _learning_speed(run: Comparer, effort: Effort) -> tuple[pd.DataFrame, Figure]:
    agents = [
        f"{name}(train_slots={slots})" for name, counts in effort.learning_slots.items() for slots in counts
    ]
    table = run(agents, "two-users")[["agent", "trained_slots", "gap", "gap_ci", "drop_rate", "power_ratio"]]
    table = table.assign(agent=table["agent"].str.partition("(")[0]).sort_values(["agent", "trained_slots"])
    figure, (panel,) = plot_style.new_figure()
    looks = plot_style.styles({name: AGENTS[name].kind for name in effort.learning_slots})
    for name, rows in table.groupby("agent"):
        look = looks[str(name)]
        panel.errorbar(
            rows["trained_slots"].astype(float), 100 * rows["gap"], 100 * rows["gap_ci"], capsize=2, **look
        )
    plot_style.widen_scale(panel, "y", 100 * table["gap"], linear_below=1)
    panel.set_ylim(bottom=-0.3)
    panel.axhline(0, color="black", linestyle="--", label="optimum")
    panel.set(
        xscale="log",
        xlabel="slots learned",
        ylabel="gap to the optimum (%)",
        title="Learning speed, two users",
    )
    plot_style.add_legend(figure)
    return table, figure
