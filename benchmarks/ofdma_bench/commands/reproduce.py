"""`reproduce`: the experiments behind the paper's Figures 3 to 6, and how fast each learner learns."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ofdma_agents import make_agent, solve
from ofdma_agents.exact.scope import obstacle
from ofdma_bench.commands.compare import compare
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_bench.protocol.table import mean_and_interval
from ofdma_bench.reporting.export import as_csv
from ofdma_bench.reporting.paper_plots import OPTIMUM, backlog_figure, figure_6, learning_speed_figure
from ofdma_bench.reporting.plot_style import saved
from ofdma_env import load_scenario
from ofdma_env.support.folders import held_folder, write_files

_ANY_CELL = ["decomposed-vi", "fast-vi", "mlwdf", "rt-spd", "round-robin"]
_BACKLOG_COLUMNS = ("backlog", "backlog_ci", "drop_rate", "drop_rate_ci", "power_ratio", "gap", "gap_ci")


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
_GAINS_FROM_SNR_DB = 33  # the default cell's
Comparer = Callable[..., pd.DataFrame]


def reproduce(
    out: str | os.PathLike[str] = "out/paper",
    *,
    quick: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> list[Path]:
    """Redraw the paper's Figures 3 to 6, and plot the learners' gap against the slots that they learned.

    Each is written as a PNG and a PDF, with its numbers as a CSV. `fig3_gains_db.csv` says how much
    more power each scheduler needs to match the optimum. It takes about 15 minutes on two cores.

    Args:
        out: The folder.
        quick: Whether to take fewer points and shorter runs, for about a minute's work.
        workers: How many processes to use. Default: one for each core.
        progress: Whether to show progress bars.

    Returns:
        The paths of the PNGs.

    Example:
        >>> from ofdma_bench import reproduce
        >>> reproduce("out/paper", quick=True)[0].name  # doctest: +SKIP
        'fig3_delay_vs_snr.png'
    """
    effort = QUICK if quick else FULL
    run = functools.partial(
        compare, slots=effort.slots, seeds=effort.seeds, workers=workers, progress=progress
    )
    with held_folder(out) as folder:  # throughout, so that all its figures are of one effort
        return _write_figures(folder, run, effort)


def _write_figures(folder: Path, run: Comparer, effort: Effort) -> list[Path]:
    def write(name: str, table: pd.DataFrame, draw: Callable[..., Figure], *title: str) -> Path:
        figure = draw(table, *title)
        pictures = {f"{name}.{kind}": saved(figure, kind) for kind in ("png", "pdf")}
        write_files(folder, {f"{name}.csv": as_csv(table), **pictures})
        return folder / f"{name}.png"

    two_users = _trained_for(["online-vi", *_ANY_CELL], effort)
    equal = _backlogs(run, two_users, "two-users", "snr_db", effort.snrs_db)
    write_files(folder, {"fig3_gains_db.csv": as_csv(gains_db(equal, _GAINS_FROM_SNR_DB))})
    return [
        write("fig3_delay_vs_snr", equal, backlog_figure, "Two users with equal weights"),
        write(
            "fig4_weighted_delay_vs_snr",
            _backlogs(run, two_users, "two-users-weighted", "snr_db", effort.snrs_db),
            backlog_figure,
            "Two users with weights 1 and 4",
        ),
        write(
            "fig5_delay_vs_users",
            _backlogs(run, _trained_for(_ANY_CELL, effort), "eight-users", "users", effort.users),
            backlog_figure,
            "More users, at 13 dB",
        ),
        write("fig6_potentials", _potentials(effort), figure_6),
        write("gap_vs_slots_learned", _learning_speed(run, effort), learning_speed_figure),
    ]


def _trained_for(names: list[str], effort: Effort) -> dict[str, str]:
    return {name: f"{name}(train_slots={effort.train_slots.get(name, 0)})" for name in names}


def _backlogs(
    run: Comparer, agents: dict[str, str], name: str, field: str, values: list[int]
) -> pd.DataFrame:
    """The agents' rows at each value of one field, and then the solver's."""
    exact = []
    for value in values:
        scenario = load_scenario(name, **{field: value})
        for label, assignment in ((OPTIMUM, "best"), ("Algorithm 2's limit", "strongest")):
            if not obstacle(scenario, assignment):
                best = solve(scenario, assignment=assignment)
                exact.append(
                    {field: value, "agent": label, "backlog": best.backlog, "drop_rate": best.drop_rate}
                )
    table = pd.concat([run(agents, name, sweep={field: values}), pd.DataFrame(exact)], ignore_index=True)
    return table[[field, "agent", *_BACKLOG_COLUMNS]]


def gains_db(backlogs: pd.DataFrame, snr_db: float) -> pd.DataFrame:
    """How many dB more each scheduler needs for the backlog that the optimum has at `snr_db`.

    The logarithm of the backlog is interpolated between the SNRs that were run, and never beyond them.
    """
    curves = np.log(backlogs.pivot(index="snr_db", columns="agent", values="backlog"))
    target = np.interp(snr_db, curves.index, curves.pop(OPTIMUM), np.nan, np.nan)
    needed_db = [np.interp(-target, -curves[agent], curves.index, np.nan, np.nan) for agent in curves]
    table = pd.DataFrame({"agent": curves.columns, "snr_db": snr_db, "gain_db": np.array(needed_db) - snr_db})
    return table.sort_values("gain_db")


def _potentials(effort: Effort) -> pd.DataFrame:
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
        by_length = np.transpose([snapshot.potential.mean(axis=0) for snapshot in snapshots])
        for queued, values in enumerate(by_length):
            rows.append((snapshots[0].slots, periods, queued, *mean_and_interval(values), limit[queued]))
    return pd.DataFrame(
        rows, columns=["slots", "periods", "queued", "potential_s", "potential_s_ci", "limit_s"]
    )


def _learning_speed(run: Comparer, effort: Effort) -> pd.DataFrame:
    agents = [
        f"{name}(train_slots={slots})" for name, counts in effort.learning_slots.items() for slots in counts
    ]
    table = run(agents, "two-users")[["agent", "trained_slots", "gap", "gap_ci", "drop_rate", "power_ratio"]]
    return table.assign(agent=table["agent"].str.partition("(")[0]).sort_values(["agent", "trained_slots"])
