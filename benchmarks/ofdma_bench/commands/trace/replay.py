"""What a scenario would replay with some settings, summed up for each user."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ofdma_env import Scenario
from ofdma_env.engine import CHANNELS, TRAFFIC
from ofdma_env.traces.notices import Doubt

_MOST_BINS = 100  # of the plot of rates


class Replay(NamedTuple):
    kind: str
    fields: dict[str, Any]  # of the scenario, beside the trace
    users: pd.DataFrame  # a row for each user in the file
    curves: list[tuple[np.ndarray, np.ndarray]]  # for each user: times, and gains in dB or rates in Mbit/s
    duration_s: float
    gap_s: float  # usual between samples, or mean between packets
    bits_a_second: float
    missing: int
    notices: list[Doubt | str]


def replay_channel(settings: dict[str, Any]) -> Replay:
    trace: Any = CHANNELS["trace"](**settings)
    fields: dict[str, Any] = {"link": "cqi-1"} if trace.units == "cqi" else {}
    content = trace.contents(Scenario(**fields), refresh=True)[0]
    curves = []
    for series in content.series:
        gains = content.wideband_gains(series)
        times_s = np.arange(len(gains)) * trace.sample_period_s if series.times_s is None else series.times_s
        curves += [(times_s, own) for own in gains.T]
    longest_s = max((times_s for times_s, _ in curves), key=len)
    duration_s = content.duration_s or len(longest_s) * trace.sample_period_s
    gap_s = float(np.median(np.diff(np.unique([*longest_s, duration_s])) if duration_s > longest_s[0] else 0))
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
    fields |= {} if trace.normalise else {"snr_db": 0}
    curves = [(np.append(times_s, duration_s), _db(np.append(gains, gains[-1]))) for times_s, gains in curves]
    return Replay(
        "channel", fields, pd.DataFrame(users), curves, duration_s, gap_s, 0, content.missing, content.notices
    )


def _db(gains: Any) -> Any:
    return 10 * np.log10(np.where(gains > 0, gains, np.nan))


def replay_traffic(settings: dict[str, Any]) -> Replay:
    trace: Any = TRAFFIC["trace"](**settings)
    content = trace.recordings(0, refresh=True)
    duration_s, counts = content.users[0].length_s, np.array([len(one.bits) for one in content.users])
    rates = np.array([one.bits.sum() / duration_s for one in content.users])
    users = {
        "user": content.ids if len(content.ids) > 1 else [0],
        "packets": counts,
        "packets a second": counts / duration_s,
        "mean bits": [one.mean_bits if len(one.bits) else np.nan for one in content.users],
        "Mbit/s": rates / 1e6,
    }
    edges_s = np.linspace(0, duration_s, min(counts.sum(), _MOST_BINS) + 1)
    binned = [
        np.histogram(one.times_s, edges_s, weights=one.bits)[0] / edges_s[1] / 1e6 for one in content.users
    ]
    curves = [(edges_s, np.append(own, own[-1])) for own in binned]
    fields, gap_s = {"users": len(counts)} if len(counts) > 1 else {}, duration_s / counts.sum()
    return Replay(
        "traffic",
        fields,
        pd.DataFrame(users),
        curves,
        duration_s,
        gap_s,
        rates.sum(),
        content.missing,
        content.notices,
    )
