"""Stored rows that join a suite's table: the published ones, or a user's earlier results."""

import contextlib
import warnings
from pathlib import Path

from ofdma_bench.storage.against import PUBLISHED, Place
from ofdma_bench.suites.definitions import Suite
from ofdma_bench.suites.records import NAME, Scorecard, SuiteResults, read_suite_results
from ofdma_env import UsageError
from ofdma_env.support.files import user_path


def stored_scorecards(
    places: list[Place], suite: Suite, seeds: int | None, folder: Path | None
) -> list[Scorecard]:
    """Cut to the suite's tasks and to `seeds`. The command's own `folder` may still be empty."""
    cards, tasks = [], [task.name for task in suite.tasks]
    for place in places:
        path = suite.published_path if place == PUBLISHED else user_path("against", place)
        path = path if path.is_file() else path / NAME
        is_own = folder is not None and path.resolve() == (folder / NAME).resolve()
        if not path.is_file():
            if is_own:
                continue
            raise UsageError(f"against: {place} has no {NAME}. Name 'published', or the --out of a suite.")
        stored = read_suite_results(path, suite)
        if missing := [task for task in tasks if task not in stored.tasks]:
            raise UsageError(
                f"against: {place} has no runs of {', '.join(missing)}, and all rows of a table need the "
                f"same tasks. It has {', '.join(stored.tasks)}."
            )
        kept = [card.cut_to(tasks, seeds or suite.seeds) for card in stored.scorecards]
        if is_own and kept != stored.scorecards:
            raise UsageError(f"out: {folder} would lose stored tasks or seeds. Name a new one.")
        cards += [card.model_copy(update={"source": card.source or str(place)}) for card in kept]
    return cards


def joined(new: list[Scorecard], stored: list[Scorecard]) -> list[Scorecard]:
    """A stored row that is already there is left out, even with fewer seeds. A taken name gets its source."""
    cards = {card.label: card for card in new}
    for card in stored:
        label = card.label
        while label in cards and not set(card.records) <= set(cards[label].records):
            label += f" ({card.source})"
        cards.setdefault(label, card.model_copy(update={"label": label}))
    return list(cards.values())


def warn_of_rows_lost(folder: Path, cards: list[Scorecard]) -> None:
    """A suite's rows take hours, so replacing them deserves a word."""
    with contextlib.suppress(OSError, ValueError):  # a missing or damaged file has no rows to lose
        earlier = SuiteResults.model_validate_json((folder / NAME).read_bytes()).scorecards
        kept = {card.label for card in cards}
        if lost := [card.label for card in earlier if card.label not in kept and card.source != PUBLISHED]:
            warnings.warn(
                f"The table in {folder} no longer has these rows: {', '.join(lost)}. Finished runs stay in "
                f"runs/, so naming their agents again is quick. "
                f"To keep a folder's rows, add --against {folder}.",
                stacklevel=1,
            )
