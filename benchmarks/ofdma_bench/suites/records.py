"""`suite.json`: a record of each run at each checkpoint. All tables and plots are made from those."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import pydantic
from pydantic import BaseModel, Field

from ofdma_bench.suites.definitions import Suite
from ofdma_env import UsageError
from ofdma_env.support.text_files import read_text

NAME, FORMAT_VERSION = "suite.json", 1
_MAX_BYTES = 2**28
_Count = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
_Amount = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]


class Record(NamedTuple):
    """A run that has no cost has a score of 0, and its `status` says why."""

    task: str
    seed: _Count
    checkpoint: _Count  # 0 where nothing was trained
    score: _Amount
    status: str
    cost_s: _Amount | None = None
    drop_rate: _Amount | None = None
    power_ratio: _Amount | None = None
    trained_slots: _Count = 0


class Scorecard(BaseModel):
    """One row's records."""

    label: str
    kind: str
    marks: list[str]  # the keys of `MARKS` that hold on any task
    versions: dict[str, str]  # of the code that ran it
    source: str = ""  # where it was stored, unless it has just been run
    records: list[Record]

    @property
    def seeds(self) -> int:
        return 1 + max(record.seed for record in self.records)

    def cut_to(self, tasks: list[str], seeds: int) -> "Scorecard":
        kept = [record for record in self.records if record.task in tasks and record.seed < seeds]
        return self.model_copy(update={"records": kept})


class SuiteResults(BaseModel):
    format_version: int = FORMAT_VERSION
    suite: str
    seeds_for: Literal["scoring", "tuning"]
    tasks: Annotated[list[str], Field(min_length=1)]
    scorecards: list[Scorecard]

    def to_json(self) -> str:
        return self.model_dump_json().replace('],["', '],\n["') + "\n"  # a line for each record


def read_suite_results(path: Path, suite: Suite) -> SuiteResults:
    text, name = read_text(path, _MAX_BYTES), "each published row" if path == suite.published_path else path
    try:
        document: Any = json.loads(text)
        if (version := document["format_version"]) != FORMAT_VERSION:
            raise UsageError(
                f"{path} has format version {version!r}, and this release reads {FORMAT_VERSION}. "
                "Upgrade ofdma-env."
            )
        results = SuiteResults.model_validate(document)
        if results.suite != suite.name:
            raise UsageError(f"against: {path} holds the suite {results.suite!r}, not {suite.name!r}.")
        if results.seeds_for != suite.use:
            raise UsageError(
                f"against: {name} ran on the seeds for {results.seeds_for}, not for {suite.use}. "
                "To compare on these seeds, add a built-in agent such as log-rule to your agents."
            )
        for card in results.scorecards:
            _check_whole(card, results.tasks, suite)
        return results
    except UsageError:
        raise
    except pydantic.ValidationError as error:
        cause = f"{'.'.join(map(str, error.errors()[0]['loc']))}: {error.errors()[0]['msg']}"
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    raise UsageError(f"{path} is not a whole file of a suite's results: {cause}. Run that suite again.")


def _check_whole(card: Scorecard, tasks: list[str], suite: Suite) -> None:
    found: dict[tuple[str, int], tuple[int, ...]] = {}
    for record in card.records:
        found[record.task, record.seed] = (*found.get((record.task, record.seed), ()), record.checkpoint)
    is_whole = len(found) > 0 and card.seeds <= suite.seeds
    if not is_whole or Counter(task for task, _ in found) != Counter(tasks * card.seeds):
        raise ValueError(f"{card.label} does not have a run for each task and seed")
    if not set(found.values()) <= {(0,), suite.checkpoints}:
        raise ValueError(f"{card.label} does not have a record for each checkpoint")
