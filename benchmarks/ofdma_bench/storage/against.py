"""Stored rows that join a comparison: the published boards, or a user's earlier results."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_bench.inputs.scenario_names import scenario_name
from ofdma_bench.protocol.boards import Board, Entry
from ofdma_bench.storage.identity import OWN_MODEL, ScenarioIdentity
from ofdma_bench.storage.results_file import FORMAT_1_MARK, NAME, StoredBoard, StoredResults, read_results
from ofdma_env import Scenario, UsageError
from ofdma_env.support.files import user_path

PUBLISHED = "published"
PUBLISHED_FOLDER = Path(__file__).parents[1] / PUBLISHED
Place = str | os.PathLike[str]
Against = Place | Sequence[Place] | None


class Stored(NamedTuple):
    """One source's board for one scenario."""

    name: str
    path: Path
    results: StoredResults
    board: StoredBoard


def places_of(against: Against) -> list[Place]:
    places = [against] if isinstance(against, str | os.PathLike) else against or []
    if not isinstance(places, Sequence) or not all(isinstance(one, str | os.PathLike) for one in places):
        raise UsageError(f"against must be 'published', a folder or a list of them, not {against!r:.80}.")
    return list(dict.fromkeys(places))


def find_stored(places: list[Place], scenarios: list[Scenario]) -> list[list[Stored]]:
    """For each scenario, its boards. Every source must have one for at least one of the scenarios."""
    found: list[list[Stored]] = [[] for _ in scenarios]
    identities = [ScenarioIdentity.of(scenario) for scenario in scenarios] if places else []
    for place in places:
        stored = _read(place, scenarios)
        matches = [
            next((one for one in stored if not ours.difference(one.board.identity)), None)
            for ours in identities
        ]
        if not any(matches):
            raise UsageError(
                f"against: {place} has no rows for this scenario. {_advice(place, stored, identities[0])}"
            )
        if missing := matches.count(None):
            warnings.warn(
                f"{place} has no rows for {missing} of the sweep's {len(matches)} points.", stacklevel=1
            )
        for boards, ours, match in zip(found, identities, matches, strict=True):
            if match:
                ours.warn_of_unrecorded_traces(match.board.identity, place)
                boards.append(match)
    return found


def _read(place: Place, scenarios: list[Scenario]) -> list[Stored]:
    if place == PUBLISHED:
        names = set(map(scenario_name, scenarios))
        paths = [path for path in PUBLISHED_FOLDER.glob("*.json") if path.stem in names]
    else:
        paths = [results_path(place)]
        if not paths[0].is_file():
            raise UsageError(
                f"against: {place} has no {NAME}. Name 'published', or the --out of a comparison."
            )
    stored = []
    for path in paths:
        results = read_results(path)
        if results.format_version == 1:
            warnings.warn(
                f"{place} was scored by an older protocol, which is unfair to some agents on CQI links and "
                "whose gaps are noisier. Its rows are marked as format 1.",
                stacklevel=1,
            )
        name = f"{place}{FORMAT_1_MARK}" if results.format_version == 1 else str(place)
        stored += [Stored(name, path, results, board) for board in results.boards]
    return stored


def results_path(place: Place) -> Path:
    path = user_path("against", place)
    return path if path.is_file() else path / NAME


def _advice(place: Place, stored: list[Stored], ours: ScenarioIdentity) -> str:
    if place == PUBLISHED:
        names = sorted(path.stem for path in PUBLISHED_FOLDER.glob("*.json"))
        return f"Boards are published for these, unchanged: {', '.join(names)}."
    if not stored:
        return "It has none at all."
    if (difference := ours.difference(stored[0].board.identity)) == OWN_MODEL:
        return f"One of the two holds {OWN_MODEL}."
    name = stored[0].results.scenario_name
    return f"It holds {name}, which differs in {difference}: repeat its --scenario, --set and --sweep."


def agreed(name: str, asked: int | None, stored: list[tuple[str, int]], default: int) -> int:
    """The `slots` or `seed` of the stored rows, without which differences would not be paired."""
    wanted = [*([("this command", asked)] if asked is not None else []), *stored]
    for source, value in wanted[1:]:
        if value != wanted[0][1]:
            raise UsageError(
                f"against: {source} has {name}={value}, but {wanted[0][0]} has {name}={wanted[0][1]}. "
                f"Rows are paired only if these agree; without {name}, the stored one is taken."
            )
    return wanted[0][1] if wanted else default


def agreed_seeds(asked: int | None, stored: list[Stored], default: int) -> int:
    """As many seeds as every source has, or the first of them."""
    fewest = min(stored, key=lambda one: one.results.seeds, default=None)
    if fewest and asked and asked > fewest.results.seeds:
        raise UsageError(
            f"against: {fewest.name} has seeds={fewest.results.seeds}, not {asked}. Ask for no more."
        )
    return asked or (fewest.results.seeds if fewest else default)


def join(board: Board, stored: Stored, seeds: int) -> None:
    """Add the stored rows. One that is already there is left out, and a taken name gets its source."""
    board.bounds_s = board.bounds_s or stored.board.bounds_s[:seeds]
    for entry in stored.board.entries():
        entry = replace(entry, runs=entry.runs[:seeds] if entry.is_scored else entry.runs)
        if any(other.label == entry.label and _numbers(other) == _numbers(entry) for other in board.entries):
            continue
        entry.source = entry.source or stored.name
        while any(other.label == entry.label for other in board.entries):
            entry.label += f" ({entry.source})"
        board.entries.append(entry)


def _numbers(entry: Entry) -> list[Any]:
    return [entry.row, *(run.get("long_run", run) for run in entry.runs)]
