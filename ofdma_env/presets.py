"""The named scenarios and their Gymnasium ids. A released entry never changes."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_env.config_files import read_config
from ofdma_env.errors import UsageError, unknown_name
from ofdma_env.scenario import MODEL_FIELDS, Scenario
from ofdma_env.settings import Settings

ScenarioSource = str | os.PathLike[str] | Scenario


class Preset(NamedTuple):
    env_id: str
    summary: str
    fields: dict[str, Any]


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
}


def load_scenario(source: ScenarioSource = "two-users", /, **changes: Any) -> Scenario:
    """The scenario with this name or in this file, with `changes` to its fields.

    A dotted name such as `channel.doppler_hz` changes one setting of a model.
    """
    if isinstance(source, Scenario):
        return _changed(dict(source), changes) if changes else source
    if isinstance(source, str) and source in PRESETS:
        return _changed(PRESETS[source].fields, changes)
    if not isinstance(source, str | os.PathLike) or not (Path(source).suffix or Path(source).is_file()):
        raise unknown_name("scenario", source, PRESETS)
    fields = read_config(source)
    try:
        base = fields.pop("base", "two-users")
        if not isinstance(base, str) or base not in PRESETS:
            raise unknown_name("base", base, PRESETS)
        return _changed(PRESETS[base].fields, fields | changes)
    except UsageError as error:
        raise UsageError(f"{source}: {error}") from None


def _changed(fields: dict[str, Any], changes: dict[str, Any]) -> Scenario:
    fields = dict(fields)
    for name, value in changes.items():
        field, _, setting = name.partition(".")
        fields[field] = _with_setting(field, fields.get(field), setting, value) if setting else value
    return Scenario(**fields)


def _with_setting(field: str, spec: Any, setting: str, value: Any) -> Any:
    if field not in MODEL_FIELDS:
        raise unknown_name(f"field with settings, in '{field}.{setting}':", field, MODEL_FIELDS)
    spec = Scenario.model_fields[field].default if spec is None else spec
    if isinstance(spec, list | tuple):
        return [_with_setting(field, one, setting, value) for one in spec]
    if not isinstance(spec, str | dict | Settings):
        raise UsageError(f"{field}.{setting}: set this on your own {type(spec).__name__} object instead.")
    return ({"model": spec} if isinstance(spec, str) else dict(spec)) | {setting: value}
