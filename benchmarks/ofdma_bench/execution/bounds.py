"""The lower bound with a line of progress: on its own, or for each seed of some boards."""

import warnings
from collections.abc import Callable
from typing import Any

from ofdma_agents import Bound, lower_bound
from ofdma_bench.execution.progress import progress_bar
from ofdma_bench.execution.workers import Finished
from ofdma_bench.protocol.boards import Board
from ofdma_bench.protocol.bounds import BoundRun
from ofdma_env import Scenario, UsageError


def bound_showing_progress(scenario: Scenario, slots: int | None, seed: int, rounds: int) -> Bound:
    """After an interrupt it is the bound so far, which is true as well."""
    found: list[Bound] = []
    with progress_bar(True) as bar, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The bound is too loose")  # the caller says so
        task = bar.add_task("Drawing the worlds", total=rounds)

        def report(so_far: Bound) -> None:
            found[:] = [so_far]
            figure = "" if so_far.why_loose else f": {1000 * so_far.bound_s:,.1f} ms so far"
            bar.update(task, description=f"Raising the bound{figure}", completed=so_far.rounds)

        try:
            report(lower_bound(scenario, slots=slots, seed=seed, rounds=rounds, progress=report))
        except KeyboardInterrupt:
            if not found:
                raise
    return found[0]


def plan_bounds(boards: list[Board], seed: int, seeds: int) -> list[tuple[Board, BoundRun]]:
    """It refuses if no board can have one. Otherwise such a point of a sweep is only warned of."""
    planned, refusals = [], []
    for board in boards:
        try:
            planned += [(board, BoundRun(board.scenario, board.slots, seed, index)) for index in range(seeds)]
        except UsageError as refusal:
            refusals.append((board, refusal))
    if refusals and not planned:
        raise UsageError(f"bound: {refusals[0][1]}")
    for board, reason in refusals:
        _warn(board, reason)
    return planned


def find_bounds(
    planned: list[tuple[Board, BoundRun]], execute: Callable[[dict[int, Any]], Finished], shown: bool
) -> None:
    """A board gets its bounds only if every seed has one."""
    with progress_bar(shown and bool(planned)) as bar:
        finished = execute({index: run for index, (_, run) in enumerate(planned)})
        results = dict(bar.track(finished, len(planned), description="Bounds"))
    for board in {id(board): board for board, _ in planned}.values():
        own = [results[index] for index, (owner, _) in enumerate(planned) if owner is board]
        if errors := [result["error"] for result in own if "error" in result]:
            _warn(board, f"{len(errors)} of its {len(own)} seeds had none. {errors[0]}")
        else:
            board.bounds_s = [result["bound_s"] for result in own]


def _warn(board: Board, reason: object) -> None:
    point = "".join(f" at {field}={value}" for field, value in board.point.items())
    warnings.warn(f"No bound{point}. {reason}", stacklevel=1)
