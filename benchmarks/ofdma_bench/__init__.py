"""The benchmark harness. Its functions load on first use, so that `ofdma --help` is immediate."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ofdma_bench.commands.compare import compare
    from ofdma_bench.commands.record import record
    from ofdma_bench.commands.reproduce import reproduce
    from ofdma_bench.commands.speed import speed
    from ofdma_bench.commands.studies import capacity, files, throughput
    from ofdma_bench.commands.suite import suite
    from ofdma_bench.commands.train import train

__all__ = ["capacity", "compare", "files", "record", "reproduce", "speed", "suite", "throughput", "train"]
_STUDIES = ("capacity", "files", "throughput")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "studies" if name in _STUDIES else name
    return getattr(importlib.import_module(f"{__name__}.commands.{module}"), name)
