"""Sweeps: every combination of some scenario fields' values."""

import itertools
import math
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

from ofdma_bench.inputs.parsing import merged, parse_settings
from ofdma_env import UsageError
from ofdma_env.engine import read_config
from ofdma_env.support.settings import plain

MAX_POINTS = 10_000  # each is validated, and solved if it can be, before any run starts
Sweep = Mapping[str, Any] | str | PathLike[str] | None


def sweep_points(sweep: Sweep) -> list[dict[str, Any]]:
    """`sweep` maps fields to lists of values, or is a TOML, JSON or YAML file that does."""
    fields = read_config(sweep) if isinstance(sweep, str | PathLike) else dict(sweep or {})
    lists = {field: plain(values) for field, values in fields.items()}
    for field, values in lists.items():
        if not isinstance(values, list | tuple | range) or not values:
            raise UsageError(
                f"sweep: {field} needs a list of values, such as {field}=[1,2], not {values!r:.80}."
            )
    if (count := math.prod(map(len, lists.values()))) > MAX_POINTS:
        raise UsageError(
            f"sweep: {count:,} combinations are past the limit of {MAX_POINTS:,}. Sweep fewer values."
        )
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def read_command_line(changes: list[str], sweeps: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The changes of `--set`, and the sweep of `--sweep`, whose arguments are `field=[values]` or files.

    A setting of a swept model joins the sweep, since each of its points would otherwise replace it.
    """
    fixed = parse_settings(changes)
    sweep = merged(parse_settings([one]) if "=" in one else read_config(one) for one in sweeps)
    for name in list(fixed):
        if name in sweep:
            warnings.warn(f"--set {name}: no effect, since it is swept.", stacklevel=1)
        elif name.partition(".")[0] in sweep:
            sweep[name] = [fixed.pop(name)]
    return fixed, sweep
