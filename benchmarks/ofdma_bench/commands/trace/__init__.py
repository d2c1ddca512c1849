"""`ofdma trace`: what is understood of a file, and the settings that would replay it."""

from ofdma_bench.commands.trace.inspection import inspect_trace
from ofdma_bench.commands.trace.report import print_inspection

__all__ = ["inspect_trace", "print_inspection"]
