"""Bringing an array's axes into one order: samples, users, columns, and values to be averaged."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_env.support.errors import UsageError, unknown_name
from ofdma_env.traces.arrays import read_array
from ofdma_env.traces.containers import damage_named
from ofdma_env.traces.contents import file_stamp

_ORDER = ("time", "user", "subband", "_")
_DEFAULTS = {1: "time", 2: "time,subband", 3: "time,user,subband"}
_LOADED_BYTES = 2**26  # a larger .npy file stays on disk


def check_axes(axes: Any) -> Any:
    """The setting in its plain spelling."""
    if not isinstance(axes, str | list | tuple):
        return axes
    names = [str(name).strip().lower() for name in (axes.split(",") if isinstance(axes, str) else axes)]
    for name in names:
        if name not in _ORDER:
            raise unknown_name("axis", name, _ORDER)
    if names.count("time") != 1 or max(names.count("user"), names.count("subband")) > 1:
        raise UsageError(f"must name time once, and user and subband at most once, not {axes!r}.")
    return ",".join(names)


def axis_names(axes: str | None, shape: tuple[int, ...], dtype: np.dtype) -> list[str]:
    if dtype.kind not in "fiuc" or not math.prod(shape) or not (axes or len(shape) in _DEFAULTS):
        raise UsageError(
            f"it must hold numbers shaped slots × users × subbands, not {dtype} {shape}. "
            "For more axes, set axes, with _ for each one to average over."
        )
    names = (axes or _DEFAULTS[len(shape)]).split(",")
    if len(names) != len(shape):
        raise UsageError(f"axes={axes!r} names {len(names)} axes, but its shape is {shape}.")
    return names


def _arranged_shape(shape: tuple[int, ...], names: list[str]) -> tuple[int, ...]:
    return tuple(
        math.prod(size for size, name in zip(shape, names, strict=True) if name == one) for one in _ORDER
    )


def arranged(array: np.ndarray, names: list[str]) -> np.ndarray:
    order = sorted(range(array.ndim), key=lambda axis: _ORDER.index(names[axis]))
    return array.transpose(order).reshape(_arranged_shape(array.shape, names))


def read_arranged(path: Path, kind: str, key: str | None, axes: str | None) -> Any:
    """A four-axis array, or a `LargeArray` that stands for one."""
    if kind == "npy" and path.stat().st_size > _LOADED_BYTES:
        return LargeArray(path, axes)
    array = read_array(path, kind, key)
    return arranged(array, axis_names(axes, array.shape, array.dtype))


class LargeArray:
    """An .npy file whose samples are read as they are indexed.

    A memory map would do the same, but kills the process if the file is overwritten with a shorter one.
    """

    def __init__(self, path: Path, axes: str | None) -> None:
        self._path, self._stamp = path, file_stamp(str(path))
        with damage_named("npy"):
            header = np.lib.format.open_memmap(path, mode="r")
        names = axis_names(axes, header.shape, header.dtype)
        self.shape = _arranged_shape(header.shape, names)
        self.dtype, self.nbytes = header.dtype, header.nbytes
        self._offset, self._order = header.offset, 1 if header.flags.c_contiguous else -1
        self._names, self._file_shape = names, header.shape[:: self._order]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, samples: slice | np.ndarray) -> np.ndarray:
        indices = np.arange(*samples.indices(len(self))) if isinstance(samples, slice) else samples
        runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
        with contextlib.suppress(OSError, EOFError, UsageError), self._path.open("rb", buffering=0) as file:
            values = np.concatenate([self._read(file, int(run[0]), len(run)) for run in runs])
            if file_stamp(str(self._path))[:2] == self._stamp[:2]:  # a new link or owner does no harm
                return values
        raise UsageError(f"{self._path} has changed or gone while it was being replayed. Make a new env.")

    def _read(self, file: Any, start: int, count: int) -> np.ndarray:
        axis = self._names[:: self._order].index("time")
        before, after = self._file_shape[:axis], self._file_shape[axis + 1 :]
        stretches = np.empty((math.prod(before), count * math.prod(after)), self.dtype)
        for index, stretch in enumerate(stretches):
            file.seek(self._offset + (index * len(self) + start) * math.prod(after) * self.dtype.itemsize)
            if file.readinto(stretch.view(np.uint8)) != stretch.nbytes:
                raise EOFError
        piece = stretches.reshape(*before, count, *after)
        return arranged(piece if self._order == 1 else piece.T, self._names)
