"""`compare`: agents side by side, at equal mean power and in the same random worlds."""

import contextlib
import os
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ofdma_agents import Solution
from ofdma_agents.core.isolation import random_state_kept
from ofdma_agents.exact.optimal import Optimal
from ofdma_agents.registry import AGENTS, agent_class
from ofdma_bench.execution.bounds import find_bounds, plan_bounds
from ofdma_bench.execution.optimum import optimum_for, would_stall
from ofdma_bench.inputs.agent_specs import AgentSpec, check_labels, read_specs, shared_rows
from ofdma_bench.inputs.scenario_names import scenario_title
from ofdma_bench.inputs.sweeps import Sweep, sweep_points
from ofdma_bench.jobs import Job, Plan, executor, finish, jobs_of, plan_for
from ofdma_bench.protocol.boards import Board, Entry, warn_of_idle_fields
from ofdma_bench.protocol.checkpoints import read_checkpoints
from ofdma_bench.protocol.measure import default_slots, warn_of_short_placements
from ofdma_bench.protocol.runs import failure
from ofdma_bench.protocol.table import check_rank_by, tabulate, warn_of_idle_ranking
from ofdma_bench.reporting.export import write_results
from ofdma_bench.storage.against import Against, Stored, agreed, agreed_seeds, find_stored, join, places_of
from ofdma_bench.storage.estimators import PLAIN, SHARPENED, stored_estimators, warn_of_mixed_estimators
from ofdma_bench.storage.identity import OWN_MODEL, ScenarioIdentity
from ofdma_bench.storage.out_folder import OutFolder
from ofdma_bench.storage.store import Store, versions
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.engine import ScenarioSource, check_memory, with_part
from ofdma_env.support.errors import truth, whole_number
from ofdma_env.support.folders import held_folder

MAX_RUNS = 100_000  # weeks of work for a core: more is surely a mistake
DEFAULT_SEEDS = 5


@random_state_kept()
def compare(
    agents: Any = None,
    scenario: ScenarioSource = "two-users",
    *,
    sweep: Sweep = None,
    train_slots: int | None = None,
    checkpoints: Sequence[int] | None = None,
    slots: int | None = None,
    seeds: int | None = None,
    seed: int | None = None,
    against: Against = None,
    rank_by: str = "cost_s",
    bound: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Train, calibrate and score each agent on each seed, at equal mean power, and rank them.

    Args:
        agents: A list, or a dict by label, of built-in names such as "ppo(gamma=0.9)", saved folders,
            `Agent` classes or objects, functions from observation to action, and Stable-Baselines3
            models. Default: every built-in agent that fits the scenario and needs no deep learning.
            In a dict, a list of separate trainings shares one row: the first is scored on the first seed,
            and so on.
        scenario: A name, a file or a `Scenario`.
        sweep: A dict from scenario fields to lists of values, or its file. Every combination is run.
        train_slots: Slots of training for each learner. Default: its own.
        checkpoints: Rising numbers of slots, in place of `train_slots`. Each learner is trained once, and
            gets a row at each of them, such as `ppo@100000`.
        slots: Slots of evaluation on each seed. Default: a million, and fewer in large cells.
        seeds: How many times each agent is trained and scored anew. Default: 5.
        seed: Picks another set of seeds. Default: 0.
        against: "published", an earlier `out`, or a list of them. Their rows join the table, and their
            slots and seeds are used. Name `out` here too to add rows to that folder; several commands may
            do so at once.
        rank_by: The column that decides ranks, ties and `behind_best`, such as "throughput_geomean_bps".
        bound: Whether to add `bound_s`, a cost that no scheduler beats in these worlds, and `gap_at_most`,
            each row's excess over it. Stored rows that have a bound show it even without this.
            docs/solver.md has its limits.
        workers: How many processes to use. Default: one for each core.
        scheduler: The address of a Dask scheduler to run on instead.
        out: A folder for the tables, plots and report. Runs that were finished there are reused.
        progress: Whether to show a progress bar.

    Returns:
        A row for each agent, best first. `cost_s` is the ranked cost in seconds, and `gap` its excess
        over the exact optimum, as a share. Each score has a `_ci` column, the half-width of its 95%
        interval. docs/benchmark.md lists all columns.

    Example:
        >>> from ofdma_bench import compare
        >>> table = compare(["round-robin", "water-filling"], slots=20_000, seeds=2, workers=1)
        >>> table["agent"].tolist(), table["gap"].round(1).tolist()
        (['water-filling', 'round-robin'], [0.2, 0.9])
    """
    seeds, seed = _optional("seeds", seeds), _optional("seed", seed, least=0)
    slots, execute = _optional("slots", slots), executor(workers, scheduler)
    check_rank_by(rank_by)
    stops, specs = read_checkpoints(checkpoints), [] if agents is None else read_specs(agents)
    if stops and (train_slots is not None or any(spec.train_slots is not None for spec in specs)):
        raise UsageError("train_slots: leave it out, since the last checkpoint is the length of training.")
    base, points = load_scenario(scenario), sweep_points(sweep)
    scenarios = [with_part(load_scenario(base, **point), "test") for point in points]
    training = [with_part(load_scenario(base, **point), "train") for point in points]
    for one in scenarios:
        check_memory(one, 1)
    identities = [ScenarioIdentity.of(one) for one in scenarios]
    places, folder = places_of(against), None if out is None else OutFolder(out)
    stored = find_stored(folder.filled(places) if folder else places, scenarios)
    sources = [source for found in stored for source in found]
    seeds = _seeds(seeds, sources, shared_rows(specs))
    seed = agreed("seed", seed, [(source.name, source.results.seed) for source in sources], 0)
    if folder:
        folder.check_nothing_is_lost(sources, seeds)
    boards = [_new_board(*parts, sources[:1], slots) for parts in zip(points, scenarios, stored, strict=True)]
    if not specs and not sources:
        specs = _classical_specs(scenarios)
    if len(scenarios) * len(specs) * seeds > MAX_RUNS:
        raise UsageError(f"seeds × agents × sweep is past the limit of {MAX_RUNS:,} runs. Ask for fewer.")

    unbounded = [one for one, found in zip(boards, stored, strict=True) if not _has_bounds(found)]
    bounding = plan_bounds(unbounded, seed, seeds) if truth("bound", bound) else []
    plans = [_plan_for_each(spec, training, train_slots, stops) for spec in specs]
    check_labels([label for own in plans if not own[0].spec.seed_index for label in own[0].labels])
    if stops and not any(plan.checkpoints for own in plans for plan in own):
        warnings.warn("checkpoints: no effect, since none of these agents is trained here.", stacklevel=1)
    store = Store(folder.path / "runs") if folder else None
    if store and any(identity.fields is None for identity in identities):
        warnings.warn(f"These runs cannot be reused, since the scenario holds {OWN_MODEL}.", stacklevel=1)
    entered: list[tuple[list[Entry], Job]] = []
    for board, identity, found, *own_plans in zip(boards, identities, stored, *plans, strict=True):
        board.optimum, board.rank_by = _optimum(board.scenario, own_plans, found, progress), rank_by
        for plan in own_plans:
            entries = _enter(plan, board)
            entered += [(entries, job) for job in jobs_of(plan, board, identity, seed, seeds, bool(store))]
    results = finish([job for _, job in entered], store, execute, progress)
    for (entries, _), result in zip(entered, results, strict=True):
        for index, entry in enumerate(entries):
            entry.runs.append(result["checkpoints"][index] if "checkpoints" in result else result)
    find_bounds(bounding, execute, progress)

    about = {
        "scenario": ScenarioIdentity.of(base).fields,
        "scenario_name": scenario_title(scenario),
        "seeds": seeds,
        "seed": seed,
        "slots": sorted({board.slots for board in boards}),
    }
    if folder is None:
        return _table(boards, stored, about)
    with held_folder(folder.path):  # another command may have written there since this one began
        table = _table(boards, folder.up_to_date(places, stored, boards, seed, seeds), about)
        for board, identity in zip(boards, identities, strict=True):
            identity.check_files_unchanged(board.scenario)
        folder.warn_of_rows_replaced(boards)
        write_results(table, boards, folder.path)
    return table


def _table(boards: list[Board], stored: list[list[Stored]], about: dict[str, Any]) -> pd.DataFrame:
    for board, found in zip(boards, stored, strict=True):
        for source in found:
            join(board, source, about["seeds"])
        warn_of_mixed_estimators(board)
    warn_of_idle_fields(boards)
    warn_of_short_placements(boards[-1].scenario, boards[-1].slots)
    table = tabulate(boards)
    table.attrs |= about | {"versions": versions()}
    warn_of_idle_ranking(table)
    return table


def _optimum(scenario: Scenario, plans: list[Plan], stored: list[Stored], shown: bool) -> Solution | None:
    """New rows are scored as the stored ones were, with it or without, so that twins tie."""
    estimators = stored_estimators(stored)
    is_needed = estimators == {SHARPENED} or any(isinstance(plan.agent, Optimal) for plan in plans)
    optimum = optimum_for(scenario, is_needed, shown)
    if optimum and estimators == {PLAIN}:
        warnings.warn(
            f"No gap, since {stored[0].name} was scored before this cell was solved, and new rows are scored "
            "alike. For gaps, run its agents again without against.",
            stacklevel=1,
        )
        return None
    return optimum


def _optional(name: str, value: Any, least: int = 1) -> int | None:
    return None if value is None else whole_number(name, value, least)


def _seeds(asked: int | None, sources: list[Stored], shared: dict[str, int]) -> int:
    seeds = agreed_seeds(asked or max(shared.values(), default=None), sources, DEFAULT_SEEDS)
    for label, count in shared.items():
        if count != seeds:
            raise UsageError(
                f"agents: {label} has {count} agents, one for each seed, but there are {seeds} seeds."
            )
    return seeds


def _new_board(
    point: dict[str, Any], scenario: Scenario, stored: list[Stored], others: list[Stored], slots: int | None
) -> Board:
    """A point without stored rows takes the length of the others, unless one is asked for."""
    lengths = [(source.name, source.board.slots) for source in stored]
    default = others[0].board.slots if others else default_slots(scenario)
    return Board(point, scenario, agreed("slots", slots, lengths, default))


def _classical_specs(scenarios: list[Scenario]) -> list[AgentSpec]:
    fitting = []
    # One that sees bits would have no gap beside the others.
    names = [name for name, entry in AGENTS.items() if not (entry.is_deep or agent_class(name).observe_bits)]
    if any(map(would_stall, scenarios)):
        names.remove("optimal")
    for spec in read_specs([*names, "round-robin(skip_empty=true)"]):
        with contextlib.suppress(UsageError):
            _plan_for_each(spec, scenarios, None)
            fitting.append(spec)
    return fitting


def _plan_for_each(
    spec: AgentSpec, scenarios: list[Scenario], train_slots: int | None, checkpoints: tuple[int, ...] = ()
) -> list[Plan]:
    """An agent that fits no scenario is the user's mistake. Any other error fails only its rows."""
    plans = [plan_for(spec, scenario, train_slots, checkpoints) for scenario in scenarios]
    if all(isinstance(plan.agent, UsageError) for plan in plans):
        raise UsageError(f"{spec.label}: {plans[0].agent}")
    return plans


def _enter(plan: Plan, board: Board) -> list[Entry]:
    """The agent's places on the board: one for each checkpoint, or just one."""
    taken = {entry.label for entry in board.entries}  # by an agent that shares the row
    board.entries += [Entry(label, plan.spec.kind) for label in plan.labels if label not in taken]
    entries = list(map(board.entry, plan.labels))
    if isinstance(plan.agent, Exception):
        entries[0].runs.append(failure(plan.agent))
    return entries


def _has_bounds(stored: list[Stored]) -> bool:
    return any(source.board.bounds_s for source in stored)
