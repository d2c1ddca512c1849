"""The same numbers in every container, files that are not traces, and files that change while in use."""

import contextlib
import gzip
import importlib.util
import io
import os
import pickle
import struct
import tarfile
import zipfile

import gymnasium as gym
import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import ID, assert_same, packets_of, replayed, trajectory
from scipy.io import savemat

from ofdma_bench import train
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.errors import UsageError
from ofdma_env.traces import arrays, axes, tables

LEVELS = np.random.default_rng(0).uniform(1, 9, (20, 2, 4))
LOG = pd.DataFrame({"time": np.arange(40) // 2 * 0.005, "ue": [4, 9] * 20, "snr": LEVELS[..., 0].reshape(-1)})
LOG["size"] = 100 + np.arange(40) % 7


def channel(path, **settings):
    period = {} if "time_column" in settings else {"sample_period_s": 0.005}
    return {"model": "trace", "path": path, "units": "linear", "fading": "none"} | period | settings


def write_workbook(path):
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame().to_excel(writer, sheet_name="empty")
        LOG.to_excel(writer, sheet_name="log", startrow=2, index=False)
        writer.sheets["log"]["A1"] = "Drive test"


def write_records(path):
    with h5py.File(path, "w") as file:
        file["run/log"] = LOG.to_records(index=False)


TABLES = {
    "log.csv.gz": lambda path: LOG.to_csv(path, index=False),
    "log.csv.bz2": lambda path: LOG.to_csv(path, index=False),
    "log.csv.xz": lambda path: LOG.to_csv(path, index=False),
    "gzip without its suffix.csv": lambda path: LOG.to_csv(path, index=False, compression="gzip"),
    "log.xlsx": write_workbook,
    "log.parquet": lambda path: LOG.set_index("time").to_parquet(path),
    "log.h5": write_records,
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_the_same_in_every_container(tmp_path, name):
    def replay(path):
        columns = {"user_column": "ue", "time_column": "time", "time_unit": "s"}
        traffic = {"model": "trace", "path": path, "size_column": "size", "size_unit": "bits", **columns}
        return replayed(channel(path, columns="snr", **columns)), packets_of(Scenario(traffic=traffic), 1, 1)

    TABLES[name](tmp_path / name)
    LOG.to_csv(tmp_path / "plain.csv", index=False)
    assert_same(replay(tmp_path / name), replay(tmp_path / "plain.csv"))


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/H"], file["note"] = LEVELS, "a text"


def write_matlab_73(path):
    """MATLAB stores the axes in reverse, complex values as pairs, and a string as a reference."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = np.rec.fromarrays([0.6 * LEVELS.T**0.5, 0.8 * LEVELS.T**0.5], names="real,imag")
        file["name"], file["#refs#/a"] = np.ones((1, 6), np.uint32), np.ones(3)
        file["H"].attrs["MATLAB_class"], file["name"].attrs["MATLAB_class"] = (
            np.bytes_("double"),
            np.bytes_("string"),
        )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_matlab_with_a_string(path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, name) for name in (b"name", b"MCOS", b"string"))
    opaque = element(6, struct.pack("<II", 17, 0)) + names + element(14, reference + element(6, bytes(4)))
    savemat(path, {"H": LEVELS, "note": "a text"})
    path.write_bytes(path.read_bytes()[:128] + element(14, opaque) + path.read_bytes()[128:])


@pytest.mark.parametrize(
    ("name", "write"),
    [("h.h5", write_hdf5), ("h.mat", write_matlab_73), ("h.mat", write_matlab_with_a_string)],
)
def test_an_array_is_the_same_in_every_container(tmp_path, name, write):
    write(tmp_path / name)
    np.save(tmp_path / "h.npy", LEVELS)
    np.testing.assert_allclose(
        replayed(channel(tmp_path / name)), replayed(channel(tmp_path / "h.npy")), rtol=1e-6
    )


@pytest.mark.parametrize(("name", "column"), [("time", "time"), (None, "index")])
def test_a_parquet_index_of_evenly_spaced_times(tmp_path, name, column):
    log = pd.DataFrame({"snr": LEVELS[:, 0, 0]}, index=pd.RangeIndex(100, 300, 10, name=name))
    log.to_parquet(tmp_path / "log.parquet")
    log.to_csv(tmp_path / "log.csv", index_label=column)
    expected = replayed(channel(tmp_path / "log.csv", time_column=column, time_unit="ms"))
    assert_same(replayed(channel(tmp_path / "log.parquet", time_column=column, time_unit="ms")), expected)
    for picked in ({}, {"columns": 0}):  # the index moves no column, and holds no gains
        gains = replayed(channel(tmp_path / "log.parquet", sample_period_s=0.01, **picked))
        assert set(gains.flat) == set(expected.flat)


@pytest.mark.parametrize("size", [512, 4096])
def test_hdf5_with_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "h.h5", "w", userblock_size=size) as file:
        file["H"] = LEVELS
    with (tmp_path / "h.h5").open("r+b") as file:
        file.write(b"Recorded on the roof\n")
    write_hdf5(tmp_path / "plain.h5")
    assert_same(replayed(channel(tmp_path / "h.h5")), replayed(channel(tmp_path / "plain.h5")))


def write_links(folder):
    write_hdf5(folder / "other.h5")
    (folder / "raw.bin").write_bytes(LEVELS.tobytes())
    with h5py.File(folder / "h.h5", "w") as file:
        file["run/H"] = LEVELS
        file["twin"], file["soft"] = file["run/H"], h5py.SoftLink("/run/H")
        file["latest"], file["broken"] = h5py.SoftLink("/run"), h5py.SoftLink("/gone")
        file["far"], file["via"] = h5py.ExternalLink("other.h5", "/run"), h5py.SoftLink("/far/H")
        file.create_dataset("raw", LEVELS.shape, float, external=folder / "raw.bin")
        for name, source in (("view", "."), ("far_view", "other.h5")):
            layout = h5py.VirtualLayout(LEVELS.shape, float)
            layout[:] = h5py.VirtualSource(source, "run/H", LEVELS.shape)
            file.create_virtual_dataset(name, layout)
    return folder / "h.h5"


@pytest.mark.parametrize("key", ["twin", "soft", "/latest/H", "view", "far/H", "via", "raw", "far_view"])
def test_hdf5_links_are_followed(tmp_path, key):
    assert_same(replayed(channel(write_links(tmp_path), key=key)), replayed(channel(tmp_path / "other.h5")))


@pytest.mark.parametrize("target", ["/", "/run/H"])
def test_an_hdf5_file_of_one_link_needs_no_key(tmp_path, target):
    write_links(tmp_path)
    with h5py.File(tmp_path / "index.h5", "w") as file:
        file["run"] = h5py.ExternalLink("other.h5", target)
    assert_same(replayed(channel(tmp_path / "index.h5")), replayed(channel(tmp_path / "other.h5")))


@pytest.mark.parametrize("key", ["far/H", "via", "raw", "far_view"])
def test_a_change_to_the_file_behind_an_hdf5_link_is_another_scenario(tmp_path, key):
    settings = channel(write_links(tmp_path), key=key)
    before = replayed(settings)
    train("rt-spd", Scenario(channel=settings), out=tmp_path / "agent", train_slots=1)
    (2 * LEVELS).tofile(tmp_path / "raw.bin")
    with h5py.File(tmp_path / "other.h5", "r+") as file:
        file["run/H"][...] = 2 * LEVELS
    assert_same(replayed(settings), 2 * before)
    with pytest.raises(UsageError, match=r"the content of [^,]*(other\.h5|raw\.bin)\)"):
        train("rt-spd", Scenario(channel=settings), out=tmp_path / "agent")


def test_a_copy_that_keeps_the_old_time_and_size_is_read_again(tmp_path):
    np.save(path := tmp_path / "h.npy", LEVELS)
    before, status = replayed(channel(path)), path.stat()
    while path.stat().st_ctime_ns == status.st_ctime_ns:  # the system's clock for files is coarse
        np.save(path, 2 * LEVELS)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert_same(replayed(channel(path)), 2 * before)


def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch):
    write_hdf5(tmp_path / "h.h5")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(UsageError, match=r'pip install "\.\[files\]"'):
        Scenario(channel=channel(tmp_path / "h.h5"))


def zip_archive():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
        file.writestr("a.csv", "1")
    return content.getvalue()


def tar_archive():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as file:
        file.addfile(tarfile.TarInfo("a.csv"))
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1), "packet capture.*tshark -r"),
        (struct.pack("<IIIHHq", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1), "packet capture"),
        (gzip.compress(struct.pack(">IHH", 0xA1B2C3D4, 2, 4)), "packet capture"),
        (zip_archive(), "ZIP archive. Unpack it"),
        (tar_archive(), "tar archive. Unpack it"),
        (pickle.dumps(LEVELS), "Python pickle"),
        (b"\1\2\3\0" * 9, "binary file of an unknown kind"),
        (gzip.compress(b"1\n2\n" * 999)[:-20], "not a readable"),
        (b"\x89HDF\r\n\x1a\n" + bytes(40), "not a readable"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, message):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(UsageError, match=f"data: .*{message}"):
        Scenario(channel=channel(tmp_path / "data"))


@pytest.mark.parametrize("name", TABLES)
def test_the_limit_is_on_the_unpacked_size(tmp_path, name, monkeypatch):
    TABLES[name](tmp_path / name)
    monkeypatch.setattr(tables, "MAX_TEXT_BYTES", len(LOG.to_csv(index=False)) - 1)
    with pytest.raises(UsageError, match="unpacked, it is past the limit"):
        Scenario(channel=channel(tmp_path / name, columns="snr"))


def test_what_would_unpack_past_the_limit_is_not_unpacked_whole(tmp_path):
    (tmp_path / "h.gz").write_bytes(gzip.compress(b"1\n" * 2**23) * 4096)  # 64 GiB
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", (2**33,), float, chunks=True, compression="gzip")
    for name in ("h.gz", "h.h5"):
        with pytest.raises(UsageError, match="limit"):
            Scenario(channel=channel(tmp_path / name))


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("names", ["time,user,subband", "user,time,subband", "subband,user,time"])
def test_a_large_array_stays_on_disk_and_gives_the_same_gains(tmp_path, monkeypatch, names, order):
    levels = np.random.default_rng(1).uniform(1, 9, (30_000, 2, 4))
    stored = levels.transpose([["time", "user", "subband"].index(name) for name in names.split(",")])
    np.save(tmp_path / "small.npy", levels)
    np.save(tmp_path / "large.npy", np.array(stored, order=order))
    expected = replayed(channel(tmp_path / "small.npy", sample_period_s=0.002))
    monkeypatch.setattr(axes, "_LOADED_BYTES", 1000)
    monkeypatch.setattr(arrays, "MAX_LOADED_BYTES", 1000)
    large = channel(tmp_path / "large.npy", axes=names, sample_period_s=0.002)
    assert_same(replayed(large), expected)
    env = gym.make(ID, channel=large)
    env.reset(seed=0)
    assert len(pickle.dumps(env)) < levels.nbytes / 2


@pytest.mark.parametrize("is_on_disk", [False, True])
def test_a_file_that_is_overwritten_in_use_gives_the_old_data_or_an_error(tmp_path, monkeypatch, is_on_disk):
    monkeypatch.setattr(axes, "_LOADED_BYTES", 0 if is_on_disk else 2**26)
    np.save(tmp_path / "h.npy", np.tile(LEVELS, (500, 1, 1)))
    env, actions = gym.make(ID, channel=channel(tmp_path / "h.npy")), [[0, 0]] * 5
    before = trajectory(env, actions, seed=0)
    np.save(tmp_path / "h.npy", np.full((3, 2, 4), 7.0))
    assert set(replayed(channel(tmp_path / "h.npy")).flat) == {7}  # a new env reads it anew
    with pytest.raises(UsageError, match="has changed") if is_on_disk else contextlib.nullcontext():
        assert_same(trajectory(env, actions, seed=0), before)
