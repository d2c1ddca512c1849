import numpy as np
import pytest
from helpers import packets_of, replayed
from scipy import io, stats

from ofdma_agents import Agent
from ofdma_bench import compare
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.traces.contents import TraceWarning

RESPONSE = np.random.default_rng(0).normal(size=(50, 2, 4, 2)) @ [1, 1j]


def channel(path, **settings):
    return {"model": "trace", "path": path, "units": "linear", "sample_period_s": 0.005} | settings


def test_array_formats_and_units_replay_the_same_gains_in_a_loop(tmp_path):
    np.save(tmp_path / "h.npy", RESPONSE)
    np.save(tmp_path / "amplitude.npy", np.abs(RESPONSE))
    np.savez_compressed(tmp_path / "h.npz", other=[1], power=np.abs(RESPONSE) ** 2)
    io.savemat(tmp_path / "h.mat", {"levels": 20 * np.log10(np.abs(RESPONSE))})
    gains = replayed(channel(tmp_path / "h.npy"))
    start = np.abs(np.abs(RESPONSE[:, 0, 0]) ** 2 - gains[0, 0, 0]).argmin()
    np.testing.assert_allclose(gains, np.abs(RESPONSE[(start + np.arange(100)) % 50]) ** 2, rtol=1e-6)
    for name, settings in {
        "amplitude.npy": {"units": "amplitude"},
        "h.npz": {"key": "power"},
        "h.mat": {"units": "dB"},
    }.items():
        np.testing.assert_allclose(replayed(channel(tmp_path / name, **settings)), gains, rtol=1e-6)
    assert not np.array_equal(replayed(channel(tmp_path / "h.npy"), seed=1), gains)


def test_subcarriers_are_averaged_with_one_warning_for_gaps_and_nulls(tmp_path):
    (tmp_path / "csi.csv").write_text("a,b,c,d,e\n9,0,10,-inf,20\n9,-,20,-inf,\n")
    settings = channel(tmp_path / "csi.csv", units="db", columns="1:5", sample_period_s=0.01)
    with pytest.warns(TraceWarning, match="2 missing values .* 2 null values") as caught:
        gains = replayed(settings, 4, subbands=2)
    assert len(caught) == 1
    assert sorted(gains[:, 0].tolist()) == [[5.5, 100]] * 2 + [[50.5, 100]] * 2
    assert (gains[:2, 0] == gains[2:, 1]).all()  # the second user is half the trace ahead


def test_a_wideband_column_gets_fading_and_each_user_may_have_a_file(tmp_path):
    for name, level_db in (("near.txt", 10), ("far.txt", -10)):
        (tmp_path / name).write_text(f"time SNR\n0 {level_db}\n0.005 {level_db}\n")
    settings = channel([tmp_path / "near.txt", tmp_path / "far.txt"], units="db", columns="snr")
    assert stats.kstest((replayed(settings, 2000) / [[10], [0.1]]).reshape(-1), "expon").pvalue > 0.001
    assert replayed(settings | {"fading": "none", "normalise": True}) == pytest.approx(1)


class SeesOneLevel(Agent):
    observation, default_train_slots = "dict", 1

    def learn(self, slots, seed=0, progress=None):
        assert set(replayed(self.scenario.channel).flat) == {1}
        self.trained_slots = 7

    def act(self, observation):
        assert (observation["csi"] == 2).all()
        return [0, 0]

    def batch_actor(self, cells):
        return lambda batch: [self.act(batch)] * cells


def test_the_harness_trains_and_scores_on_separate_parts(tmp_path):
    np.save(tmp_path / "h.npy", np.repeat([1.0, 2.0], [70, 30]))
    scenario = Scenario(channel=channel(tmp_path / "h.npy", train_share=0.7, fading="none"))
    row = compare([SeesOneLevel], scenario, slots=100, seeds=1, workers=1).iloc[0]
    assert "failed" not in row.status and row.trained_slots == 99


def test_a_changed_file_is_read_again_and_its_runs_are_not_reused(tmp_path):
    backlogs = []
    for level in (1, 1000):
        (tmp_path / "h.txt").write_text(f"{level}\n{level}\n")
        scenario = Scenario(channel=channel(tmp_path / "h.txt"))
        backlogs += list(compare("mlwdf", scenario, slots=20_000, seeds=1, workers=1, out=tmp_path).backlog)
    assert backlogs[1] < backlogs[0] / 2


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (np.ones((9, 4, 2)), {}, r"shape \(9, 4, 2\) does not fit"),
        (np.ones((9, 1, 1, 4)), {}, "slots × users × subbands"),
        (np.array([{}, {}]), {}, "not a readable .npy"),
        (RESPONSE, {"units": "db"}, "complex"),
        (np.array([1, -3.0]), {}, "sample 1: -3 is not a possible gain"),
        ("1\n2\ninf\n", {}, "line 3: inf is not a possible gain"),
        ("time,a,b,c,d\n0,1,1,1,1\n1,1,1,1,1\n", {}, "looks like a time"),
        ("a,b\n1.5,-\n2,-\n", {}, "has no value"),
        ("1\n2\n", {"train_share": 0.1, "part": "train"}, "is empty"),
    ],
)
def test_bad_channel_files_are_named_with_the_cause(tmp_path, content, settings, message):
    path = tmp_path / ("bad.csv" if isinstance(content, str) else "bad.npy")
    path.write_text(content) if isinstance(content, str) else np.save(path, content)
    with pytest.raises(UsageError, match=f"{path.name}.*{message}"):
        Scenario(channel=channel(path, **settings))


def test_units_and_period_are_never_guessed():
    with pytest.raises(UsageError, match="units must be stated"):
        Scenario(channel={"model": "trace", "path": "h.npy"})
    with pytest.raises(UsageError, match=r"either sample_period_s .* or time_column"):
        Scenario(channel={"model": "trace", "path": "h.npy", "units": "db"})


def traffic(tmp_path, text, **settings):
    (tmp_path / "packets.txt").write_text(text)
    base = {
        "model": "trace",
        "path": tmp_path / "packets.txt",
        "size_column": 1,
        "size_unit": "bytes",
        "time_unit": "s",
    }
    return Scenario(traffic=base | settings)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("100.0 1\n100.1 2\n100.4 3\n", {"time_column": 0}),
        ("gap,bits\n100,8\n300,16\n200,24\n", {"gap_column": "GAP", "time_unit": "ms", "size_unit": "bits"}),
        ("0.2 1\n0.1 2\n0.3 3\n", {"gap_column": 0, "gap_to": "previous"}),
    ],
)
def test_packets_replay_in_a_loop_from_times_or_gaps(tmp_path, text, settings):
    scenario = traffic(tmp_path, text, **settings)
    times_s, bits = packets_of(scenario, 60)
    assert len(bits) == 300 and (bits[1:] == bits[:-1] % 24 + 8).all()
    assert np.diff(times_s) == pytest.approx([{8: 0.1, 16: 0.3, 24: 0.2}[size] for size in bits[:-1]])
    assert [*scenario.per_user("arrival_rate"), *scenario.per_user("packet_bits")] == pytest.approx(
        [5, 5, 16, 16]
    )
    assert len({packets_of(scenario, 1, user, seed)[0][0] for user in (0, 1) for seed in (0, 1)}) > 2


def test_packet_traces_have_parts_and_count_skipped_rows(tmp_path):
    with pytest.warns(TraceWarning, match="1 rows"):
        scenario = traffic(tmp_path, "0 1\n1 -\n1 2\n2 3\n3 4\n", time_column=0, train_share=0.5)
    for part, sizes in (("train", {8, 16}), ("test", {24, 32})):
        assert set(packets_of(load_scenario(scenario, **{"traffic.part": part}), 20)[1]) == sizes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\ninf 1\n", "line 2: the time is infinite"),
        ("0 1\n1 -5\n", "line 2: the size"),
        ("0 1\n1 1e308\n", "line 2: the size is infinite, or too large"),
    ],
)
def test_bad_packet_files(tmp_path, text, message):
    with pytest.raises(UsageError, match=f"packets.txt: {message}"):
        traffic(tmp_path, text, time_column=0)
