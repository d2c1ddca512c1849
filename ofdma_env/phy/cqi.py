"""The rates of channel quality indicators 1 to 15, in bit/s/Hz: TS 38.214, Tables 5.2.2.1-2 and -3."""

import numpy as np

_RATES = {
    1: "0.1523 0.2344 0.3770 0.6016 0.8770 1.1758 1.4766 1.9141 2.4063 2.7305 3.3223 3.9023 4.5234 5.1152 "
    "5.5547",
    2: "0.1523 0.3770 0.8770 1.4766 1.9141 2.4063 2.7305 3.3223 3.9023 4.5234 5.1152 5.5547 6.2266 6.9141 "
    "7.4063",
}
_COUNTS = {1: (6, 3, 6, 0), 2: (3, 3, 5, 4)}  # of the CQIs with QPSK, 16QAM, 64QAM and 256QAM


def cqi_rates(table: int) -> np.ndarray:
    return np.array(_RATES[table].split(), float)


def cqi_modulation_orders(table: int) -> np.ndarray:
    return np.repeat([2, 4, 6, 8], _COUNTS[table])
