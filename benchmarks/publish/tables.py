"""The tables of the README and the docs, from the files in benchmarks/results. Each is rows of text."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from ofdma_bench.reporting.display import display_name
from ofdma_bench.suites.definitions import suite_named
from ofdma_bench.suites.display import with_interval

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "benchmarks/results"
CELLS = (
    "two-users",
    "two-users-weighted",
    "eight-users",
    "eight-users-penalty",
    "pedestrian",
    "xr-cell",
    "mixed-cell",
)
NR_CELLS = ("nr-xr", "nr-files", "nr-mixed")
HEADLINE = (
    "ppo",
    "ppo-model-free",
    "fast-vi",
    "tuned-rule",
    "online-vi",
    "mlwdf",
    "decomposed-vi",
    "round-robin",
)
PARTS = {
    "ppo": "everything",
    "ppo(reduce_variance=false,train_slots=3000000)": (
        "no model of the queues, so each user sums its later costs (`reduce_variance=false`)"
    ),
    "ppo(per_user=false,train_slots=3000000)": (
        "one flat observation and one reward for the whole cell (`per_user=false`)"
    ),
}
LEVELS = {
    "two-users": ("optimal", "fast-vi", "decomposed-vi"),
    "eight-users": ("optimal", "fast-vi"),
    "xr-cell": ("fast-vi",),
    "mixed-cell": ("fast-vi",),
}
TUNING = {
    "seven-users": "Seven users with the load of `eight-users`",
    "xr-cell": "`xr-cell` with nine users, at 10.7 dB",
    "mixed-cell": "`mixed-cell` at 19 dB, with a path loss exponent of 3.6",
}
BOUNDED = {  # each leaderboard with a bound, and a cell that is made from it
    "xr-cell": "`xr-cell` with twelve users at 25 Mbit/s",
    "mixed-cell": "`mixed-cell` at 17 dB, with a path loss exponent of 3.3",
}
EXAMPLES = {  # each with the built-in agents that share its code
    "cleanrl_ppo": {"two-users": ("mlwdf", "sac")},
    "train_torchrl": {"two-users": ("mlwdf", "sac")},
    "behaviour_cloning": {"two-users": ("fast-vi",)},
    "per_user_ppo": {"eight-users-penalty": ("mlwdf", "ppo")},
    "jax_ppo": {"eight-users-penalty": ("mlwdf", "ppo")},
    "train_pettingzoo": {"seven-cells": ("max-weight",)},
}
Rows = list[list[str]]  # the first has the headings


def _board(name: str) -> pd.DataFrame:
    return pd.read_csv(RESULTS / name / "results.csv").set_index("agent")


def _study(name: str) -> pd.DataFrame:
    """As `--json` prints it."""
    return pd.DataFrame(json.loads((RESULTS / f"{name}.json").read_text()))


def _with_interval(row: Any, score: str, factor: float, digits: int) -> str:
    return f"{factor * row[score]:z,.{digits}f} ±{factor * row[f'{score}_ci']:,.{digits}f}"


def _cost_ms(row: Any) -> str:
    return _with_interval(row, "cost_s", 1000, 0)


def _distance(row: Any) -> str:
    """In percent, to the optimum or else to the best row."""
    score = "behind_best" if pd.isna(row["gap"]) else "gap"
    if score == "behind_best" and row[score] == 0:
        return "best"
    return _with_interval(
        row, score, 100, 0 if row[score] >= 10 else 2 if score == "gap" and row[score] < 1 else 1
    )


def _slots(count: int) -> str:
    return "" if not count else f"{count / 1e6:.2g}M" if count >= 995_000 else f"{count / 1e3:.0f}k"


def _suite() -> pd.DataFrame:
    return pd.read_csv(RESULTS / "suite/suite.csv").set_index("agent", drop=False)


def _marked(row: Any) -> str:
    return display_name(row | {"agent": f"`{row['agent']}`"})


def headline() -> Rows:
    board, scores = _board("two-users"), _suite()
    return [["agent", "score on the suite", "gap to the optimum, %"]] + [
        [_marked(row), with_interval(row), _distance(board.loc[agent]) if agent in board.index else ""]
        for agent, row in scores[scores.index.isin(HEADLINE)].to_dict("index").items()
    ]


def suite_tasks() -> Rows:
    core = suite_named("core-v1")
    costs_s = core.reference_costs_s()
    return [["task", "what it tests", "slots scored", "reference", "its mean cost, ms"]] + [
        [
            f"`{task.name}`",
            task.tests,
            f"{task.slots:,}",
            "the exact optimum" if task.reference == "optimal" else f"`{task.reference}`",
            f"{1000 * fmean(costs_s[task.name]):.1f}",
        ]
        for task in core.tasks
    ]


def suite_scores() -> Rows:
    return [["agent", "interquartile mean", "mean", "tasks run"]] + [
        [
            _marked(row),
            with_interval(row),
            f"{row['mean']:.3f}",
            str(row["tasks_run"]),
        ]
        for row in _suite().to_dict("records")
    ]


def _by_board(cell: Callable[[Any], str], is_linked: bool) -> Rows:
    boards = [_board(name) for name in CELLS]
    ranks = pd.concat([board["rank"].rank(pct=True) for board in boards], axis=1).mean(axis=1)
    agents = [one for one in ranks.sort_values(kind="stable").index if one == "ppo" or one not in PARTS]
    rows = [
        [f"`{agent}`", *(cell(one.loc[agent]) if agent in one.index else "" for one in boards)]
        for agent in agents
    ]
    names = [f"[{name}](../benchmarks/results/{name})" if is_linked else name for name in CELLS]
    return [["agent", *names], *(row for row in rows if any(row[1:]))]


def boards() -> Rows:
    def cell(row: Any) -> str:
        peak = f", {row.peak_power_ratio:.1f}×" if pd.notna(row.bound_s) else ""
        return f"{_distance(row)} ({100 * row.drop_rate:.1f}{peak})"

    return _by_board(cell, is_linked=True)


def training() -> Rows:
    return _by_board(lambda row: _slots(row.trained_slots), is_linked=False)


def small_packets() -> Rows:
    study = _study("small-packets")
    return [
        ["`snr_db`", *(f"{snr_db:g}" for snr_db in study.snr_db)],
        ["gap, %", *map(_distance, study.to_dict("records"))],
    ]


def _above_bound(row: Any) -> str:
    return f"{1000 * row.cost_s:.1f}: {_with_interval(row, 'gap_at_most', 100, 1)}"


def bounds() -> Rows:
    boards = [_board(name) for name in BOUNDED]
    gaps = pd.concat([board.gap_at_most for board in boards], axis=1, join="inner").dropna().mean(axis=1)
    return [
        ["agent", *BOUNDED],
        ["the bound", *(_with_interval(board.iloc[0], "bound_s", 1000, 1) for board in boards)],
        *(
            [f"`{agent}`", *(_above_bound(board.loc[agent]) for board in boards)]
            for agent in gaps.nsmallest(6).index
        ),
    ]


def near_bound() -> Rows:
    studies = {text: _study(f"near-bound/{name}").set_index("agent") for name, text in BOUNDED.items()}
    return [["cell", "the bound", "`packet-index`", "`ppo(priorities=true)`"]] + [
        [
            text,
            _with_interval(study.iloc[0], "bound_s", 1000, 1),
            *(_above_bound(study.loc[agent]) for agent in ("packet-index", "ppo")),
        ]
        for text, study in studies.items()
    ]


def parts() -> Rows:
    board = _board("eight-users")
    return [["`ppo` with", "gap %", "slots trained"]] + [
        [text, _distance(board.loc[agent]), _slots(board.trained_slots[agent])]
        for agent, text in PARTS.items()
    ]


def network() -> Rows:
    headings = [
        "agent",
        "cost, ms",
        "dropped, %",
        "worst delay, ms",
        "worst drops, %",
        "power",
        "slots trained",
    ]
    return [headings] + [
        [
            f"`{agent}`" + " (central, sees all gains)" * row.observe_gains,
            _cost_ms(row),
            f"{100 * row.drop_rate:.1f}",
            f"{1000 * row.worst_delay_s:,.0f}",
            f"{100 * row.worst_drop_rate:.1f}",
            f"{row.power_ratio:.2f}",
            _slots(row.trained_slots),
        ]
        for agent, row in _board("seven-cells").iterrows()
    ]


def nr_boards() -> Rows:
    boards = [_board(name) for name in NR_CELLS]
    agents = pd.concat([board.behind_best for board in boards], axis=1).mean(axis=1).sort_values().index
    return [["agent", *NR_CELLS]] + [
        [
            f"`{_without_tuning(agent)}`" + ", with no margin" * (agent == "log-rule"),
            *(
                f"{1000 * row.cost_s:,.1f}: {_distance(row)} ({100 * row.bler:.1f})"
                for row in (board.loc[agent] for board in boards)
            ),
        ]
        for agent in agents
    ]


def _without_tuning(agent: str) -> str:
    return agent.replace("(margin_db=tuned)", "").replace(",margin_db=tuned", "")


def nr_loads() -> Rows:
    rows = [["scenario", "changed", "`ppo`, ms", "`tuned-rule`, ms", "ahead", "the other is behind by, %"]]
    for name in NR_CELLS:
        study = _study(f"nr-loads/{name}")
        for value, pair in study.groupby(field := study.columns[0]):
            costs = (f"{1000 * pair.set_index('agent').cost_s[agent]:.1f}" for agent in ("ppo", "tuned-rule"))
            rows.append(
                [
                    name,
                    f"`{field}` = {value:,.9g}",
                    *costs,
                    f"`{pair.agent.iloc[0]}`",
                    _distance(pair.iloc[1]),
                ]
            )
    return rows


def capacities() -> Rows:
    study = pd.read_csv(RESULTS / "nr-studies/capacity.csv").drop_duplicates("agent")
    return [["agent", "capacity, users", "crossing"]] + [
        [f"`{row.agent}`", f"{row.capacity:.0f}", f"{row.crossing:.1f}"]
        for row in study.sort_values("crossing", ascending=False).itertuples()
    ]


def layouts() -> Rows:
    study = _study("layouts")
    costs_s = study.pivot(index="agent", columns="layout_seed", values="cost_s")
    return [["agent", *(f"layout {seed}" for seed in costs_s)]] + [
        [f"`{agent}`", *map(_cost_ms, study[study.agent == agent].to_dict("records"))]
        for agent in costs_s.mean(axis=1).sort_values().index
    ]


def transfer() -> Rows:
    studies = {users: _study(f"transfer/{users}-users").set_index("agent") for users in (4, 16, 32)}
    return [["users", "that policy", "`water-filling`", "`mlwdf`"]] + [
        [str(users), *(_cost_ms(study.loc[agent]) for agent in ("policy", "water-filling", "mlwdf"))]
        for users, study in studies.items()
    ]


def generalisation() -> Rows:
    study, agents = _study("generalisation"), ("many-cells", "one-cell", "water-filling", "mlwdf")
    for field in ("weights", "mean_gain_db"):
        study[field] = ["unequal" if isinstance(value, list) else "equal" for value in study[field]]
    return [
        ["weights", "gains", "trained on the ranges", "trained on one cell", "`water-filling`", "`mlwdf`"]
    ] + [
        [weights, gains, *(_cost_ms(rows.set_index("agent").loc[agent]) for agent in agents)]
        for (gains, weights), rows in study.groupby(["mean_gain_db", "weights"])
    ]


def levels() -> Rows:
    rows = [["scenario", "agent", "as it acts", "as levels"]]
    for scenario, agents in LEVELS.items():
        for agent in agents:
            about = json.loads((RESULTS / "levels" / f"{scenario}-{agent}.json").read_text())["ofdma"]
            rows.append(
                [
                    scenario,
                    f"`{agent}`",
                    *(f"{1000 * about[key]['cost_s']:,.1f}" for key in ("own_score", "score")),
                ]
            )
    return rows


def examples() -> Rows:
    rows = [["script", "agent", "cost, ms", "gap, %"]]
    for script in EXAMPLES:
        for row in _study(f"examples/{script}").to_dict("records"):
            rows.append(
                [f"{script}.py", row["agent"], _cost_ms(row), "" if pd.isna(row["gap"]) else _distance(row)]
            )
    return rows


def tuning() -> Rows:
    costs_s = {text: pd.read_csv(RESULTS / "tuning" / f"{name}.csv").cost_s for name, text in TUNING.items()}
    return [["cell", "cost on each seed, ms"]] + [
        [text, ", ".join(f"{1000 * cost_s:.3g}" for cost_s in seeds)] for text, seeds in costs_s.items()
    ]


def neighbours() -> Rows:
    gaps = pd.read_csv(RESULTS / "tuning/two-users.csv").groupby("agent").gap
    return [["agent", "gap on each seed, %"]] + [
        [f"`{agent}`", ", ".join(f"{100 * gap:.1f}" for gap in seeds)] for agent, seeds in gaps
    ]


def speeds(yardstick: int) -> Rows:
    """Of the cases that share the yardstick of this number."""
    study = _study("speed/steps")
    cases = study[study.against == study.against.unique()[yardstick]]
    return [["case", "µs a step", "speed"]] + [
        [
            row.case,
            f"{row.us_per_step:#.3g}".rstrip("."),
            "1×" if row.case == row.against else f"{row.ratio:#.3g}×",
        ]
        for row in cases.itertuples()
    ]


def tasks() -> Rows:
    return [["task", "takes"]] + [
        [row.task, f"{row.value:.3g} {row.unit}".replace(" %", "%")]
        for row in _study("speed/tasks").itertuples()
    ]


def headline_speeds() -> Rows:
    ratios = _study("speed/steps").set_index("case").ratio
    texts = {
        "two-users": "the paper's cell",
        "mixed-cell": "32 users and realistic models",
        "nr-xr": "a 5G cell",
    }
    return [["through `gym.make`", "speed over CartPole's"]] + [
        [f"`{name}`, {text}", f"{ratios[f'{name}, gym.make']:.2f}×"] for name, text in texts.items()
    ]


_PLAIN = (
    headline,
    suite_tasks,
    suite_scores,
    boards,
    training,
    small_packets,
    bounds,
    near_bound,
    parts,
    network,
    nr_boards,
    nr_loads,
    capacities,
    layouts,
    transfer,
    generalisation,
    levels,
    examples,
    tuning,
    neighbours,
    tasks,
    headline_speeds,
)
_YARDSTICKS = "one_env", "many_envs", "models", "threads", "randomized", "one_network", "many_networks"
TABLES: dict[str, Callable[[], Rows]] = {table.__name__: table for table in _PLAIN} | {
    f"speed_{name}": functools.partial(speeds, number) for number, name in enumerate(_YARDSTICKS)
}
