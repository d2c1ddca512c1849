"""The three standard studies of a 5G cell. Each is a comparison over a range of loads, with its own plot."""

import os
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ofdma_bench.commands.compare import compare
from ofdma_bench.reporting import study_plots
from ofdma_bench.reporting.export import as_csv
from ofdma_bench.reporting.plot_style import saved
from ofdma_env import UsageError, load_scenario
from ofdma_env.engine import Ftp3, ScenarioSource
from ofdma_env.support.folders import held_folder, write_files
from ofdma_env.support.settings import plain

SATISFIED_USERS = 0.9  # the share at which a cell counts as full, as in 3GPP TR 38.835
_DEFAULTS = {"seeds": 3, "slots": 500_000}  # a deployment's hundred drops then have 150 frames a user
_LEAST_OFFERED_BPS = 1000  # a smaller number was meant in Mbit/s
_RULES = ("log-rule", "proportional-fair", "round-robin(skip_empty=true)")
Out = str | os.PathLike[str] | None


def capacity(
    agents: Any = None,
    scenario: ScenarioSource = "nr-xr",
    *,
    users: Sequence[int] = range(4, 11),
    out: Out = None,
    **settings: Any,
) -> pd.DataFrame:
    """XR capacity: the share of satisfied users against their number, for each agent.

    A user is satisfied if over 99% of its packets meet their deadline.

    Args:
        agents: As for `compare`. A learner is trained anew for each number. Default: three classical rules.
        scenario: A name, a file or a `Scenario`, whose users are alike and have deadlines.
        users: The numbers of users to try.
        out: A folder for `capacity.png`, `.pdf` and `.csv`, beside the files of `compare`.
        **settings: Further keywords of `compare`. Here `seeds` is 3 and `slots` 500,000 by default.

    Returns:
        A row for each agent and number. `capacity` is the most users tried up to which 90% are satisfied,
        and is empty if the fewest are too many. `crossing` is where the straight line to the next number
        passes 90%, and is empty too if the most are not enough.

    Example:
        >>> from ofdma_bench import capacity
        >>> table = capacity(["log-rule"], users=[2, 12], slots=20_000, seeds=1, workers=1)
        >>> table["capacity"].tolist()
        [2, 2]
    """
    if not load_scenario(scenario).has_deadlines:
        raise UsageError("scenario: a user is satisfied if its packets are on time, so set deadline_s.")
    table = _swept(
        _RULES if agents is None else agents,
        scenario,
        "users",
        _rising("users", users),
        "satisfied_users",
        out,
        settings,
    )
    found = {agent: _capacity(rows) for agent, rows in table.groupby("agent")}
    table["capacity"] = pd.array([found[agent][0] for agent in table["agent"]], "Int64")
    table["crossing"] = [found[agent][1] for agent in table["agent"]]
    scores = ("satisfied_users", "cost_s", "drop_rate", "bler", "subband_use")
    table = _kept(table, ["users", "capacity", "crossing"], scores)
    return _written(table, "capacity", study_plots.capacity_figure, out)


def _capacity(rows: pd.DataFrame) -> tuple[int | None, float]:
    rows = rows[rows["satisfied_users"].notna()]  # a run that failed says nothing either way
    users, shares = rows["users"].to_numpy(), rows["satisfied_users"].to_numpy(float)
    carried = int(np.cumprod(shares >= SATISFIED_USERS).sum())
    if not 0 < carried < len(users):
        return users[carried - 1] if carried else None, np.nan
    part = (shares[carried - 1] - SATISFIED_USERS) / (shares[carried - 1] - shares[carried])
    return users[carried - 1], users[carried - 1] + part * (users[carried] - users[carried - 1])


def throughput(
    agents: Any = None,
    scenario: ScenarioSource = "nr-files",
    *,
    users: Sequence[int] = (2, 5, 10, 20),
    out: Out = None,
    **settings: Any,
) -> pd.DataFrame:
    """Full-buffer throughput against the number of users: the cell's, the 5% user's and the geometric mean.

    Args:
        agents: As for `compare`. Default: proportional fair, round robin, and `water-filling`, which under
            a limit on each subband serves the highest rate.
        scenario: A name, a file or a `Scenario`. Its traffic is replaced by full buffers.
        users: The numbers of users to try.
        out: A folder for `throughput.png`, `.pdf` and `.csv`, beside the files of `compare`.
        **settings: Further keywords of `compare`. Here `seeds` is 3 and `slots` 500,000 by default.

    Returns:
        A row for each agent and number, best first by `throughput_geomean_bps`.

    Example:
        >>> from ofdma_bench import throughput
        >>> throughput(users=[4], slots=20_000, seeds=1, workers=1)["agent"][0]
        'proportional-fair'
    """
    full, ranked = load_scenario(scenario, traffic="full-buffer"), "throughput_geomean_bps"
    agents = (*_RULES[1:], "water-filling") if agents is None else agents
    table = _swept(agents, full, "users", _rising("users", users), ranked, out, settings)
    table = _kept(table, ["users"], (ranked, "throughput_bps", "throughput_p5_bps", "bler", "mean_mcs"))
    return _written(table, "throughput", study_plots.throughput_figure, out)


def files(
    agents: Any = None,
    scenario: ScenarioSource = "nr-files",
    *,
    offered_bps: Sequence[float] = (50e6, 100e6, 140e6, 200e6),
    out: Out = None,
    **settings: Any,
) -> pd.DataFrame:
    """File throughput against load: a file's size over its delay, as the mean and the 5th percentile.

    Args:
        agents: As for `compare`. A learner is trained anew for each load. Default: three classical rules.
        scenario: A name, a file or a `Scenario`, whose users all have the same `ftp3` traffic.
        offered_bps: The loads to try, in bits a second for a cell. Each sets the interval between files.
        out: A folder for `files.png`, `.pdf` and `.csv`, beside the files of `compare`.
        **settings: Further keywords of `compare`. Here `seeds` is 3 and `slots` 500,000 by default.

    Returns:
        A row for each agent and load, best first by `file_throughput_bps`.

    Example:
        >>> from ofdma_bench import files
        >>> table = files(["proportional-fair"], offered_bps=[5e7, 2e8], slots=20_000, seeds=1, workers=1)
        >>> table["file_throughput_bps"].is_monotonic_decreasing
        True
    """
    cell, ranked = load_scenario(scenario), "file_throughput_bps"
    if not isinstance(cell.traffic, Ftp3):
        raise UsageError("scenario: this study sets the interval between files, so it needs traffic='ftp3'.")
    loads = {cell.users * cell.traffic.file_bits / load: load for load in _rising("offered_bps", offered_bps)}
    if (lightest := min(loads.values())) < _LEAST_OFFERED_BPS:
        raise UsageError(f"offered_bps: {lightest:g} is too few bits a second. 50 Mbit/s is 50e6.")
    table = _swept(
        _RULES if agents is None else agents,
        scenario,
        "traffic.interval_s",
        list(loads),
        ranked,
        out,
        settings,
    )
    table["offered_bps"] = table["traffic.interval_s"].map(loads)
    scores = (ranked, "file_throughput_p5_bps", "subband_use", "cost_s", "drop_rate", "bler")
    return _written(_kept(table, ["offered_bps"], scores), "files", study_plots.files_figure, out)


def _rising(name: str, values: Any) -> list[Any]:
    numbers = plain(values)
    are_listed = isinstance(numbers, list | range) and len(numbers) > 0
    if not are_listed or not all(isinstance(one, Real) and 0 < float(one) < np.inf for one in numbers):
        raise UsageError(f"{name} must be a list of numbers above 0, not {values!r:.80}.")
    return sorted(set(numbers))


def _swept(
    agents: Any, scenario: Any, field: str, values: list[Any], ranked: str, out: Out, settings: dict[str, Any]
) -> pd.DataFrame:
    if "sweep" in settings:
        raise UsageError(f"sweep: this study sweeps {field} itself. For other sweeps, use compare.")
    if field == "users" and (
        own := [name for name, value in load_scenario(scenario) if isinstance(value, tuple)]
    ):
        raise UsageError(
            f"scenario: this study needs users who are alike, and {own[0]} has a value for each."
        )
    defaults: dict[str, Any] = {"rank_by": ranked} | ({} if settings.get("against") else _DEFAULTS)
    given = {name: value for name, value in settings.items() if value is not None}
    return compare(agents, scenario, sweep={field: values}, out=out, **defaults | given)


def _kept(table: pd.DataFrame, first: list[str], scores: Sequence[str]) -> pd.DataFrame:
    with_intervals = (name + suffix for name in scores for suffix in ("", "_ci"))
    return table[["agent", *first, *with_intervals, "kind", "status"]]


def _written(
    table: pd.DataFrame, name: str, draw: Callable[[pd.DataFrame], Figure], out: Out
) -> pd.DataFrame:
    if out is not None:
        figure = draw(table)
        pictures = {f"{name}.{kind}": saved(figure, kind) for kind in ("png", "pdf")}
        with held_folder(out) as folder:
            write_files(folder, {f"{name}.csv": as_csv(table), **pictures})
    return table
