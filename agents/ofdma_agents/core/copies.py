"""Copies of an agent: one for each cell, seed or checkpoint."""

import contextlib
import copy
import functools
import sys
from typing import Any, TypeVar

from ofdma_env import UsageError

T = TypeVar("T")


def copy_of(agent: T) -> T:
    """A deep copy, also of what a training leaves behind: tensors of its last pass, and a logger's stream."""
    shared = {id(stream): stream for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)}
    try:
        with _detaching()() if "torch" in sys.modules else contextlib.nullcontext():
            return copy.deepcopy(agent, shared)
    except TypeError as error:
        raise UsageError(
            f"{type(agent).__name__} must allow copy.deepcopy, since each cell and checkpoint gets a copy, "
            f"but: {error}. Keep that object outside the agent, or leave it out in __getstate__."
        ) from error


@functools.cache
def _detaching() -> Any:
    import torch

    class Detaching(torch.overrides.TorchFunctionMode):
        """Torch itself refuses to copy a tensor that is part of a graph of gradients."""

        def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            if function is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
                return args[0].detach().clone()
            return function(*args, **(kwargs or {}))

    return Detaching
