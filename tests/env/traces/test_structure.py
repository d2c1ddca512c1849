"""Files as people really have them: a row for each user, clocks with gaps, other axes, and damage."""

import contextlib
import json
import unicodedata
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, INPUTS, assert_same, packets_of, replayed
from hypothesis import given
from hypothesis import strategies as st

from ofdma_env.scenarios.loading import load_scenario
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.errors import UsageError
from ofdma_env.traces.contents import TraceWarning

pytestmark = pytest.mark.filterwarnings("error::ofdma_env.traces.contents.TraceWarning")
BY_TIME = {"time_column": "time", "time_unit": "s"}


@pytest.fixture
def file(tmp_path):
    """A copy of a sample, since a file warns only when it is first read; or a new file of this text."""

    def write(name_or_text):
        is_text = "\n" in name_or_text
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}-{'log.csv' if is_text else name_or_text}"
        path.write_bytes(name_or_text.encode() if is_text else (INPUTS / name_or_text).read_bytes())
        return path

    return write


def gains_db(path, slots, slot_s=1, users=2, subbands=4, link="shannon", **settings):
    period = {} if "time_column" in settings else {"sample_period_s": slot_s}
    channel = {"model": "trace", "path": path, "units": "db", "fading": "none"} | period | settings
    fields = {"users": users, "subbands": subbands, "link": link, "slot_s": slot_s, "snr_db": 0}
    return 10 * np.log10(replayed(channel, slots, **fields))


def assert_loops(replay, expected):
    assert len(replay) == len(expected)
    assert any(np.allclose(np.roll(replay, shift, 0), expected, atol=1e-3) for shift in range(len(replay))), (
        replay
    )


def packets(path, **settings):
    return Scenario(traffic={"model": "trace", "path": path, "size_unit": "bytes"} | settings)


@contextlib.contextmanager
def one_warning(match):
    with pytest.warns(TraceWarning, match=match) as caught:
        yield
    assert len(caught) == 1


@pytest.mark.parametrize("clock", [{}, BY_TIME])
def test_a_row_for_each_user_and_time(file, clock):
    gains = gains_db(file("long_ue.txt"), 8, 0.001, columns="sinr", user_column="IMSI", **clock)
    np.testing.assert_allclose(gains, np.broadcast_to([[0], [20]], gains.shape), atol=1e-3)


@pytest.mark.parametrize(
    ("source", "settings", "cure"),
    [
        ("long_ue.txt", {"columns": "sinr", "slot_s": 0.001}, "user_column='IMSI'"),
        ("long_ue.txt", {"columns": "sinr", **BY_TIME}, "user_column='IMSI'"),
        ("0 7 3.5\n0 9 20.5\n1 7 3.1\n1 9 20.1\n2 7 3.2\n2 9 21.1\n", {"columns": 2}, "user_column=1"),
        ("time,dir,snr\n0,DL,3\n1,UL,4\n", {"columns": "snr"}, "where"),
        ("rb_rows.fad", {}, "'subband,time'"),
        ("wide_ue.csv", {"columns": "1:5", "users": 4}, "axes='time,user'"),
        ("gap_time.csv", {"columns": "snr"}, "time_column='time'"),
        ("time_ms,snr\n0,3\n10,4\n20,2\n", {"columns": "snr"}, "moves by 0.01 s a row.*time_column"),
        ("zero_sentinel.csv", {"columns": "rsrp"}, r"missing=\[0\]"),
        ("gap_time.csv", {"columns": 0}, "'time' looks like a counter.*Set columns"),
        ("".join(f"{row % 3}.5 {row}\n" for row in range(9)), {"columns": 1}, "looks like a counter"),
        ("time,ue,snr\n0,1,3\n0,2,4\n1,1,3\n", {"columns": "snr", "user_column": "ue"}, "drift apart"),
        (
            "time,rb,snr\n0,0,3\n0,1,4\n1,0,5\n1,1,3\n",
            {"columns": "snr", **BY_TIME},
            "^(?!.*user_c).*subband_column='rb'",
        ),
        (
            "time,imsi,rnti,snr\n0,7,1,3\n0,9,1,4\n1,7,1,5\n1,9,1,3\n",
            {"columns": "snr", "user_column": "rnti", **BY_TIME},
            "user_column='imsi'",
        ),
        ("ue,1,1,2,2\nrb,0,1,0,1\ntime,,,,\n0,1.5,2,3,4\n1,1,2,3,4\n", BY_TIME, "row 'ue'"),
        ("rsrp\n1e-12\n2e-12\n", {}, "units='linear'"),
        ("sinr\n10.1\n99.7\n", {}, "units='linear'"),
        ("cqi.csv", {"columns": "cqi", "key": "H"}, "key: no effect"),
    ],
)
def test_a_file_that_contradicts_its_settings_gives_one_warning_with_the_cure(file, source, settings, cure):
    with one_warning(cure):
        gains_db(file(source), 2, **settings)


def test_a_row_for_each_subband_too(file):
    levels = np.arange(24).reshape(3, 2, 4)  # times, users, subbands
    rows = [f"{time},{ue},{3 * rb},{level}\n" for (time, ue, rb), level in np.ndenumerate(levels)]
    settings = {"user_column": "ue", "subband_column": "rb", **BY_TIME}
    assert_loops(gains_db(file("time,ue,rb,snr\n" + "".join(rows[::-1])), 3, **settings), levels)
    levels[2, 1, 3] = levels[1, 1, 3]
    with one_warning("1 missing"):
        assert_loops(gains_db(file("time,ue,rb,snr\n" + "".join(rows[:-1])), 3, **settings), levels)
    with one_warning("user_column='ue'.*12 rows"):
        gains_db(file("time,ue,rb,snr\n" + "".join(rows)), 1, columns="snr", subband_column="rb", **BY_TIME)


def test_packets_of_several_users(file):
    settings = {"size_column": "size", **BY_TIME}
    scenario = packets(file("long_pkts.txt"), user_column="rnti", **settings)
    (many_s, many), (few_s, few) = (packets_of(scenario, 5, user) for user in (0, 1))
    assert (many.tolist(), few.tolist()) == ([8000] * 45, [800] * 5)
    assert scenario.per_user("arrival_rate") == pytest.approx([9, 1])
    gaps_s = np.diff(np.sort([*many_s, *few_s]))
    assert gaps_s == pytest.approx([0.1] * 49, abs=0.006)  # they were recorded together, and stay so
    with one_warning("user_column='rnti'"):
        packets(file("long_pkts.txt"), **settings)
    merged = packets(file("long_pkts.txt"), where={"rnti": [1, 2]}, **settings)
    assert merged.per_user("arrival_rate") == pytest.approx([10, 10])


def test_where_keeps_rows_and_ids_are_sorted_as_people_count(file):
    rows = [(ue, way, gain) for ue, gain in (("ue10", 10), ("ue2", 2), ("ue1", 1)) for way in ("DL", "UL")]
    text = "time,ue,direction,snr\n" + "".join(
        f"{time},{ue},{way},{gain if way == 'DL' else 'junk'}\n" for time in (0, 1) for ue, way, gain in rows
    )
    settings = {"columns": "snr", "user_column": "ue", "where": {"direction": "dl"}}
    assert gains_db(file(text), 1, users=3, **settings)[0, :, 0] == pytest.approx([1, 2, 10], abs=1e-3)
    with pytest.raises(UsageError, match=r"3 ids \(ue1, ue2, ue10\).*Set users=3"):
        gains_db(file(text), 1, **settings)
    with pytest.raises(UsageError, match=r"no row has direction = 'down'\. It has DL, UL"):
        gains_db(file(text), 1, **settings | {"where": {"direction": "down"}})


def test_a_spreadsheets_spelling_changes_neither_the_users_order_nor_the_rows_kept(file):
    text = "ue;way;snr\n1,009;DL;9\n7;DL.;7\n1009;\uff24\uff2c;8\n7;dl;6\n"
    gains = gains_db(file(text), 4, user_column="ue", where={"way": "DL"})
    assert_loops(gains[..., 0], [[7, 9], [6, 8]] * 2)


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(-20, 20)), min_size=2, max_size=8), st.randoms())
def test_each_sample_holds_until_its_users_next_stamp_in_any_order_of_rows(tmp_path_factory, samples, random):
    holds, levels = np.array(samples).T
    holds[-1] = 1
    stamps, path = np.cumsum(holds) - holds, tmp_path_factory.mktemp("logs") / "log.csv"
    rows = [f"{time},7,{level}" for time, level in zip(stamps, levels, strict=True)]
    rows += [f"{time},3,{-time / 4}" for time in range(stamps[-1] + 1)]
    random.shuffle(rows)
    path.write_text("\n".join(["time,ue,snr", *rows]))
    with warnings.catch_warnings(action="ignore", category=TraceWarning):
        gains = gains_db(path, holds.sum(), columns="snr", user_column="ue", **BY_TIME)[..., 0]
    assert_loops(gains, np.column_stack([-np.arange(holds.sum()) / 4, np.repeat(levels, holds)]))


def test_a_gap_in_the_clock_holds_the_sample(file):
    assert_loops(gains_db(file("gap_time.csv"), 51, **BY_TIME)[:, 0, 0], [20, 20, *[-5] * 48, 20])
    for part, levels in (("train", [20, 20, -5]), ("test", [-5] * 47 + [20])):
        replay = gains_db(file("gap_time.csv"), len(levels), part=part, train_share=3 / 51, **BY_TIME)
        assert_loops(replay[:, 0, 0], levels)


@pytest.mark.parametrize(
    "stamps",
    [
        ["2024-01-05 23:59:58", "2024-01-05 23:59:59", "2024-01-06 00:00:02"],
        ["2024-03-31T00:59:58+00:00", "2024-03-31T00:59:59.0Z", "2024-03-31T03:00:02+02:00"],
        ["2020.02.27_17.30.15", "2020.02.27_17.30.16", "2020.02.27_17.30.19"],
        ["0 days 00:00:00", "0 days 00:00:01", "0 days 00:00:04.000000"],
        ["23:59:58.500", "23:59:59.500", "00:00:02.500"],
        ["05/01/2024 23:59:58", "05/01/2024 23:59:59", "06/01/2024 00:00:02"],
        ["1/5/2024 11:59:58 PM", "1/5/2024 11:59:59 PM", "1/6/2024 12:00:02 AM"],
        [
            '"Jan  5, 2024 10:00:00.000000000 CET"',
            '"Jan  5, 2024 10:00:01.000000000 CET"',
            '"Jan  5, 2024 10:00:04.000000000 CET"',
        ],
    ],
    ids=lambda stamps: stamps[0],
)
def test_dates_need_no_unit(file, stamps):
    text = "time,snr\n" + "".join(
        f"{stamp},{level}\n" for stamp, level in zip(stamps, (1, 5, 3), strict=True)
    )
    assert_loops(gains_db(file(text), 6, time_column="time")[:, 0, 0], [1, 5, 5, 5, 3, 3])


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("gap_time.csv", {"time_column": "time"}, "time_unit must be stated"),
        ("time,snr\n01/02/2024 10:00,1\n01/05/2024 10:00,2\n", {"time_column": "time"}, "day or the month"),
        ("time,snr\n10:00:00,1\nsoon,2\n", {"time_column": "time"}, "line 3: this is no date"),
        ("wide_ue.csv", {"users": 4}, "If the other columns are users, set axes='time,user'"),
        ("wide_ue.csv", {"axes": "time,users"}, "Did you mean 'user'"),
        ("wide_ue.csv", {"axes": "time,user,subband"}, "names 3 axes"),
        ("gap_time.csv", {"sample_period_s": 1, **BY_TIME}, "either sample_period_s"),
        ("cqi\n3\n16\n", {"units": "cqi", "link": "cqi-1"}, "16 is no CQI"),
        ("a,CSI_DATA\n1,[1 2 3 4]\n2,[1 2]\n3,[1 2 3 4]\n", {"units": "linear"}, "line 3: its list"),
    ],
)
def test_what_cannot_be_meant_is_refused(file, source, settings, message):
    with pytest.raises(UsageError, match=message):
        gains_db(file(source), 1, **settings)


def test_time_along_the_columns_and_users_along_the_columns(file):
    assert_loops(
        gains_db(file("rb_rows.fad"), 2, axes="subband,time")[:, 0], [[0, 1, 2, 3], [-20, -19, -18, -17]]
    )
    gains = gains_db(file("wide_ue.csv"), 3, users=4, axes="time,user")
    np.testing.assert_allclose(gains, np.broadcast_to([[0], [10], [20], [30]], gains.shape), atol=1e-3)


def test_axes_of_an_array(tmp_path):
    levels = np.random.default_rng(0).uniform(1, 9, (2, 4, 30, 3))  # users, subbands, slots, antennas
    np.save(tmp_path / "all.npy", levels)
    gains = gains_db(tmp_path / "all.npy", 30, units="linear", axes="user,subband,time,_")
    assert_loops(gains, 10 * np.log10(levels.mean(axis=3).transpose(2, 0, 1)))
    np.save(tmp_path / "square.npy", levels[:, :2, :, 0])
    with one_warning("'user,subband,time'"):
        gains_db(tmp_path / "square.npy", 1)


@pytest.mark.parametrize(
    ("source", "settings", "levels"),
    [
        ("pivot_ids.csv", {"columns": "1"}, [15, 16, 17, 18]),
        ("pivot_ids.csv", {"columns": 2}, [25, 26, 27, 28]),
        (",1,2\n0,15,25\n1,16,26\n", {"columns": 1}, [15, 16]),
        ("quoted_newline.csv", {"columns": "snr"}, [12, 13, 9]),
        ('note,snr\n5" dish,1\nok,2\n7" dish,4\n', {"columns": "snr"}, [1, 2, 4]),
        ("complex.csv", {"units": "linear"}, 10 * np.log10([5, 2])),
        ("(1+2j)\n(-1e0-1j)\n", {"units": "linear"}, 10 * np.log10([5, 2])),
        ("esp32.csv", {"units": "linear", "columns": "CSI_DATA", "subbands": 2}, 10 * np.log10([25] * 3)),
        ("esp32.csv", {"units": "linear", "subbands": 2}, 10 * np.log10([25] * 3)),
        ('run,levels\na,"[3, 4, 5, 6]"\nb,"[7, 4, 5, 6]"\n', {"columns": "levels"}, [3, 7]),
    ],
)
def test_headers_quotes_and_complex_values(file, source, settings, levels):
    assert_loops(gains_db(file(source), 2 * len(levels), **settings)[:, 0, 0], [*levels] * 2)


@pytest.mark.parametrize(
    ("source", "settings", "levels", "warning"),
    [
        ("zero_sentinel.csv", {"columns": "rsrp", "missing": [0]}, [-90, -90, -93, -87], "1 missing"),
        ("time,snr\n0,3\n1,ERR\n2,5\n", {"missing": "err", **BY_TIME}, [3, 3, 5], "1 missing"),
        ("cut_last_row.csv", {"columns": "snr"}, [12, 13, 11], "line 5 is cut short"),
        ("twohdr.csv", {"columns": "snr"}, [12, 13, 10, 9], "header is repeated on line 5"),
        ("twohdr.csv", BY_TIME, [12, 13, 10, 9], "header is repeated on line 5"),
        ("time,snr\n0,1\n1,2\n1,3\n2,4\n", BY_TIME, [1, 3, 4], "1 rows .* are left out"),
    ],
)
def test_what_is_left_out_is_warned_of(file, source, settings, levels, warning):
    with one_warning(warning):
        assert_loops(gains_db(file(source), 2 * len(levels), **settings)[:, 0, 0], [*levels] * 2)


@pytest.mark.parametrize(
    ("link", "rates"), [("cqi-1", [5.5547, 1.4766, 0.1523]), ("cqi-2", [7.4063, 2.7305, 0.1523])]
)
def test_a_cqi_is_the_least_snr_of_its_step(file, link, rates):
    channel = {"model": "trace", "path": file("cqi.csv"), "units": "cqi", "fading": "none", **BY_TIME}
    fields = {
        "link": {"model": link, "gap_db": 3},
        "slot_s": 1,
        "snr_db": 0,
        "subbands": 1,
        "bandwidth_hz": 1,
    }
    assert_loops(replayed(channel, 3, **fields)[:, 0, 0], 10**0.3 * (2 ** np.array(rates) - 1))
    envs, carried = gym.make_vec(ID, channel=channel, action="assignment", **fields), []
    envs.reset(seed=0)
    for _ in rates:
        envs.step([[0]])
        carried.append(envs.offered_bits[0, 0])
    assert_loops(carried, rates)
    with pytest.warns(TraceWarning, match="no CQI table"):
        Scenario(channel=channel)


@pytest.mark.parametrize(
    ("source", "settings", "sizes", "lap_s", "warning"),
    [
        ("mahimahi.down", {"time_column": 0, "time_unit": "ms", "size": 1500}, [1500] * 6, 0.0144, None),
        (
            "frame.time\tlen\nMar 20, 2024 10:00:00.0 CET\t5\nMar 20, 2024 10:00:00.5 CET\t7\n",
            {"size_column": "len", "time_column": "frame.time"},
            [5, 7],
            1,
            None,
        ),
        ("frames_nogap.txt", {"size_column": 1, "period_s": 0.04}, [9000, 700, 650, 800], 0.16, None),
        ("wireshark_clock.csv", {"size_column": "Length", "time_column": "Time"}, [60, 1500, 60], 0.45, None),
        ("wireshark_reorder.csv", {"size_column": "Length", **BY_TIME}, [60, 60, 1500, 90], 0.4, "sorted"),
        ("time,size\n0,5\n1,-1\n2,7\n", {"size_column": 1, "missing": -1, **BY_TIME}, [5, 7], 4, "1 rows"),
    ],
)
def test_packet_files(file, source, settings, sizes, lap_s, warning):
    with one_warning(warning) if warning else contextlib.nullcontext():
        scenario = packets(file(source), **settings)
    assert_loops(packets_of(scenario, 3 * lap_s)[1][: len(sizes)] / 8, sizes)
    assert scenario.per_user("arrival_rate") == pytest.approx(len(sizes) / lap_s)


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"gap_column": "time", "size_column": "bytes"}, "time_column='time'"),
        ({"time_column": "gap", "size_column": "bytes"}, "gap_column='gap'"),
        ({"time_column": "time", "size_column": "No."}, "counter, not like sizes"),
        (
            {"period_s": 0.04, "size_column": "bytes", "time_unit": None},
            "time_column='time' in place of period_s",
        ),
    ],
)
def test_packet_columns_that_were_mistaken_for_each_other(file, settings, cure):
    rows = [f"{row + 1},{row + row % 2 / 2},{1.5 - row % 2},{100 + row % 3}\n" for row in range(12)]
    with one_warning(cure):
        packets(file("No.,time,gap,bytes\n" + "".join(rows)), **{"time_unit": "s"} | settings)


def test_a_legacy_code_page_may_stand_in_a_comment_but_not_in_a_value(tmp_path):
    assert load_scenario(INPUTS / "legacy_comment.toml").users == 3
    (tmp_path / "cell.toml").write_bytes('users = 3\nchannel = "café"'.encode("cp1252"))
    with pytest.raises(UsageError, match="line 2: this is not UTF-8"):
        load_scenario(tmp_path / "cell.toml")


def test_a_scenario_of_format_1_is_written_as_it_was_and_new_settings_come_back(file):
    written = load_scenario(INPUTS / "format_1.json").to_json().replace(f"{INPUTS}/", "")
    assert json.loads(written) == json.loads((INPUTS / "format_1.json").read_text())
    settings = {"user_column": "rnti", "where": {"rnti": [1, 2]}, "missing": [0, "x"], **BY_TIME}
    scenario = packets(file("long_pkts.txt"), size=100, **settings)
    assert Scenario.from_json(scenario.to_json()) == scenario


@pytest.mark.parametrize(
    ("ids", "form", "encoding", "stated"),
    [
        ("éèê", "NFC", "cp1252", {}),
        ("éèê", "NFD", "utf-8", {}),
        ("éőř", "NFC", "cp1250", {"encoding": "cp1250"}),
    ],
)
def test_names_and_ids_with_accents(tmp_path, ids, form, encoding, stated):
    text = "récepteur;qualité\n" + "".join(f"{one};{level}\n" for level, one in enumerate(ids)) * 2
    (tmp_path / "log.csv").write_text(unicodedata.normalize(form, text), encoding)
    settings = {"columns": "Qualité", "user_column": "récepteur", "where": {"récepteur": [ids[0], ids[2]]}}
    assert gains_db(tmp_path / "log.csv", 1, **settings, **stated)[0, :, 0] == pytest.approx([0, 2], abs=1e-3)


def test_a_stored_scenario_that_names_a_column_by_its_garbled_name_still_loads(file):
    settings = {"columns": "sinr_db", "user_column": "r\ufffdcepteur"}
    assert_same(*(gains_db(file("code_page.csv"), 6, **settings | one) for one in ({}, {"user_column": 1})))


def test_a_value_of_where_that_no_row_has_is_warned_of(file):
    with one_warning("no row has IMSI = 3"):
        gains_db(file("long_ue.txt"), 1, 0.001, columns="sinr", where={"IMSI": [1, 3]})


def test_ids_that_follow_one_another_are_not_taken_for_users(file):
    settings = {"columns": "sinr_db", "time_column": "time_s", "time_unit": "s"}
    assert len(np.unique(gains_db(file("reconnects.csv"), 24, 0.5, **settings))) > 20
    with one_warning("leave out user_column"):
        gains_db(file("reconnects.csv"), 1, users=3, user_column="rnti", **settings)


def test_both_directions_of_a_capture_are_warned_of(file):
    with one_warning("directions in column 'Destination' and 'Source'. Pick one with where"):
        packets(file("two_ways.csv"), size_column="Length", **BY_TIME)


def test_a_mean_cqi_lies_between_its_steps(file):
    low, mean, high = sorted(gains_db(file("cqi\n8\n8.5\n9\n"), 3, units="cqi", link="cqi-1")[:, 0, 0])
    assert low + 0.5 < mean < high - 0.5
