"""The named scenarios and their Gymnasium ids. A released entry never changes."""

from typing import Any, NamedTuple

from ofdma_env.errors import unknown_name
from ofdma_env.scenario import Scenario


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
}


def load_scenario(source: str | Scenario = "two-users", /, **changes: Any) -> Scenario:
    """The scenario with this name, with `changes` to its fields."""
    if isinstance(source, Scenario):
        return source.replace(**changes) if changes else source
    if source not in PRESETS:
        raise unknown_name("scenario", source, PRESETS)
    return Scenario(**PRESETS[source].fields | changes)
