"""Keeping a run and its caller out of each other's process-wide state: random generators and threads."""

import contextlib
import random
import sys
import threading
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

_GENERATORS_IN_USE = threading.RLock()


@contextlib.contextmanager
def random_state_kept() -> Iterator[None]:
    """Put the generators of `random`, NumPy and torch back afterwards."""
    with contextlib.ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            if torch.cuda.is_initialized():
                undo.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
        yield


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Lend those generators, seeded, to one thread at a time."""
    python_seed, numpy_seed, torch_seed = np.random.SeedSequence(seed).generate_state(3).tolist()
    with _GENERATORS_IN_USE, random_state_kept():
        random.seed(python_seed)
        np.random.seed(numpy_seed)
        if torch := sys.modules.get("torch"):
            torch.default_generator.manual_seed(torch_seed)
        yield


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Sums round differently on more threads, and these networks are too small to gain from them."""
    with contextlib.ExitStack() as undo:
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        with threadpool_limits(1):
            yield
