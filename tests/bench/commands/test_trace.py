import csv
import re
import shlex
import shutil
import tomllib
import unicodedata
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import INPUTS, replayed

from ofdma_bench.commands.trace import spelling
from ofdma_bench.commands.trace.inspection import inspect_trace
from ofdma_bench.inputs.parsing import parse_settings
from ofdma_env import load_scenario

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


def other_readings(printed):
    return [shlex.split(line, comments=True) for line in printed.splitlines() if line.startswith("  --")]


def written(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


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
    for setting in ("delimiter=::", "where=3", "columns=1.5", "axes=3", "colums=1", "path=x"):
        assert ofdma("trace", INPUTS / "cqi.csv", "--set", setting, exit_code=2).err.startswith("Error")


def test_a_wrong_guess_says_how_to_correct_it(ofdma, tmp_path):
    printed = ofdma(
        "trace", INPUTS / "long_pkts.txt", "--kind", "channel", "--set", "units=db", exit_code=2
    ).err
    assert "not a possible gain" in printed and "columns=size" in printed and "--set" in printed
    assert "no file" in ofdma("trace", tmp_path / "absent.csv", exit_code=2).err


def test_a_wide_table_is_split_no_more_often_than_its_transpose(inspect, tmp_path, monkeypatch):
    levels, reader, split = np.random.default_rng(0).normal(size=(50, 400)), csv.reader, []

    def counting(texts, **dialect):
        return reader((split.append(len(text)) or text for text in texts), **dialect)

    monkeypatch.setattr(csv, "reader", counting)
    characters = {}
    for axes, table in {"subband,time": levels, "time,subband": levels.T}.items():
        np.savetxt(path := tmp_path / f"{len(table)}.txt", table, "%.2f")
        assert inspect(path)[1]["axes"] == axes
        characters[axes] = sum(split)
        split.clear()
    assert 0 < characters["subband,time"] < 2 * characters["time,subband"]


@pytest.mark.parametrize("arguments", [(), ("--set", "user_column=récepteur")])
@pytest.mark.parametrize(("form", "encoding"), [("NFC", "cp1252"), ("NFD", "utf-8")])
def test_accents_are_read_as_in_plain_utf_8(inspect, tmp_path, arguments, form, encoding):
    text, path = (INPUTS / "code_page.csv").read_text("cp1252"), tmp_path / "log.csv"
    path.write_text(text, "utf-8")
    expected = inspect(path, *arguments)
    path.write_text(unicodedata.normalize(form, text), encoding)
    printed, settings = inspect(path, *arguments)
    assert (printed, settings) == expected and "é2" in printed
    assert (settings["user_column"], settings["time_column"]) == ("récepteur", "durée_s")


def test_a_stated_column_that_is_absent_is_named(ofdma):
    printed = ofdma("trace", INPUTS / "cqi.csv", "--set", "user_column=ue", exit_code=2).err
    assert "Unknown column 'ue'" in printed


def test_one_phone_that_reconnects_is_one_recording(inspect):
    printed, settings = inspect(INPUTS / "reconnects.csv")
    assert "user_column" not in settings and "Warning" not in printed
    assert other_readings(printed) == [["--set", "user_column=rnti"]]
    assert (
        "frozen outside its own stretch" in inspect(INPUTS / "reconnects.csv", "--set", "user_column=rnti")[0]
    )


def test_of_two_phones_that_reconnect_the_lasting_ids_are_the_users(inspect, tmp_path):
    rows = [(time, 10 * imsi + time // 4, imsi, time % 3) for time in range(12) for imsi in (1, 2)]
    assert inspect(written(tmp_path / "log.csv", "time_s,rnti,imsi,snr_db", rows))[1]["user_column"] == "imsi"


def test_a_column_that_is_mostly_zero_comes_second(inspect):
    printed, settings = inspect(INPUTS / "mean_cqi.csv")
    assert (settings["columns"], settings["units"]) == ("dl_cqi", "cqi")
    assert re.search("--set columns=ul_sinr .*mostly 0", printed)


def test_a_late_mark_of_no_reading_is_in_the_block(inspect):
    printed, settings = inspect(INPUTS / "late_zero.csv")
    assert settings["missing"] == [0] and "Warning: 0 lies far" in printed
    assert replayed(settings | {"fading": "none"}, 600).mean() == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("marks", [["ERR"], [2147483647], [-999, 0]])
def test_marks_of_any_kind_are_found_for_any_user(inspect, tmp_path, marks):
    rows = [[row // 2, row % 2, -80 - row % 7] for row in range(6000)]
    for row, mark in zip(rows[::-2], marks, strict=False):
        row[2] = mark
    assert inspect(written(tmp_path / "log.csv", "time_s,ue,rsrp", rows))[1]["missing"] == marks


@pytest.mark.parametrize("where", [{}, {"Protocol": "UDP"}])
def test_a_capture_of_both_directions_keeps_the_heavier(inspect, tmp_path, where):
    printed, settings = inspect(INPUTS / "two_ways.csv", *["--set", "where={Protocol=UDP}"] * len(where))
    assert settings["where"] == where | {"Destination": "192.0.2.9"}
    assert load_scenario(tmp_path / "cell.toml").per_user("packet_bits")[0] == 8 * 1250
    assert '"Destination" = "192.0.2.1"' in printed


def test_directions_are_known_by_their_words_under_any_name(inspect, tmp_path):
    rows = [f"{row / 100},{'uplink' if row % 3 else 'downlink'},{900 + row % 7}" for row in range(30)]
    (tmp_path / "log.csv").write_text("\n".join(["time,kierunek,bytes", *rows]))
    assert inspect(tmp_path / "log.csv")[1]["where"] == {"kierunek": "downlink"}


def test_an_esp32s_filler_is_left_out(inspect):
    gains = replayed(inspect(INPUTS / "esp32_filler.csv")[1], 20)
    assert 10 * np.log10(gains) == pytest.approx(0, abs=0.2)  # every true subcarrier has one amplitude


def test_filler_is_left_out_of_a_table_too(inspect, tmp_path):
    levels = np.random.default_rng(0).uniform(20, 30, (40, 8))
    levels[1:, :2] = 40, 6
    path = written(tmp_path / "log.csv", ",".join(f"sc{one}" for one in range(8)), levels)
    assert inspect(path)[1]["columns"] == "2:8"


def test_a_list_that_lost_a_number_counts_as_missing(inspect):
    printed, settings = inspect(INPUTS / "esp32_lost_byte.csv")
    assert settings["columns"] == "CSI_DATA" and "Warning: line 8: its list" in printed


def test_the_best_column_is_not_passed_over_when_it_cannot_be_read(ofdma, tmp_path):
    rows = [(-50 - row, "[3 4 0 5]" if row % 2 else "[3 4]") for row in range(10)]
    printed = ofdma(
        "trace", written(tmp_path / "log.csv", "rssi,CSI_DATA", rows), "--out", tmp_path, exit_code=2
    ).err
    assert "its list does not have" in printed and ["--set", "columns=rssi"] in other_readings(printed)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((1, 4, 2, 1, 8, 14, 64), "_,user,_,_,_,time,subband"),
        ((32, 3, 2, 1, 16, 14, 12), "_,user,_,_,_,time,subband"),
        ((1, 1, 2, 1, 4, 100, 12), "_,user,_,_,_,time,subband"),
        ((200, 3, 2, 4, 12), "time,user,_,_,subband"),
    ],
)
def test_antennas_are_neither_time_nor_users(inspect, tmp_path, shape, axes):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j])
    printed, settings = inspect(tmp_path / "h.npy")
    assert settings["axes"] == axes and other_readings(printed)


def test_an_axis_along_which_the_gains_drift_is_not_averaged_away(inspect, tmp_path):
    steps = np.random.default_rng(0).normal(size=(60, 3, 2, 16, 12, 2)) @ [1, 1j]
    np.save(tmp_path / "h.npy", steps.cumsum(axis=0))
    assert inspect(tmp_path / "h.npy")[1]["axes"] == "time,user,_,_,subband"


@pytest.mark.parametrize(
    ("header", "step", "unit"),
    [
        ("time,size", 16_667, "us"),
        ("time,size", 16.7, "ms"),
        ("time,snr", 10**7, "ns"),
        ("time,size", 10**13, "ms"),
    ],
)
def test_a_unit_of_time_that_gives_an_absurd_replay_is_warned_of(inspect, tmp_path, header, step, unit):
    rows = [(row * step + row % 2 * step // 9, 50 + row % 7) for row in range(100)]
    printed, settings = inspect(written(tmp_path / "log.csv", header, rows))
    assert re.search("Warning: .*time_unit", printed) and settings["time_unit"] == unit
    assert "Warning" not in inspect(tmp_path / "log.csv", "--set", "time_unit=ms")[0]


def test_a_row_of_units_does_not_hide_the_names(inspect, tmp_path):
    settings = inspect(written(tmp_path / "log.csv", "time,snr\ns,dB", [(0, 3), (1, 4), (2, 2)]))[1]
    assert (settings["time_column"], settings["columns"], "normalise" in settings) == ("time", "snr", False)


@pytest.mark.parametrize("stamps", [["#DIV/0!", 1, 2], ["0 s", "1 s", "2 s"]])
def test_a_clock_that_cannot_be_read_is_not_passed_over(ofdma, tmp_path, stamps):
    path = written(tmp_path / "log.csv", "time,snr", zip(stamps, (3, 4, 2), strict=True))
    assert (
        f"line 2: '{stamps[0]}' is not a number" in ofdma("trace", path, "--out", tmp_path, exit_code=2).err
    )


def test_a_header_alone_is_refused_as_such(ofdma, tmp_path):
    path = written(tmp_path / "log.csv", "time,snr", [])
    assert "no rows of numbers" in ofdma("trace", path, "--out", tmp_path, exit_code=2).err


def test_a_counter_that_skips_becomes_the_clock(inspect, tmp_path):
    rows = [(slot, slot % 5 - 2) for slot in (*range(10), *range(50, 60))]
    settings = inspect(written(tmp_path / "log.csv", "slot,snr", rows))[1]
    assert settings["time_column"] == "slot" and "sample_period_s" not in settings


def test_every_other_reading_is_picked_by_its_arguments():
    count = 0
    for path in set(INPUTS.iterdir()) - {*INPUTS.glob("*.json"), *INPUTS.glob("*.toml")}:
        first = inspect_trace(path, None, {}).reading
        for arguments in other_readings("\n".join(spelling.other_readings(first.others))):
            if arguments[0] == "--set":
                block = inspect_trace(path, None, stated := parse_settings(arguments[1::2])).reading.block
                assert {name: block.get(name) for name in stated} == stated and block != first.block
                count += 1
    assert count > 30
