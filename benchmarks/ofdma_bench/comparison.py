"""`compare`: agents side by side, at equal mean power and in the same random worlds."""

import contextlib
import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ofdma_agents import Agent, Solution
from ofdma_agents.exact.scope import obstacle
from ofdma_agents.registry import AGENTS
from ofdma_bench.entrants import Entrant, read_entrants
from ofdma_bench.export import write_results
from ofdma_bench.measure import default_slots
from ofdma_bench.optimum import solve_showing_progress
from ofdma_bench.progress import progress_bar
from ofdma_bench.runs import Result, Run, failure
from ofdma_bench.store import Store, describe, plain_scenario, versions
from ofdma_bench.sweeps import Sweep, sweep_points
from ofdma_bench.table import COLUMNS, cost_at_budget_s, ranked_rows
from ofdma_bench.workers import execute_all
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.cells import check_memory
from ofdma_env.errors import whole_number
from ofdma_env.files import output_folder
from ofdma_env.operating_point import default_power_price
from ofdma_env.presets import ScenarioSource
from ofdma_env.traces.base import with_part

MAX_RUNS = 100_000


class _Job(NamedTuple):
    point: int
    entrant: Entrant
    run: Run


def compare(
    agents: Any = None,
    scenario: ScenarioSource = "two-users",
    *,
    sweep: Sweep = None,
    train_slots: int | None = None,
    slots: int | None = None,
    seeds: int = 5,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Train, calibrate and score each agent on each seed, and return the ranked table.

    `agents` is a list, or a dict by label, of built-in names, saved folders, `Agent` classes or
    objects, functions from observation to action, and SB3 models. The default is every classical
    agent that fits. `slots` is per seed, and `seed` picks another set of seeds. With `out`, results
    are written there, and runs already finished there are reused. docs/benchmark.md has the rest.
    """
    seeds, seed = whole_number("seeds", seeds), whole_number("seed", seed, least=0)
    slots = None if slots is None else whole_number("slots", slots)
    workers = None if workers is None else whole_number("workers", workers)
    base, points = load_scenario(scenario), sweep_points(sweep)
    scenarios = [with_part(load_scenario(base, **point), "test") for point in points]
    training = [with_part(load_scenario(base, **point), "train") for point in points]
    for one in scenarios:
        check_memory(one, 1)
    entrants = _classical_entrants(scenarios) if agents is None else read_entrants(agents)
    if len(scenarios) * len(entrants) * seeds > MAX_RUNS:
        raise UsageError(f"seeds × agents × sweep is past the limit of {MAX_RUNS:,} runs. Ask for fewer.")

    jobs: list[_Job] = []
    results: list[dict[str, list[Result]]] = [{entrant.label: [] for entrant in entrants} for _ in points]
    for entrant in entrants:
        for point, agent in enumerate(_build_for_each(entrant, training)):
            if isinstance(agent, Exception):
                results[point][entrant.label].append(failure(agent))
                continue
            lengths = entrant.slots_to_train(agent, train_slots), slots or default_slots(scenarios[point])
            jobs += [
                _Job(point, entrant, Run(scenarios[point], agent, *lengths, seed, index))
                for index in range(seeds)
            ]

    folder = None if out is None else output_folder(out)
    optima = [None if obstacle(one) else solve_showing_progress(one, progress) for one in scenarios]
    finished = _finish(jobs, Store(folder / "runs") if folder else None, workers, scheduler, progress)
    for job, result in zip(jobs, finished, strict=True):
        results[job.point][job.entrant.label].append(result)

    table = _tabulate(points, scenarios, optima, results)
    table.attrs |= {"scenario": plain_scenario(base), "seeds": seeds, "seed": seed, "versions": versions()}
    table.attrs["slots"] = sorted({job.run.slots for job in jobs})
    if folder is not None:
        write_results(table, folder)
    return table


def _classical_entrants(scenarios: list[Scenario]) -> list[Entrant]:
    fitting = []
    for entrant in read_entrants([name for name, entry in AGENTS.items() if not entry.is_deep]):
        with contextlib.suppress(UsageError):
            _build_for_each(entrant, scenarios)
            fitting.append(entrant)
    return fitting


def _build_for_each(entrant: Entrant, scenarios: list[Scenario]) -> list[Agent | Exception]:
    """An agent that fits no scenario is the user's mistake. Any other error fails only its rows."""
    built: list[Agent | Exception] = []
    for scenario in scenarios:
        try:
            built.append(entrant.build(scenario))
        except Exception as error:
            built.append(error)
    if all(isinstance(one, UsageError) for one in built):
        raise UsageError(f"{entrant.label}: {built[0]}")
    return built


def _finish(
    jobs: list[_Job], store: Store | None, workers: int | None, scheduler: str | None, shown: bool
) -> list[Result]:
    settings = [describe(job.entrant, job.run) for job in jobs] if store else []
    done = {index: result for index, one in enumerate(settings) if store and (result := store.find(one))}
    runs = {index: job.run for index, job in enumerate(jobs) if index not in done}
    with progress_bar(shown) as bar:
        task = bar.add_task(
            f"Runs ({len(done)} reused)" if done else "Runs", total=len(jobs), completed=len(done)
        )
        for index, result in execute_all(runs, workers, scheduler):
            done[index] = result
            if store and "error" not in result:
                store.keep(settings[index], result)
            bar.advance(task)
    return [done[index] for index in range(len(jobs))]


def _tabulate(
    points: list[dict[str, Any]],
    scenarios: list[Scenario],
    optima: list[Solution | None],
    results: list[dict[str, list[Result]]],
) -> pd.DataFrame:
    rows, curves = [], []
    for point, scenario, optimum, by_agent in zip(points, scenarios, optima, results, strict=True):
        price = optimum.power_price if optimum else default_power_price(scenario)
        for row in ranked_rows(by_agent, scenario, optimum):
            rows.append(point | row)
            curves.append(_mean_curve(by_agent[row["agent"]], price, scenario))
    table = pd.DataFrame(rows, columns=[*points[0], *COLUMNS])
    table = table.astype({"rank": "Int64", "trained_slots": "Int64"})
    table.attrs = {"swept": list(points[0]), "curves": curves}
    return table


def _mean_curve(runs: list[Result], price: float, scenario: Scenario) -> list[tuple[float, float]]:
    """Slots trained against the cost at the budget while training, averaged over seeds."""
    curve = []
    for by_seed in zip(*(run.get("curve", []) for run in runs), strict=False):
        slots, objective_s, power_ratio = np.mean(by_seed, axis=0).tolist()
        curve.append((slots, cost_at_budget_s(objective_s, power_ratio, price, scenario)))
    return curve
