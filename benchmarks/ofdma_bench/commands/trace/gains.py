"""Which columns hold the gains, and in which units."""

import re
from collections import defaultdict

import numpy as np

from ofdma_bench.commands.trace.reading import Option, Reading
from ofdma_env import UsageError
from ofdma_env.traces.patterns import is_too_short_for_time, look_linear
from ofdma_env.traces.survey import SurveyedColumn, TableSurvey

_BY_PREFERENCE = ({"csi"}, {"sinr", "snr"}, {"cqi"}, {"gain"}, {"rsrp"}, {"rssi"}, {"db", "dbm"})
_UPLINK = {"ul", "uplink", "pusch", "pucch"}
_LEAST_DB, _MOST_DB = 2, 100  # of a usual reading that is never negative

Columns = list[SurveyedColumn]


def choose_gains(reading: Reading, table: TableSurvey, values: Columns) -> None:
    if not reading.columns:
        if not values:
            raise UsageError("no column holds numbers that could be gains.")
        reading.choose(
            *(Option({"columns": _spelled(columns)}, reason) for columns, reason in _ranked(values))
        )
    chosen = [table.columns[position] for position in table.positions(reading.columns)]
    if len(chosen) > 1 and not reading.has("user_column", "subband_column"):
        reading.choose(*_axes(chosen, table.rows, has_clock=reading.has("time_column")))
    choose_units(reading, chosen)


def _ranked(values: Columns) -> list[tuple[Columns, str]]:
    """Columns whose names differ only in their numbers go together."""
    by_name = defaultdict(list)
    for column in values:
        by_name[re.sub(r"\d+", "", column.label)].append(column)
    families = list(by_name.values())
    named = [family for family in families if _preference(family[0]) < len(_BY_PREFERENCE)]
    if len(families) <= 1:
        return [(values, "every other column of numbers" * (len(values) > 1))]
    if not named:
        return [(values, "every other column of numbers"), *((one, "it holds numbers") for one in families)]
    named.sort(key=lambda one: (bool(_flaw(one)), _preference(one[0]), len(one[0].label)))
    ranked = [(family, ", but ".join(filter(None, ["by name", _flaw(family)]))) for family in named]
    alike = [one for one in values if _preference(one) == _preference(named[0][0]) and not _flaw([one])]
    return ranked + [(alike, "they are named alike")] * (len(alike) > len(named[0]))


def _preference(column: SurveyedColumn) -> int:
    words = set() if column.role == "size" else set(column.words)
    return next((rank for rank, names in enumerate(_BY_PREFERENCE) if names & words), len(_BY_PREFERENCE))


def _flaw(columns: Columns) -> str:
    values = _values(columns)
    if values.size and np.mean(np.isnan(values) | (values == 0)) > 1 / 2:
        return "it is mostly 0 or missing"
    return "it is the uplink's" * bool(_UPLINK & set(columns[0].words))


def _values(columns: Columns) -> np.ndarray:
    """The first million of each: an array may be larger than the memory."""
    numbers = [one.values for one in columns if one.values is not None and one.values.dtype.kind in "fiuc"]
    return np.concatenate([np.empty(0), *(values.flat[: 2**20] for values in numbers)])


def _spelled(columns: Columns) -> int | str | list[int | str]:
    names = [column.name for column in columns]
    return names[0] if len(names) == 1 else as_range([column.position for column in columns]) or names


def as_range(positions: list[int]) -> str | None:
    is_range = len(positions) > 1 and positions == list(range(positions[0], positions[-1] + 1))
    return f"{positions[0]}:{positions[-1] + 1}" if is_range else None


def _axes(columns: Columns, rows: int, has_clock: bool) -> list[Option]:
    reasons = {"time,subband": "each column is a subband", "time,user": "each column is a user"}
    if all(one.role == "one user" or (one.label.isdigit() and one.label != "0") for one in columns):
        reasons = dict(reversed(reasons.items()))
    elif (
        not has_clock and not any(one.label for one in columns) and is_too_short_for_time(rows, len(columns))
    ):
        reasons = {"subband,time": "it is far wider than long", "user,time": "each row is a user"} | reasons
    return [Option({"axes": axes}, reason) for axes, reason in reasons.items()]


def choose_units(reading: Reading, columns: Columns) -> None:
    reading.choose(*(Option({"units": units}, reason) for units, reason in _units(columns).items()))
    if not {"snr", "sinr", "cqi"} & set(columns[0].words) and reading.settings.get("units") != "cqi":
        reading.choose(
            Option({"normalise": True}, "the values are not named as SNRs, so snr_db sets their mean")
        )


def _units(columns: Columns) -> dict[str, str]:
    """Those that the values allow, the likeliest first, with their reasons."""
    first, values = columns[0], _values(columns)
    known = values[~np.isnan(values)]
    if np.iscomplexobj(values):
        return {"linear": ""}
    if {"cqi", "db", "dbm"} & set(first.words):
        return {"cqi" if "cqi" in first.words else "db": ""}
    if not known.size or (known < 0).any():
        return {"db": "some values are negative" if known.size else "it is the usual unit"}
    ratios = {"linear": "they may be powers or ratios"}
    ratios |= (
        {} if first.role == "gain" and "gain" not in first.words else {"amplitude": "they may be amplitudes"}
    )
    if look_linear(first.label, values) or np.median(known) >= _MOST_DB:
        return ratios | {"linear": "the values are too small or too large for decibels"}
    if first.role == "gain" or np.median(known) > _LEAST_DB:
        return {"db": "the values have the size of decibels"} | ratios
    return ratios | {"db": "they may be decibels near 0"}
