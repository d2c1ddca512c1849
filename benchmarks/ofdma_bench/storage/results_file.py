"""`results.json`: the table, and every seed's run behind it, so that later comparisons can join it."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import pydantic
from pydantic import BaseModel, Field

from ofdma_agents.registry import AGENTS
from ofdma_bench.inputs.agent_specs import YOURS
from ofdma_bench.protocol.boards import Board, Entry
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_bench.protocol.table import SCORES
from ofdma_bench.storage.identity import ScenarioIdentity
from ofdma_bench.storage.store import FORMAT_VERSION, read_record
from ofdma_env import UsageError
from ofdma_env.support.text_files import read_text

NAME = "results.json"
FORMAT_1_MARK = ", format 1"  # ends the source of a row that the older protocol scored
_MAX_BYTES = 2**30


class _LongRun(BaseModel):
    objective_s: float
    power_ratio: float


class _Run(BaseModel):
    scores: dict[str, float | None]
    long_run: _LongRun
    power_elasticity: float | None
    power_scale: float
    observe_bits: bool
    is_central: bool = False
    observe_gains: bool = False
    knows_queue_model: bool = False
    trained_slots: int
    budget_slots: int | None = None
    users: dict[str, list[float | None]]
    delay_tail: list[int]
    curve: list[tuple[float, float | None, float | None]]

    @pydantic.field_validator("scores")
    @classmethod
    def _has_its_power(cls, scores: dict[str, float | None]) -> dict[str, float | None]:
        if scores.get("power_ratio") is None:
            raise ValueError("power_ratio is missing")
        return scores


class _Failure(BaseModel):
    error: str


class _Agent(BaseModel):
    label: str
    kind: str
    source: str | None = None
    runs: list[_Run | _Failure] = []
    row: dict[str, Any] | None = None


class StoredBoard(BaseModel):
    scenario: dict[str, Any] | None
    traces: dict[str, str]
    slots: Annotated[int, Field(ge=1)]
    agents: list[_Agent]
    bounds_s: list[Annotated[float, Field(gt=0, allow_inf_nan=False)]] = []

    @property
    def identity(self) -> ScenarioIdentity:
        return ScenarioIdentity(self.scenario, dict(self.traces))

    def entries(self) -> list[Entry]:
        return [Entry(**agent.model_dump()) for agent in self.agents]


class StoredResults(BaseModel):
    format_version: int
    scenario_name: str = "a scenario"
    seeds: Annotated[int, Field(ge=1)]
    seed: Annotated[int, Field(ge=0)]
    boards: list[StoredBoard]


def without_nan(value: Any) -> Any:
    """JSON has no NaN, so what is missing becomes null."""
    if isinstance(value, dict):
        return {str(name): without_nan(one) for name, one in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(one) for one in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return without_nan(table.to_dict("records"))


def results_json(table: pd.DataFrame, boards: list[Board]) -> str:
    stored = []
    for board in boards:
        fields, traces = ScenarioIdentity.of(board.scenario)
        about = {"scenario": fields, "traces": traces, "slots": board.slots, "bounds_s": board.bounds_s}
        agents = [vars(entry) for entry in board.entries]
        stored.append(StoredBoard.model_validate(about | {"agents": agents}).model_dump())
    document = {"format_version": FORMAT_VERSION, **table.attrs, "rows": json_rows(table), "boards": stored}
    return json.dumps(without_nan(document), default=repr) + "\n"


def read_results(path: Path) -> StoredResults:
    text = read_text(path, _MAX_BYTES)
    try:
        document = json.loads(text)
        version = document["format_version"]
        if version in (1, FORMAT_VERSION):
            boards = _boards_of_version_1(document, path.parent) if version == 1 else document["boards"]
            results = StoredResults.model_validate(document | {"boards": boards})
            _check_lengths(results)
            return results
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        raise _damaged(path, f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise _damaged(path, f"{error} is missing" if isinstance(error, KeyError) else str(error)) from None
    raise UsageError(
        f"{path} has format version {version!r}; this release reads 1 to {FORMAT_VERSION}. Upgrade ofdma-env."
    )


def _check_lengths(results: StoredResults) -> None:
    if any(len(board.bounds_s) not in (0, results.seeds) for board in results.boards):
        raise ValueError(f"bounds_s does not have one for each of {results.seeds} seeds")
    for entry in (entry for board in results.boards for entry in board.entries()):
        if entry.error is None and entry.row is None and len(entry.runs) != results.seeds:
            raise ValueError(f"{entry.label} has {len(entry.runs)} runs for {results.seeds} seeds")


def _damaged(path: Path, cause: str) -> UsageError:
    return UsageError(f"{path} is not a whole results file: {cause}. Run its comparison again.")


def _boards_of_version_1(document: dict[str, Any], folder: Path) -> list[dict[str, Any]]:
    """That format has means alone. Each row's runs are those in `runs/` whose mean it shows."""
    seeds = [seed_for(Purpose.EVALUATION, document["seed"], index) for index in range(document["seeds"])]
    groups: dict[str, dict[int, Any]] = {}
    for record in filter(None, map(read_record, sorted(folder.glob("runs/*.json")))):
        key = json.dumps(record["settings"] | {"seeds": None}, sort_keys=True)
        groups.setdefault(key, {})[record["settings"]["seeds"]["evaluation"]] = record
    whole = [[group[seed] for seed in seeds] for group in groups.values() if set(seeds) <= set(group)]
    boards: dict[str, dict[str, Any]] = {}
    for row in document["rows"]:
        point = {field: row[field] for field in document["swept"]}
        fields = document["scenario"] and document["scenario"] | point
        board = {"scenario": fields, "traces": {}, "slots": document["slots"][0], "agents": []}
        board = boards.setdefault(json.dumps(point), board)
        name = row["agent"].partition("(")[0]
        agent = {"label": row["agent"], "kind": AGENTS[name].kind if name in AGENTS else YOURS}
        if records := next((records for records in whole if _shows_mean(row, records)), None):
            board |= {key: records[0]["settings"][key] for key in ("scenario", "traces", "slots")}
            agent["runs"] = [_run_of_version_1(record["result"]) for record in records]
        else:
            kept = {
                key: row[key]
                for key in row
                if key.removesuffix("_ci") in (*SCORES, "trained_slots", "decision_us")
            }
            status = row["status"] if row["backlog"] is None else "its runs/ files are missing"
            agent["row"] = kept | {"status": status, "behind_best": None, "behind_best_ci": None}
        board["agents"].append(agent)
    return list(boards.values())


def _shows_mean(row: dict[str, Any], records: list[dict[str, Any]]) -> bool:
    return row["backlog"] is not None and all(
        math.isclose(
            np.mean([record["result"]["scores"][name] for record in records]), row[name], rel_tol=1e-12
        )
        for name in ("backlog", "power_ratio")
    )


def _run_of_version_1(result: dict[str, Any]) -> dict[str, Any]:
    """No slope was measured, so only the solver's price corrects its cost."""
    unknown = {"power_elasticity": 0.0, "observe_bits": False, "users": {}, "delay_tail": []}
    return result | unknown | {"long_run": result["scores"]}
