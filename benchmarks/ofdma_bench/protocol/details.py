"""What lies beneath a board's rows: the scores of each seed and each user, and the packets' delays."""

import numpy as np
import pandas as pd

from ofdma_bench.protocol.boards import Board
from ofdma_bench.protocol.scores import DELAY_GRID_SLOTS
from ofdma_bench.protocol.table import SCORES, mean_and_interval, scores_by_seed

_WORST_USERS = 3
_USER_SCORES = ("queued", "delay_s", "drop_rate", "throughput_bps")


def seed_table(board: Board) -> pd.DataFrame:
    rows = []
    for label, scores in scores_by_seed(board).items():
        for seed, run in enumerate(board.entry(label).runs):
            power = run["power_elasticity"], run["long_run"]["power_ratio"]
            rows.append(
                [*board.point.values(), label, seed, *(scores[name][seed] for name in SCORES), *power]
            )
    columns = [*board.point, "agent", "seed", *SCORES, "power_elasticity", "long_run_power_ratio"]
    return pd.DataFrame(rows, columns=columns)


def user_table(board: Board) -> pd.DataFrame:
    """Means over the seeds on which the user had such packets at all."""
    rows, columns = [], [name + suffix for name in _USER_SCORES for suffix in ("", "_ci")]
    for label in scores_by_seed(board):
        runs = board.entry(label).runs
        if all(run["users"] for run in runs):
            scores = np.array([[run["users"][name] for name in _USER_SCORES] for run in runs], float)
            for index, by_score in enumerate(scores.T):
                figures = [figure for values in by_score for figure in _mean_of_known(values)]
                place = dict(zip(("site", "user"), divmod(index, board.scenario.users), strict=True))
                rows.append(board.point | {"agent": label} | place | dict(zip(columns, figures, strict=True)))
    site = ["site"] * (board.scenario.sites > 1)
    return pd.DataFrame(rows, columns=[*board.point, "agent", *site, "user", *columns])


def worst_served(board: Board) -> pd.DataFrame:
    """Of a network's `user_table`, each agent's users with the highest cost for their weight, in order."""
    users, scenario = user_table(board), board.scenario
    rates = scenario.per_user("arrival_rate")[users["user"].to_numpy(int)]
    users["cost_s"] = users["queued"] / rates + scenario.drop_penalty_s * users["drop_rate"]
    by_agent = users.dropna(subset="cost_s").groupby("agent", sort=False)
    return users.loc[[index for _, rows in by_agent for index in rows.nlargest(_WORST_USERS, "cost_s").index]]


def _mean_of_known(values: np.ndarray) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    return mean_and_interval(known) if known.size else (np.nan, np.nan)


def delay_table(board: Board) -> pd.DataFrame:
    """The share of the delivered packets, of all seeds together, that took at least each delay."""
    rows = []
    for label in scores_by_seed(board):
        counts = np.zeros(len(DELAY_GRID_SLOTS))
        for run in board.entry(label).runs:
            counts[: len(run["delay_tail"])] += run["delay_tail"]
        rows += [
            [*board.point.values(), label, slots * board.scenario.slot_s, count / counts[0]]
            for slots, count in zip(DELAY_GRID_SLOTS, counts, strict=True)
            if count
        ]
    return pd.DataFrame(rows, columns=[*board.point, "agent", "delay_s", "share"])
