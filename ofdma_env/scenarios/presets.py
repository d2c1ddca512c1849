"""The named scenarios and their Gymnasium ids. A released entry never changes."""

from typing import Any, NamedTuple


class Preset(NamedTuple):
    env_id: str
    summary: str
    fields: dict[str, Any]


_DENSE_URBAN = {
    "link": "nr",
    "deployment": "dense-urban",
    "power_limit": "subband",
    "subbands": 17,
    "bandwidth_hz": 100e6,
    "slot_s": 0.0005,
    "channel": {"model": "tdl-c", "delay_spread_s": 300e-9, "doppler_hz": 10},
}

PRESETS = {
    "two-users": Preset("ofdma/Downlink-v0", "The paper's two-user cell (Fig. 3)", {}),
    "two-users-weighted": Preset(
        "ofdma/TwoUsersWeighted-v0", "The same with weights 1 and 4 (Fig. 4)", {"weights": [1, 4]}
    ),
    "eight-users": Preset(
        "ofdma/EightUsers-v0",
        "Eight users with short packets (Figs. 5 and 6)",
        {"users": 8, "packet_bits": 319_488, "snr_db": 13},
    ),
    "eight-users-penalty": Preset(
        "ofdma/EightUsersPenalty-v0",
        "The same, but a drop costs 1 s, so shedding load does not pay",
        {"users": 8, "packet_bits": 319_488, "snr_db": 13, "drop_penalty_s": 1},
    ),
    "pedestrian": Preset(
        "ofdma/Pedestrian-v0",
        "Two walking users: EPA fading, correlated in time",
        {"channel": {"model": "epa", "doppler_hz": 5}, "drop_penalty_s": 1},
    ),
    "xr-cell": Preset(
        "ofdma/XRCell-v0",
        "Ten video streams with deadlines: TDL-C, CQI, 0.5 ms slots",
        {
            "users": 10,
            "subbands": 16,
            "bandwidth_hz": 100e6,
            "slot_s": 0.0005,
            "snr_db": 11.7,
            "channel": {"model": "tdl-c", "delay_spread_s": 300e-9, "doppler_hz": 10},
            "link": {"model": "cqi-2", "gap_db": 3},
            "traffic": {"model": "xr", "frames_per_s": 60, "bits_per_s": 30e6},
            "deadline_s": 0.015,
            "drop_penalty_s": 0.1,
        },
    ),
    "mixed-cell": Preset(
        "ofdma/MixedCell-v0",
        "32 users near and far, with four kinds of traffic: EVA, CQI",
        {
            "users": 32,
            "subbands": 25,
            "bandwidth_hz": 20e6,
            "slot_s": 0.001,
            "buffer": 20,
            "snr_db": 18,
            "distance_m": [50 + 8 * user for user in range(32)],
            "channel": {"model": "eva", "doppler_hz": 30},
            "link": {"model": "cqi-1", "gap_db": 3},
            # In turn: steady data, voice, bursts, and files, whose model sets its own rate and size.
            "traffic": ["poisson", "periodic", "on-off", {"model": "ftp3", "file_bits": 8e5, "interval_s": 2}]
            * 8,
            "arrival_rate": [100, 50, 50, 0.5] * 8,
            "packet_bits": [30_000, 1_000, 40_000, 8e5] * 8,
            "deadline_s": [None, 0.05, None, None] * 8,
            "drop_penalty_s": 0.5,
        },
    ),
    "seven-cells": Preset(
        "ofdma/Network-v0",
        "Seven interfering sites with four users each: EPA",
        {
            "sites": 7,
            "users": 4,
            "subbands": 6,
            "packet_bits": 330_000,
            "channel": {"model": "epa", "doppler_hz": 5},
            "drop_penalty_s": 1,
        },
    ),
    "nr-xr": Preset(
        "ofdma/NRXR-v0",
        "5G: eight video streams with deadlines",
        _DENSE_URBAN | {"users": 8, "traffic": "xr", "deadline_s": 0.015, "drop_penalty_s": 0.1},
    ),
    "nr-files": Preset(
        "ofdma/NRFiles-v0",
        "5G: ten users who fetch files",
        _DENSE_URBAN | {"users": 10, "traffic": "ftp3", "drop_penalty_s": 5},
    ),
    "nr-mixed": Preset(
        "ofdma/NRMixed-v0",
        "5G: 24 users with video, voice and files",
        _DENSE_URBAN
        | {
            "users": 24,
            # In turn: video, voice and files. Only voice takes its rate and size from the fields below.
            "traffic": [{"model": "xr", "bits_per_s": 8e6}, "periodic", {"model": "ftp3", "interval_s": 0.3}]
            * 8,
            "arrival_rate": 50,
            "packet_bits": 1_000,
            "deadline_s": [0.015, 0.05, None] * 8,
            "weights": [10, 20, 1] * 8,
            "drop_penalty_s": 0.5,
        },
    ),
}
