"""The benchmark harness. Its functions load on first use, so that `ofdma --help` is immediate."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ofdma_bench.comparison import compare
    from ofdma_bench.paper_figures import reproduce
    from ofdma_bench.timing import speed
    from ofdma_bench.training import train

__all__ = ["compare", "reproduce", "speed", "train"]
_MODULES = {"compare": "comparison", "reproduce": "paper_figures", "speed": "timing", "train": "training"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
