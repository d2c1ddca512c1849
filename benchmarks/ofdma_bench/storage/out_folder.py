"""A comparison's own folder, which other commands may write while its runs go on.

It gathers rows if it is named in `against` too. Otherwise its table is replaced.
"""

import contextlib
import warnings

from ofdma_bench.protocol.boards import Board
from ofdma_bench.storage.against import (
    PUBLISHED,
    Place,
    Stored,
    agreed,
    agreed_seeds,
    find_stored,
    results_path,
)
from ofdma_bench.storage.identity import ScenarioIdentity
from ofdma_bench.storage.results_file import NAME, read_results
from ofdma_env import UsageError
from ofdma_env.support.files import file_digest, user_path


class OutFolder:
    def __init__(self, out: Place) -> None:
        self.path = user_path("out", out)
        self._results = (self.path / NAME).resolve()
        self._first_digest = file_digest(str(self._results))

    def filled(self, places: list[Place]) -> list[Place]:
        """Without this folder while it has no rows, since gathering may begin in an empty one."""
        return [place for place in places if not self._is(place) or self._results.exists()]

    def check_nothing_is_lost(self, stored: list[Stored], seeds: int) -> None:
        """Where it gathers rows, all that it holds must be written back."""
        own = [one for one in stored if one.path.resolve() == self._results]
        if any(seeds < one.results.seeds or len(own) < len(one.results.boards) for one in own):
            raise UsageError(
                f"out: {self.path} would lose stored seeds or points of its sweep. Name a new one."
            )

    def up_to_date(
        self, places: list[Place], stored: list[list[Stored]], boards: list[Board], seed: int, seeds: int
    ) -> list[list[Stored]]:
        """`stored`, with the rows that the folder has gathered since. Call it while the folder is held."""
        own = [place for place in self.filled(places) if self._is(place)]
        if not own or not self._has_changed():
            return stored
        try:
            latest = find_stored(own[:1], [board.scenario for board in boards])
            for board, found in zip(boards, latest, strict=True):
                agreed("slots", board.slots, [(one.name, one.board.slots) for one in found], 0)
                agreed("seed", seed, [(one.name, one.results.seed) for one in found], 0)
                agreed_seeds(seeds, found, 0)
            self.check_nothing_is_lost([one for found in latest for one in found], seeds)
        except UsageError as error:
            raise UsageError(
                f"Another command has written {self.path} meanwhile, and its rows do not go with these. "
                f"This command's runs are kept in runs/ there. {error}"
            ) from None
        return [
            [*new, *(one for one in old if one.path.resolve() != self._results)]
            for old, new in zip(stored, latest, strict=True)
        ]

    def warn_of_rows_replaced(self, boards: list[Board]) -> None:
        """The user meant to replace an earlier table, but hardly one that came after the command began."""
        if not self._has_changed():
            return
        with contextlib.suppress(UsageError):  # a damaged file has no rows to lose
            ours = [(ScenarioIdentity.of(board.scenario), board.entries) for board in boards]
            lost = {
                agent.label: None
                for theirs in read_results(self._results).boards
                for agent in theirs.agents
                if not any(
                    agent.label in [entry.label for entry in entries]
                    and not identity.difference(theirs.identity)
                    for identity, entries in ours
                )
            }
            if lost:
                warnings.warn(
                    f"This table replaces one that another command wrote in {self.path} meanwhile, with rows "
                    f"of {', '.join(lost)}. Their runs stay in runs/. To gather all rows, give every command "
                    f"--against {self.path}, or else its own --out.",
                    stacklevel=1,
                )

    def _is(self, place: Place) -> bool:
        return place != PUBLISHED and results_path(place).resolve() == self._results

    def _has_changed(self) -> bool:
        return file_digest(str(self._results)) != self._first_digest
