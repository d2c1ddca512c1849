import numpy as np
import pytest

from ofdma_env import UsageError, load_scenario

FILES = {
    "cell.toml": 'base = "eight-users"\nbuffer = 10\npacket_bits = 1e5\n[channel]\nmodel = "trace"\n'
    'path = "data/h.npy"\nunits = "linear"\nsample_period_s = 1e-3\n',
    "cell.json": '{"format_version": 1, "base": "eight-users", "packet_bits": 1e5, "channel": '
    '{"model": "trace", "path": "data\\\\h.npy", "units": "linear", "sample_period_s": 0.001}}',
    "cell.YAML": "base: eight-users\nbuffer: 010\npacket_bits: 1e5\nchannel:\n  model: trace\n"
    "  path: data/h.npy\n  units: linear\n  sample_period_s: 1e-3\n",
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_three_formats_give_one_scenario_with_paths_relative_to_the_file(tmp_path, name, encoding):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data/h.npy", np.ones(5))
    (tmp_path / name).write_text(FILES[name], encoding, newline="\r\n")
    channel = {"model": "trace", "path": tmp_path / "data/h.npy", "units": "linear", "sample_period_s": 0.001}
    expected = load_scenario("eight-users", packet_bits=1e5, channel=channel, snr_db=5)
    assert load_scenario(tmp_path / name, snr_db=5) == expected
    (tmp_path / "again.json").write_text(expected.to_json())
    assert load_scenario(tmp_path / "again.json") == expected


EXPANDING = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "users = ", "Invalid value"),
        ("a.toml", "user = 3", "Did you mean 'users'"),
        ("a.toml", 'channel = "my_module:Channel"', "Unknown channel model"),
        ("a.toml", "format_version = 2", "reads 1, not 2"),
        ("a.json", '{"users": 2,\n "users": 3}', "'users' is given twice"),
        ("a.json", "[1]", "table of scenario fields"),
        ("a.json", "[" * 100_000, "nest too deeply"),
        ("a.yaml", "users: 2\nusers: 3", "'users' is given twice"),
        ("a.yaml", "users: !!python/object/apply:os.getpid []", "line 1"),
        ("a.yaml", EXPANDING, "more than 200,000 values"),
        ("a.toml", "\n", "is empty"),
        ("a.yaml", "users: 2:30", "not '2:30'"),
        ("a.ini", "", "must end in"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_named_with_the_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(UsageError, match=f"{name}: .*{message}"):
        load_scenario(tmp_path / name)
