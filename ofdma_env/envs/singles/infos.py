"""The `info` of each sub-env."""

import itertools
from typing import Any

import numpy as np


def by_sub_env(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """A vector env's dict of arrays as a dict for each sub-env, without the keys that its masks leave out."""
    infos: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, values in info.items():
        if key.startswith("_") and key[1:] in info:
            continue
        if isinstance(values, dict):
            values = by_sub_env(values, count)
        elif isinstance(values, np.ndarray) and values.ndim <= 1:
            values = values.tolist()
        if not isinstance(values, list | tuple | np.ndarray) or len(values) != count:
            values = [values] * count
        pairs: Any = zip(infos, values, strict=True)
        if (mask := info.get(f"_{key}")) is not None and not np.all(mask):
            pairs = itertools.compress(pairs, mask)
        for one, value in pairs:
            one[key] = value
    return infos
