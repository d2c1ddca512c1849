"""Values that a user set at run time, taken along to workers, which import the user's modules afresh."""

import inspect
import sys
from typing import Any

import numpy as np

from ofdma_bench.inputs.origins import is_users_module


class CarriedValues:
    """Unpickling this sets the plain values of an agent's module and classes to what they are here."""

    def __init__(self, source: Any) -> None:
        classes = (source if isinstance(source, type) else type(source)).__mro__
        named = [one for one in (source, *classes) if _travels_by_name(one)]
        self._owners = [*{sys.modules[one.__module__] for one in named}, *filter(inspect.isclass, named)]

    def __reduce__(self) -> tuple[Any, ...]:
        values = [
            (owner, name, value)
            for owner in self._owners
            for name, value in vars(owner).items()
            if not name.startswith("__") and _is_plain(value)
        ]
        return _set_all, (values,)


def _set_all(values: list[tuple[Any, str, Any]]) -> None:
    for owner, name, value in values:
        setattr(owner, name, value)


def _travels_by_name(value: Any) -> bool:
    """Whether it is a user's class or function that a worker imports. The others are sent whole."""
    return "<" not in getattr(value, "__qualname__", "<") and is_users_module(
        getattr(value, "__module__", "")
    )


def _is_plain(value: Any) -> bool:
    if type(value) in (dict, list, tuple):
        return all(map(_is_plain, value.items() if type(value) is dict else value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype != object
    if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor | torch.nn.Module):
        return True
    return value is None or type(value) in (bool, int, float, str)
