"""Checking a reading against the whole file: load it as a scenario would, and cure what that warns of."""

import os
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

from ofdma_bench.commands.trace.clocks import complete_clock
from ofdma_bench.commands.trace.gains import as_range
from ofdma_bench.commands.trace.guessing import guess
from ofdma_bench.commands.trace.reading import Reading
from ofdma_bench.commands.trace.replay import Replay, replay_channel, replay_traffic
from ofdma_bench.commands.trace.spelling import as_pairs, other_readings
from ofdma_bench.commands.trace.time_units import doubt_time_unit, other_time_units
from ofdma_env import Scenario, UsageError
from ofdma_env.support.files import user_path
from ofdma_env.traces.contents import TraceWarning
from ofdma_env.traces.notices import Doubt, NoReading
from ofdma_env.traces.survey import TableSurvey

_MOST_CURES = 8  # each reads the file again
_MOST_MARKS = 3  # for missing; more kinds of stray field suggest a wrong column


class Inspection(NamedTuple):
    reading: Reading
    contents: list[str]
    replay: Replay
    warnings: list[str]


def inspect_trace(file: str | os.PathLike[str], kind: str | None, stated: dict[str, Any]) -> Inspection:
    path = user_path("FILE", file).absolute()
    if not path.is_file():
        raise UsageError(f"There is no file {path}.")
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", TraceWarning)  # the replay has them as data
        try:
            reading, contents, table = guess(path, kind, stated)
        except UsageError as error:
            raise UsageError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
        try:
            reading, replay, texts = _cured(*_replayed(reading), table)
            fields: dict[str, Any] = replay.fields | {replay.kind: reading.block}
            Scenario(**fields)
        except UsageError as error:
            tried = (
                f"It was read as {reading.kind}, with {as_pairs(reading.settings)}. Correct those with --set."
            )
            raise UsageError("\n".join([str(error), tried, *other_readings(reading.others)])) from None
    listed = [one.settings for one in reading.others]
    reading.others += [one for one in other_time_units(reading, replay) if one.settings not in listed]
    texts += dict.fromkeys(str(warning.message) for warning in caught)
    return Inspection(reading, contents, replay, texts)


def _replayed(reading: Reading) -> tuple[Reading, Replay]:
    """A stray word or an impossible number among the values is taken for a mark of no reading."""
    try:
        return reading, (replay_channel if reading.kind == "channel" else replay_traffic)(reading.block)
    except NoReading as error:
        marks = reading.trace.missing
        if error.mark is None or error.mark in marks or len(marks) >= _MOST_MARKS:
            raise
        doubt = Doubt("no reading can be this", "", ({"missing": [*marks, error.mark]},))
        if (cured := reading.cured(doubt)) is None:
            raise
        try:
            return _replayed(replace(cured, others=reading.others))  # without the mark it does not load
        except UsageError:
            raise error from None


def _cured(reading: Reading, replay: Replay, table: TableSurvey | None) -> tuple[Reading, Replay, list[str]]:
    """Also gives the warnings: those that were cured, and those that remain."""
    tried: list[dict[str, Any]] = []
    texts = []
    while len(tried) < _MOST_CURES:
        notices = (*replay.notices, doubt_time_unit(reading, replay))
        curable = [one for one in notices if isinstance(one, Doubt) and one.cures]
        doubt = next((one for one in curable if one.cures[0] not in tried), None)
        if doubt is None:
            break
        tried.append(doubt.cures[0])
        cures = tuple(map(_with_range, doubt.cures))
        if (cured := reading.cured(doubt._replace(cures=cures))) is None:
            continue
        try:
            if table is not None:
                complete_clock(cured, table)
            reading, replay = _replayed(cured)
        except UsageError:
            continue  # the cure does not fit the file, so its warning remains
        texts.append(f"{doubt.sign}. So the block has {as_pairs(cures[0])}.")
    remaining = filter(None, (*replay.notices, doubt_time_unit(reading, replay)))
    return reading, replay, [*texts, *map(str, remaining)]


def _with_range(cure: dict[str, Any]) -> dict[str, Any]:
    return cure | ({"columns": as_range(cure["columns"]) or cure["columns"]} if "columns" in cure else {})
