"""The one line that tells whoever is watching why the first step takes seconds."""

import contextlib
import functools
import multiprocessing
import os
import sys

from ofdma_env.jit.cache import cache_root
from ofdma_env.support.notebooks import is_in_notebook

NOTICE = "ofdma-env is compiling its code. That takes a few seconds, and the result is kept for next time."


@functools.cache
def announce_compiling() -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # there may be no stream, or a closed one
        if (is_in_notebook() or sys.stderr.isatty()) and _is_first_of_its_family():
            print(NOTICE, file=sys.stderr, flush=True)


def _is_first_of_its_family() -> bool:
    """Workers share their parent's terminal, so a mark in the cache lets only one of them speak."""
    parent, root = multiprocessing.parent_process(), cache_root()
    if root is None:
        return parent is None
    mark = root / "notices" / str(parent.pid if parent else os.getpid())
    try:
        mark.parent.mkdir(parents=True, exist_ok=True)
        mark.touch(exist_ok=parent is None)
    except OSError:
        return parent is None
    return True
