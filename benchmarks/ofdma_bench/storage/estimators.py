"""Whether a run's cost is a plain mean, or was sharpened with the optimum. Only like pairs well with like."""

import warnings
from collections.abc import Iterable

from ofdma_bench.protocol.boards import Board, Entry
from ofdma_bench.storage.against import Stored
from ofdma_bench.storage.results_file import FORMAT_1_MARK

PLAIN, SHARPENED = "plain", "sharpened"


def stored_estimators(stored: list[Stored]) -> set[str]:
    entries = [entry for one in stored if one.results.format_version > 1 for entry in one.board.entries()]
    return set(_estimators(entries).values())


def warn_of_mixed_estimators(board: Board) -> None:
    estimators = _estimators(board.entries)
    if len(set(estimators.values())) > 1:
        plain = ", ".join(label for label, estimator in estimators.items() if estimator == PLAIN)
        warnings.warn(
            f"Scored before this cell was solved: {plain}. Those costs are plain means, which hold the luck "
            "that the other rows' are corrected for. Run them again to compare like with like.",
            stacklevel=1,
        )


def _estimators(entries: Iterable[Entry]) -> dict[str, str]:
    """Left out are the rows that are always plain, and marked so: those that see bits, or are of format 1."""
    return {
        entry.label: PLAIN
        if run["long_run"]["objective_s"] == run["scores"].get("objective_s")
        else SHARPENED
        for entry in entries
        if entry.is_scored and not (entry.source or "").endswith(FORMAT_1_MARK)
        if not (run := entry.runs[0])["observe_bits"]
    }
