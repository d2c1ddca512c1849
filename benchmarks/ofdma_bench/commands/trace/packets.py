"""Which column holds the packets' sizes, and in which unit."""

import numpy as np

from ofdma_bench.commands.trace.reading import Option, Reading
from ofdma_env.traces.survey import SurveyedColumn, TableSurvey

_LEAST_PACKET_BYTES = 40  # the headers of TCP and IP; no reading in dB is typically so high
_FULL_PACKET_BYTES = 1500


def looks_like_sizes(column: SurveyedColumn) -> bool:
    known = np.empty(0) if column.values is None else column.values[np.isfinite(column.values)].real
    return bool(known.size and (known % 1 == 0).all() and np.median(known) >= _LEAST_PACKET_BYTES)


def choose_sizes(reading: Reading, table: TableSurvey, values: list[SurveyedColumn]) -> None:
    named = [column for column in values if column.role == "size"]
    likely = named or [column for column in values[::-1] if looks_like_sizes(column)] or values[::-1]
    options = [Option({"size_column": one.name}, "it looks like sizes" * (len(named) != 1)) for one in likely]
    fixed = Option({"size": _FULL_PACKET_BYTES}, "the file has no sizes; this is a full Ethernet packet")
    if not reading.has("size_column", "size"):
        reading.choose(*(options or [fixed]))
    words = table.column(reading.settings["size_column"]).words if reading.has("size_column") else []
    if units := {"bits", "bytes"} & set(words):
        reading.choose(Option({"size_unit": min(units)}))
    reading.choose(
        Option({"size_unit": "bytes"}, "most tools count bytes"),
        Option({"size_unit": "bits"}, "the file does not say"),
    )
