"""`ofdma trace`: what is understood of a file, and the settings that would replay it."""

import json
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ofdma_bench.inputs.parsing import as_text
from ofdma_bench.reporting.plot_style import saved
from ofdma_bench.reporting.plots import trace_figure
from ofdma_bench.reporting.terminal import print_table
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import (
    CHANNELS,
    TRAFFIC,
    listing,
    output_folder,
    pieces,
    power_gains,
    suggest,
    write_atomically,
)

_MOST_BINS = 100  # of the plot of rates
_MOST_NAMES = 30  # of columns or users, to fit on a screen


class Inspection(NamedTuple):
    kind: str
    contents: list[str]
    users: pd.DataFrame  # a row for each user in the file
    duration_s: float
    missing: int
    warnings: list[str]
    curves: list[tuple[np.ndarray, np.ndarray]]  # for each user: times, and gains in dB or rates in Mbit/s
    fields: dict[str, Any]  # of a scenario that replays it
    guesses: dict[str, str]


def inspect_trace(file: str | os.PathLike[str], kind: str | None, stated: dict[str, Any]) -> Inspection:
    path = Path(file).expanduser().absolute()
    if not path.is_file():
        raise UsageError(f"There is no file {path}.")
    try:
        suggestion = suggest(path, kind, stated)
    except UsageError as error:
        raise UsageError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    settings = {"model": "trace", "path": str(path)} | suggestion.settings
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            inspection = (_of_channel if suggestion.kind == "channel" else _of_traffic)(settings)
        except UsageError as error:
            tried = ", ".join(f"{name}={as_text(value)}" for name, value in suggestion.settings.items())
            raise UsageError(
                f"{error}\nIt was read as {suggestion.kind}, with {tried}. Correct those with --set."
            ) from None
    texts = list(dict.fromkeys(str(warning.message).removeprefix(f"{path}: ") for warning in caught))
    return inspection._replace(contents=suggestion.contents, warnings=texts, guesses=suggestion.guesses)


def _of_channel(settings: dict[str, Any]) -> Inspection:
    trace: Any = CHANNELS["trace"](**settings)
    fields: dict[str, Any] = {"link": "cqi-1"} if trace.units == "cqi" else {}
    (content,) = trace.contents(Scenario(**fields), refresh=True)
    curves = []
    for series in content.series:
        gains = np.concatenate(
            [power_gains(piece, content.units, 1)[..., 0] for _, piece in pieces(series.values)]
        )
        times_s = np.arange(len(gains)) * trace.sample_period_s if series.times_s is None else series.times_s
        curves += [(times_s, own) for own in gains.T]
    duration_s = content.duration_s or max(len(times_s) for times_s, _ in curves) * trace.sample_period_s
    held_s = [None if trace.sample_period_s else np.diff(times_s, append=duration_s) for times_s, _ in curves]
    users = {
        "user": content.ids if len(content.ids) > 1 else range(content.users),
        "samples": [len(gains) for _, gains in curves],
        "values a sample": content.columns,
        "mean gain dB": [
            _db(np.average(gains, weights=held)) for (_, gains), held in zip(curves, held_s, strict=True)
        ],
    }
    fields |= {"users": content.users} if content.users > 1 else {}
    fields |= {"subbands": content.columns} if 1 < content.columns < Scenario().subbands else {}
    fields |= ({} if trace.normalise else {"snr_db": 0}) | {"channel": settings}
    Scenario(**fields)
    curves = [(np.append(times_s, duration_s), _db(np.append(gains, gains[-1]))) for times_s, gains in curves]
    return Inspection("channel", [], pd.DataFrame(users), duration_s, content.missing, [], curves, fields, {})


def _db(gains: Any) -> Any:
    return 10 * np.log10(np.where(gains > 0, gains, np.nan))


def _of_traffic(settings: dict[str, Any]) -> Inspection:
    trace: Any = TRAFFIC["trace"](**settings)
    content = trace.recordings(0, refresh=True)
    duration_s, counts = content.users[0].length_s, np.array([len(one.bits) for one in content.users])
    users = {
        "user": content.ids if len(content.ids) > 1 else [0],
        "packets": counts,
        "packets a second": counts / duration_s,
        "mean bits": [one.mean_bits if len(one.bits) else np.nan for one in content.users],
        "Mbit/s": [one.bits.sum() / duration_s / 1e6 for one in content.users],
    }
    edges_s = np.linspace(0, duration_s, min(counts.sum(), _MOST_BINS) + 1)
    binned = [
        np.histogram(one.times_s, edges_s, weights=one.bits)[0] / edges_s[1] / 1e6 for one in content.users
    ]
    fields: dict[str, Any] = ({"users": len(counts)} if len(counts) > 1 else {}) | {"traffic": settings}
    Scenario(**fields)
    curves = [(edges_s, np.append(rates, rates[-1])) for rates in binned]
    return Inspection("traffic", [], pd.DataFrame(users), duration_s, content.missing, [], curves, fields, {})


def scenario_block(inspection: Inspection) -> str:
    """TOML, to be pasted into a scenario file."""
    fields, kind = dict(inspection.fields), inspection.kind
    settings, reasons = (
        fields.pop(kind),
        {"snr_db": "so that a value is the SNR", "link": "guessed: or cqi-2"},
    )
    reasons |= {name: f"guessed: {reason}" for name, reason in inspection.guesses.items()}

    def lines(values: dict[str, Any]) -> list[str]:
        comments = {name: "  # " + " ".join(reasons[name].split()) for name in values if name in reasons}
        return [f"{name} = {_toml(value)}{comments.get(name, '')}" for name, value in values.items()]

    return "\n".join([*lines(fields), *[""] * bool(fields), f"[{kind}]", *lines(settings)])


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(name)} = {_toml(one)}" for name, one in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def print_inspection(inspection: Inspection, out: Path) -> None:
    """Also writes the plot into the folder `out`."""
    kind, users, path = inspection.kind, inspection.users, Path(inspection.fields[inspection.kind]["path"])
    print(f"{path.name} is read as {'gains' if kind == 'channel' else 'packets'}; --kind says otherwise.")
    print(f"holds:    {listing(inspection.contents, most=_MOST_NAMES)}")
    print(f"users:    {len(users) if len(users) > 1 else 'one recording, which every user replays'}")
    print(f"duration: {inspection.duration_s:,.6g} s")
    print(f"missing:  {inspection.missing:,} values")
    shown = users.head(_MOST_NAMES).itertuples(index=False)
    rows = [[str(user), *(f"{one:,.7g}" for one in map(_rounded, row))] for user, *row in shown]
    print_table("", list(users.columns), rows + [["…"]] * (len(users) > _MOST_NAMES), text_columns=1)
    for warning in inspection.warnings:
        print(f"Warning: {warning}")
    label = "mean gain over the band (dB)" if kind == "channel" else "offered Mbit/s"
    figure = trace_figure(
        path.name, label, dict(zip(map(str, users["user"]), inspection.curves, strict=True))
    )
    write_atomically(plot := output_folder(out) / f"{path.name}.png", saved(figure))
    print(f"Plot: {plot}\n\n# Paste this into a scenario file. Check each guess, and correct it with --set.")
    print(scenario_block(inspection))


def _rounded(value: float) -> float:
    return round(value, 2) + 0 if abs(value) >= 1 else float(f"{value:.3g}")
