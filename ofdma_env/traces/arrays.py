"""Arrays from NumPy and MATLAB files. Nothing is ever unpickled."""

import math
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ofdma_env.support.errors import UsageError, unknown_name

MAX_LOADED_BYTES = 2**30  # half of an env's memory limit


def _chosen(key: str | None, names: list[str]) -> str:
    if key is None and len(names) != 1:
        raise UsageError(f"it holds the arrays {names}. Set key to the one with the gains.")
    if key is not None and key not in names:
        raise unknown_name("key", key, names)
    return key or names[0]


def check_loadable(size_bytes: int) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise UsageError(
            f"loading it takes {size_bytes:,} bytes; the limit is {MAX_LOADED_BYTES:,}. "
            "Save it as .npy without NaN, which is memory-mapped."
        )


def _read_npy(path: Path, key: str | None) -> np.ndarray:
    return np.lib.format.open_memmap(path, mode="r")


def _read_npz(path: Path, key: str | None) -> np.ndarray:
    with zipfile.ZipFile(path) as archive:
        member = _chosen(key, [name.removesuffix(".npy") for name in archive.namelist()]) + ".npy"
        check_loadable(archive.getinfo(member).file_size)
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)


def _read_mat(path: Path, key: str | None) -> np.ndarray:
    from scipy.io import matlab

    try:
        shapes = {name: shape for name, shape, _ in matlab.whosmat(path)}
        name = _chosen(key, list(shapes))
        check_loadable(16 * math.prod(shapes[name]))  # as if complex, which the listing does not say
        array = np.asarray(matlab.loadmat(path, variable_names=[name])[name])
    except NotImplementedError:
        raise UsageError("MATLAB's v7.3 format is not supported. Save it with save(..., '-v7').") from None
    except matlab.MatReadError as error:
        raise ValueError(error) from None
    return array[0] if array.ndim == 2 and len(array) == 1 else array  # MATLAB has no vectors


ARRAY_READERS: dict[str, Callable[[Path, str | None], np.ndarray]] = {
    ".npy": _read_npy,
    ".npz": _read_npz,
    ".mat": _read_mat,
}


def read_array(path: Path, key: str | None) -> np.ndarray:
    """Shape (samples, users, columns). Missing axes are those of one user, then of one column."""
    try:
        array = ARRAY_READERS[path.suffix.lower()](path, key)
    except UsageError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        IndexError,
        EOFError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise UsageError(f"it is not a readable {path.suffix} file of numbers ({error}).") from None
    if array.dtype.kind not in "fiuc" or not 1 <= array.ndim <= 3 or not array.size:
        raise UsageError(
            f"it must hold numbers shaped slots × users × subbands, not {array.dtype} {array.shape}."
        )
    return array if array.ndim == 3 else array[:, None, :] if array.ndim == 2 else array[:, None, None]
