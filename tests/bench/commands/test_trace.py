import re
import shutil
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import INPUTS, replayed

EXPECTED = {
    "complex.csv": {"units": "linear"},
    "cqi.csv": {"units": "cqi", "time_column": "time"},
    "cut_last_row.csv": {"columns": "snr"},
    "esp32.csv": {"columns": "CSI_DATA", "units": "linear"},
    "frames.txt": {"size_column": 1, "gap_column": 0, "time_unit": "ms"},
    "frames_nogap.txt": {"size_column": 1, "period_s": 0.04},
    "gap_time.csv": {"time_column": "time", "time_unit": "s"},
    "long_pkts.txt": {"user_column": "rnti", "size_column": "size"},
    "long_ue.txt": {"user_column": "IMSI", "columns": "sinr"},
    "mahimahi.down": {"size": 1500, "time_column": 0, "time_unit": "ms"},
    "pivot_ids.csv": {"axes": "time,user", "columns": "1:3"},
    "quoted_newline.csv": {"columns": "snr"},
    "rb_rows.fad": {"axes": "subband,time"},
    "twohdr.csv": {"columns": "snr"},
    "wide_ue.csv": {"axes": "time,user"},
    "wireshark_clock.csv": {"size_column": "Length", "time_column": "Time"},
    "wireshark_reorder.csv": {"size_column": "Length", "time_column": "Time"},
    "zero_sentinel.csv": {"missing": [0]},
}


@pytest.fixture
def inspect(ofdma, tmp_path):
    """What the command printed, and the trace's settings in the block that it suggests, which must load."""

    def run(path, *arguments):
        printed = ofdma("trace", path, "--out", tmp_path, *arguments).out
        assert (tmp_path / f"{path.name}.png").read_bytes().startswith(b"\x89PNG")
        (tmp_path / "cell.toml").write_text(block := printed[printed.index("# Paste this") :])
        gym.make("ofdma/Downlink-v0", scenario=tmp_path / "cell.toml").reset(seed=0)
        fields = tomllib.loads(block)
        return printed, fields.get("channel") or fields["traffic"]

    return run


@pytest.mark.parametrize("name", EXPECTED)
def test_the_suggested_block_loads_and_has_the_right_settings(inspect, name, tmp_path):
    printed, settings = inspect(Path(shutil.copy(INPUTS / name, tmp_path)))
    assert settings | EXPECTED[name] == settings
    assert ("Warning" in printed) == name.startswith(("cut", "twohdr", "wireshark_reorder", "zero"))


def test_it_shows_what_it_understood_and_marks_only_the_guesses(inspect):
    printed, _ = inspect(INPUTS / "long_pkts.txt", "--set", "time_unit=s")
    assert re.search(r"holds: +time, rnti, size\nusers: +2\nduration: 1 s\nmissing: +0", printed)
    assert re.search(r"1 +9 +9 +8,000 +0.072 *\n 2 +1 +1 +800 +0.0008", printed)
    assert re.findall(r"(\w+) = .*# guessed", printed) == ["user_column", "size_unit"]
    printed, _ = inspect(INPUTS / "gap_time.csv")
    assert f"{10 * np.log10((3 * 100 + 48 * 10**-0.5) / 51):.2f}" in printed  # the mean over time


def test_the_longest_axis_of_the_largest_array_is_suggested_as_time(inspect, tmp_path):
    np.savez(tmp_path / "h.npz", notes=np.ones(3), H=np.ones((3, 4, 50)) * np.c_[[1, 2, 3]][..., None])
    _, settings = inspect(tmp_path / "h.npz")
    assert (settings["key"], settings["axes"]) == ("H", "user,subband,time")
    assert replayed(settings, 1, users=3)[0, :, 0].tolist() == [0.5, 1, 1.5]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,rb,sinr\n0,0,3\n0,1,4\n1,0,5\n1,1,3\n", {"subband_column": "rb", "user_column": None}),
        ("time,sinr\n0,9.9\n1,100.3\n", {"units": "linear"}),
        (
            "frame.time_delta,frame.len\n0.5,60\n0.25,90\n",
            {"gap_column": "frame.time_delta", "gap_to": "previous"},
        ),
    ],
)
def test_more_shapes_of_log(inspect, tmp_path, text, expected):
    (tmp_path / "log.csv").write_text(text)
    printed, settings = inspect(tmp_path / "log.csv")
    assert {name: settings.get(name) for name in expected} == expected and "Warning" not in printed


def test_a_cover_sheet_and_an_axis_of_one_are_passed_over(inspect, tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as writer:
        pd.DataFrame({"note": ["a test"]}).to_excel(writer, sheet_name="Info")
        pd.DataFrame({"snr": [3, -1, 4]}).to_excel(writer, sheet_name="Data", index=False)
    assert inspect(tmp_path / "log.xlsx")[1]["key"] == "Data"
    np.savez(tmp_path / "h.npz", snr_db=np.ones((1, 2, 2, 40, 8)))
    settings = inspect(tmp_path / "h.npz")[1]
    assert (settings["axes"], settings["units"], "normalise" in settings) == (
        "_,user,_,time,subband",
        "db",
        False,
    )


def test_stated_settings_are_checked_before_they_are_used(inspect, ofdma):
    assert inspect(INPUTS / "long_pkts.txt", "--set", r"delimiter=\t")[1]["delimiter"] == "\t"
    for setting in ("delimiter=::", "where=3", "columns=1.5", "axes=3", "colums=1"):
        assert ofdma("trace", INPUTS / "cqi.csv", "--set", setting, exit_code=2).err.startswith("Error")


def test_a_wrong_guess_says_how_to_correct_it(ofdma, tmp_path):
    printed = ofdma(
        "trace", INPUTS / "long_pkts.txt", "--kind", "channel", "--set", "units=db", exit_code=2
    ).err
    assert "not a possible gain" in printed and "columns=size" in printed and "--set" in printed
    assert "no file" in ofdma("trace", tmp_path / "absent.csv", exit_code=2).err
