"""`suite`: one score for each agent, over a frozen list of tasks with equal budgets of training."""

import os
import warnings
from typing import Any

import pandas as pd

from ofdma_agents.core.isolation import random_state_kept
from ofdma_bench.jobs import executor
from ofdma_bench.storage.against import PUBLISHED, Against, places_of
from ofdma_bench.storage.store import Store, versions
from ofdma_bench.suites.definitions import Suite, suite_named
from ofdma_bench.suites.display import notes_on
from ofdma_bench.suites.entrants import read_entrants
from ofdma_bench.suites.export import write_suite
from ofdma_bench.suites.joining import joined, stored_scorecards, warn_of_rows_lost
from ofdma_bench.suites.records import SuiteResults
from ofdma_bench.suites.running import FAILED, run_all, scorecard_of
from ofdma_bench.suites.tables import ranking, unscored_tasks
from ofdma_env import UsageError
from ofdma_env.support.errors import truth, whole_number
from ofdma_env.support.files import user_path
from ofdma_env.support.folders import held_folder


@random_state_kept()
def suite(
    agents: Any = None,
    name: str = "core-v1",
    tasks: Any = None,
    seeds: int | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    tuning: bool = False,
    against: Against = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Train and score each agent on every task of a suite, and give it one score.

    A run's score is a frozen reference cost over its own cost, and a task that an agent cannot run scores 0.
    docs/suite.md has the tasks and the rules.

    Args:
        agents: As for `compare`. In a dict by label, a value may also be a dict with an agent for each
            task. Without agents or `against`, the published rows are returned.
        name: The suite.
        tasks: The names of some of its tasks. Default: all, which the score to cite needs.
        seeds: How many to run, of the suite's ten. Default: five for a learner, and otherwise all.
        out: A folder for the tables, arrays and plots. Runs that were finished there are reused.
        tuning: Whether to run on the five seeds that are set apart for choosing settings.
        against: "published", an earlier `out`, or a list of them. Their rows join the table.
        workers: How many processes to use. Default: one for each core.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether to show a progress bar.

    Returns:
        A row for each agent, best first. `iqm` is the interquartile mean of its scores over all runs and
        tasks, and `iqm_low` and `iqm_high` are the ends of its 95% interval. Each task has a column with its
        mean score, and `attrs["notes"]` says why any run was flagged.

    Example:
        >>> from ofdma_bench import suite
        >>> table = suite(["round-robin", "mlwdf"], tasks=["two-users"], seeds=2, workers=1)
        >>> table["agent"].tolist(), table["iqm"].round(1).tolist()
        (['mlwdf', 'round-robin'], [0.8, 0.5])
    """
    whole = suite_named(name).for_tuning() if truth("tuning", tuning) else suite_named(name)
    chosen, execute = whole.only(tasks), executor(workers, scheduler)
    if seeds is not None and (seeds := whole_number("seeds", seeds)) > whole.seeds:
        raise UsageError(f"seeds: {name} has {whole.seeds} for {whole.use}, not {seeds}.")
    places = places_of(against) or [PUBLISHED] * (agents is None)
    folder = None if out is None else user_path("out", out)
    stored = stored_scorecards(places, chosen, seeds, folder)
    entrants = read_entrants(agents, whole, chosen, seeds)
    if not entrants and not stored:
        raise UsageError("agents: name at least one, since there are no stored rows.")
    runs = run_all(entrants, chosen, Store(folder / "runs") if folder else None, execute, progress)
    new = [scorecard_of(*parts, chosen) for parts in zip(entrants, runs, strict=True)]
    for note in (note for card in new for note in notes_on(card, chosen) if f": {FAILED}: " in note):
        warnings.warn(note, stacklevel=1)
    about: Any = {"suite": name, "seeds_for": chosen.use, "tasks": [task.name for task in chosen.tasks]}
    if folder is None:
        return table_of(SuiteResults(**about, scorecards=joined(new, stored)), chosen)
    with held_folder(folder):  # another command may have added rows there since this one began
        stored = stored_scorecards(places, chosen, seeds, folder)
        results = SuiteResults(**about, scorecards=joined(new, stored))
        warn_of_rows_lost(folder, results.scorecards)
        write_suite(table := table_of(results, chosen), results, chosen, folder)
    return table


def table_of(results: SuiteResults, chosen: Suite) -> pd.DataFrame:
    table = ranking(results.scorecards, chosen)
    notes = [note for card in results.scorecards for note in notes_on(card, chosen)]
    table.attrs = {"suite": results.suite, "seeds_for": results.seeds_for, "tasks": results.tasks}
    unscored = {card.label: unscored_tasks(card, chosen) for card in results.scorecards}
    table.attrs |= {"notes": notes, "unscored": unscored, "versions": versions()}
    return table
