"""Arrays from NumPy, MATLAB and HDF5 files. Nothing is ever unpickled."""

import contextlib
import functools
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.support.errors import UsageError
from ofdma_env.traces.containers import chosen_key, container_kind, damage_named
from ofdma_env.traces.hdf5 import files_behind, items_of, open_hdf5

MAX_LOADED_BYTES = 2**30  # half of an env's memory limit
_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")
_COMPLEX_BYTES = 16  # a MATLAB listing does not say whether an array is complex


class Listed(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    size_bytes: int
    load: Callable[[], np.ndarray]
    files: Iterable[str] = ()  # where its values lie, if that can be elsewhere


def check_loadable(size_bytes: int) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise UsageError(
            f"loading it takes {size_bytes:,} bytes; the limit is {MAX_LOADED_BYTES:,}. "
            "Save it as .npy without missing values, which is read a piece at a time."
        )


def read_array(path: Path, kind: str, key: str | None) -> np.ndarray:
    with list_arrays(path, kind, key) as arrays:
        chosen = arrays[chosen_key(None if kind == "npy" else key and key.lstrip("/"), list(arrays), "array")]
        check_loadable(chosen.size_bytes)
        return chosen.load()


def linked_files(path: str, key: str | None) -> list[str]:
    """That file, and any others that hold the values of its array."""
    if container_kind(Path(path)) != "hdf5":
        return [path]
    with list_arrays(Path(path), "hdf5", key) as arrays:
        chosen = arrays[chosen_key(key and key.lstrip("/"), list(arrays), "array")]
        return list(dict.fromkeys([path, *chosen.files]))


@contextlib.contextmanager
def list_arrays(path: Path, kind: str, key: str | None = None) -> Iterator[dict[str, Listed]]:
    """Each array once, and also under `key` if that is a link to it."""
    listers = {"npy": _list_npy, "npz": _list_npz, "mat": _list_mat}
    with damage_named(kind), contextlib.ExitStack() as files:
        yield _list_hdf5(path, files, key) if kind == "hdf5" else listers[kind](path, files)


def _list_npy(path: Path, files: contextlib.ExitStack) -> dict[str, Listed]:
    header = np.lib.format.open_memmap(path, mode="r")  # never read from: the file may be cut short under it
    return {path.stem: Listed(header.shape, header.nbytes, lambda: np.load(path, allow_pickle=False))}


def _list_npz(path: Path, files: contextlib.ExitStack) -> dict[str, Listed]:
    archive, npy = files.enter_context(zipfile.ZipFile(path)), np.lib.format

    def listed(member: zipfile.ZipInfo) -> Listed:
        with archive.open(member) as file:
            is_old = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)
        size_bytes = max(member.file_size, math.prod(shape) * dtype.itemsize)
        return Listed(shape, size_bytes, lambda: npy.read_array(files.enter_context(archive.open(member))))

    return {one.filename[:-4]: listed(one) for one in archive.infolist() if one.filename.endswith(".npy")}


def _list_mat(path: Path, files: contextlib.ExitStack) -> dict[str, Listed]:
    from scipy.io import matlab

    def load(source: Any, name: str) -> np.ndarray:
        return _from_matlab(np.asarray(matlab.loadmat(source, variable_names=[name])[name]))

    file = files.enter_context(path.open("rb"))
    try:
        listings = [(file, matlab.whosmat(file))]
    except TypeError:  # SciPy cannot list an object, such as a MATLAB string, so ask one variable at a time
        check_loadable(path.stat().st_size)
        listings = []
        for _, variable in matlab.varmats_from_mat(file):
            with contextlib.suppress(TypeError):
                listings.append((variable, matlab.whosmat(variable)))
    return {
        name: Listed(shape, _COMPLEX_BYTES * math.prod(shape), functools.partial(load, source, name))
        for source, listing in listings
        for name, shape, matlab_class in listing
        if _MATLAB_NUMBERS.fullmatch(matlab_class) and not name.startswith("__")
    }


def _list_hdf5(path: Path, files: contextlib.ExitStack, key: str | None) -> dict[str, Listed]:
    """MATLAB's v7.3 files are HDF5 too."""

    def load(dataset: Any) -> np.ndarray:
        array = np.asarray(dataset[()])
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        return _from_matlab(array.T) if "MATLAB_class" in dataset.attrs else array

    found = {}
    for name, item in items_of(files.enter_context(open_hdf5(path)), key).items():
        if "pandas_type" in item.attrs:
            raise UsageError("this is a pandas store, which can hold pickles. Save the table as .parquet.")
        matlab_class = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
        is_numbers = getattr(item, "shape", None) and item.dtype.kind in "fiucV"
        if is_numbers and _MATLAB_NUMBERS.fullmatch(matlab_class) and not name.startswith("#"):
            shape = item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape
            size_bytes = math.prod(shape) * item.dtype.itemsize
            found[name] = Listed(shape, size_bytes, functools.partial(load, item), files_behind(item))
    return found


def _from_matlab(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1) if array.ndim == 2 and 1 in array.shape else array  # MATLAB has no vectors
