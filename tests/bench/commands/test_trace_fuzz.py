"""Damaged tables and odd settings give a result or a `UsageError`, and never another exception."""

import contextlib
import functools
import random
import re
import tomllib

import pytest
from helpers import INPUTS

from ofdma_bench.commands.trace.inspection import inspect_trace
from ofdma_bench.commands.trace.report import scenario_block
from ofdma_env import Scenario, UsageError

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
TABLES = [path for path in sorted(INPUTS.iterdir()) if path.suffix not in (".json", ".toml")]
PIECES = [
    *',;|\t "\n#%[]-.:0é\x7f\x85\xa0\u0301²٣',
    *(
        "",
        "\r",
        "nan",
        "inf",
        "-inf",
        "1e308",
        "-1e308",
        "1e-320",
        "9" * 30,
        "1,5",
        "1.234",
        "1+2i",
        "[1 2]",
        "[]",
    ),
    *(
        "ERR",
        "Total",
        "time",
        "ue",
        "rb",
        "dir",
        "snr",
        "size",
        "gap",
        "CSI_DATA",
        "1:3",
        "sNaN",
        "1e999999999",
    ),
    *("12:30:00", "25:61:00", "2024-01-05", "2024-13-45 10:00", "01/02/2024 10:00", "9999-12-31 00:00"),
]
CHOICES = {
    "delimiter": [",", ";", "\t", " ", "|"],
    "decimal": [".", ","],
    "header": [True, False],
    "encoding": ["cp1251", "utf-16", "shift_jis", "hex"],
    "missing": [0, "ERR", [-1, ""], float("nan")],
    "time_unit": ["s", "ns"],
}
OF_CHANNELS = {
    "units": ["db", "linear", "amplitude", "cqi"],
    "axes": ["time", "time,user", "subband,time", "time,_"],
}


def damaged(rng, sample):
    """A sample's first rows, with some fields, columns or rows changed."""
    text = sample.read_bytes().decode("cp1252")
    rows = [re.split(r"([,;\t ])", line) for line in text.splitlines()[: rng.choice([1, 2, 3, 12, 30, 30])]]
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        row, piece, change = rng.choice(rows), rng.choice(PIECES), rng.randrange(6)
        place = rng.randrange(len(row) or 1)
        if change == 0:
            rows.insert(rng.randrange(len(rows) + 1), list(row))
        elif change == 1:
            del row[place:]
        elif change == 2:
            row.insert(place, piece)
        else:
            for one in rows[rng.randrange(3) :] if change == 3 else [row]:
                one[place : place + 1] = [piece]
    return "\n".join(map("".join, rows))


def odd_settings(rng, text, kind, share):
    """Each with the chance `share`."""
    names = re.split(r"[,;\t ]+", text.partition("\n")[0].replace('"', ""))
    columns = [*names, *names, 0, 1, 1, 2, "0:2", "2:1", "absent"]
    choices = CHOICES | dict.fromkeys(["user_column", "time_column"], columns)
    choices["where"] = [{rng.choice(names): rng.choice([0, 1, "UDP", [1, 2], []])}]
    if kind == "channel":
        choices |= OF_CHANNELS | {"columns": [*columns, [0, 1], []], "subband_column": columns}
    else:
        choices |= {"size_column": columns, "gap_column": columns, "size": [100], "period_s": [0.1]}
    return {name: rng.choice(values) for name, values in choices.items() if rng.random() < share}


@functools.cache
def right_settings(sample):
    reading = inspect_trace(sample, None, {}).reading
    return reading.kind, reading.block


def cases(seed, count, folder):
    rng = random.Random(seed)
    for index in range(count):
        sample, path = rng.choice(TABLES), folder / f"{seed}-{index}.csv"
        text, (kind, right) = damaged(rng, sample), right_settings(sample)
        path.write_bytes(text.encode(rng.choice(["utf-8"] * 4 + ["cp1252", "utf-16"]), "replace"))
        yield path, kind, right, odd_settings(rng, text, kind, rng.choice([0, 0.05, 0.2]))


def load(path, kind, right, odd):
    return Scenario(**{kind: right | odd | {"path": path}})


def guess(path, kind, right, odd):
    return inspect_trace(path, kind if len(odd) > 1 else None, odd)


def results(attempt, cases):
    for case in cases:
        with contextlib.suppress(UsageError):
            yield attempt(*case)


def test_loading_with_settings(tmp_path):
    assert 100 < len(list(results(load, cases(0, 1000, tmp_path)))) < 900


def test_guessing_and_each_block_loads(tmp_path):
    inspections = list(results(guess, cases(1, 400, tmp_path)))
    assert 40 < len(inspections) < 360
    for inspection in inspections:
        Scenario(**tomllib.loads(scenario_block(inspection)))
