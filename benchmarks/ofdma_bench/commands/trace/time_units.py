"""The unit of a clock: guessed from its readings, and checked against the replay that it gives."""

import math

import numpy as np

from ofdma_bench.commands.trace.reading import Option, Reading
from ofdma_bench.commands.trace.replay import Replay
from ofdma_env.traces.clocks import SECONDS
from ofdma_env.traces.notices import Doubt
from ofdma_env.traces.survey import SurveyedColumn

_KNOWN_CLOCKS = {"local_timestamp": "us"}  # an ESP32's
_RECENT_S = 1.1e9, 2.2e9  # since 1970: the years 2005 to 2040
_SINCE_1970 = "in this unit the times are recent dates"
_USUAL_GAPS_S = {
    "channel": (1e-5, 5),
    "traffic": (1e-6, 1),
}  # between samples, and on average between packets
_LONGEST_S = {"channel": 30 * 86_400, "traffic": 86_400}
_SHORTEST_S = {"channel": 0, "traffic": 0.005}  # a packet trace must outlast a slot
_MOST_BITS_A_SECOND = 1e10


def choose_time_unit(reading: Reading, clock: SurveyedColumn) -> None:
    if unit := clock.time_unit or _KNOWN_CLOCKS.get(clock.label):
        return reading.choose(Option({"time_unit": unit}))
    readings = np.empty(0) if clock.values is None else clock.values[np.isfinite(clock.values)].real
    for unit, unit_s in SECONDS.items():
        if readings.size and _RECENT_S[0] < np.median(readings) * unit_s < _RECENT_S[1]:
            return reading.choose(Option({"time_unit": unit}, _SINCE_1970))
    # Packets come milliseconds apart, and a channel is seldom read less often than every ten seconds.
    steps = np.diff(np.unique(readings))
    is_fine = reading.kind == "traffic" or clock.role == "counter" or (steps.size and np.median(steps) >= 10)
    unit = "ms" if is_fine and (readings % 1 == 0).all() else "s"
    reading.choose(Option({"time_unit": unit}, "from the size of the steps"))


def other_time_units(reading: Reading, replay: Replay) -> list[Option]:
    """Those that give a replay which could be real, the nearest first."""
    if reading.guesses.get("time_unit", _SINCE_1970) == _SINCE_1970:
        return []
    scales = {unit: unit_s / SECONDS[reading.settings["time_unit"]] for unit, unit_s in SECONDS.items()}
    return [
        Option({"time_unit": unit}, f"it would last {replay.duration_s * scales[unit]:,.6g} s")
        for unit in sorted(scales, key=lambda unit: abs(math.log(scales[unit])))[1:]
        if _could_be_real(replay, scales[unit])
    ]


def doubt_time_unit(reading: Reading, replay: Replay) -> Doubt | None:
    if "time_unit" not in reading.guesses or _could_be_real(replay, 1):
        return None
    what = "samples" if replay.kind == "channel" else f"{replay.bits_a_second / 1e6:,.3g} Mbit/s in packets"
    sign = (
        f"with time_unit={reading.settings['time_unit']} it lasts {replay.duration_s:,.6g} s, "
        f"with {what} {replay.gap_s:,.3g} s apart, which is unlikely"
    )
    return Doubt(
        sign, "Check time_unit", tuple(one.settings for one in other_time_units(reading, replay)[:1])
    )


def _could_be_real(replay: Replay, scale: float) -> bool:
    least_s, most_s = _USUAL_GAPS_S[replay.kind]
    return (
        least_s <= replay.gap_s * scale <= most_s
        and _SHORTEST_S[replay.kind] <= replay.duration_s * scale <= _LONGEST_S[replay.kind]
        and replay.bits_a_second / scale <= _MOST_BITS_A_SECOND
    )
