"""The fields that make a scenario a network: whether they fit together, and when they are stored."""

import warnings
from typing import Any

from ofdma_env.channels.trace import ChannelTrace
from ofdma_env.scenarios.gain_tables import check_gain_table, own_gains
from ofdma_env.scenarios.layout import LAYOUT_SITES
from ofdma_env.support.errors import UsageError
from ofdma_env.support.settings import plain

_LAYOUT_FIELDS = ("site_distance_m", "wrap_around", "layout_seed")
NETWORK_FIELDS = ("sites", *_LAYOUT_FIELDS, "network_gain_db")
_HOPELESS_SNR = 1e-3


def check_network(scenario: Any) -> None:
    table = scenario.network_gain_db
    if table is not None:
        check_gain_table(table, scenario.sites, scenario.users)
        scenario.warn_unused(
            (*_LAYOUT_FIELDS, "distance_m", "path_loss_exponent"), "network_gain_db is given"
        )
        if own_gains(scenario.link_gains).max() * scenario.power_share < _HOPELESS_SNR:
            warnings.warn(
                "network_gain_db: no user's mean SNR reaches −30 dB. Gains are relative to snr_db, so "
                "for path losses set snr_db to a subband's power over its noise, such as 135.",
                stacklevel=1,
            )
    elif scenario.sites not in LAYOUT_SITES:
        raise UsageError(
            f"sites: the layouts have 1, 3, 7 or 19, not {scenario.sites}. For others, give network_gain_db."
        )
    elif scenario.sites == 1:
        scenario.warn_unused(_LAYOUT_FIELDS, "there is one site")
    else:
        scenario.warn_unused(["distance_m"], "the layout places the users")
    if scenario.sites > 1 and isinstance(scenario.channel, ChannelTrace):
        raise UsageError(
            "channel: a trace has each user's gains from one site, and no cross gains from the others. "
            "With several sites, use a fading model, and give measured mean gains as network_gain_db."
        )


def with_sites(changes: dict[str, Any]) -> dict[str, Any]:
    """A new table of gains brings its own number of sites."""
    table = plain(changes.get("network_gain_db"))
    return {"sites": len(table)} | changes if table and isinstance(table, list) else changes


def stated_fields(scenario: Any) -> dict[str, Any]:
    """A plain cell has those of format 1 alone, so that it still equals its stored twin."""
    defaults = type(scenario).model_fields
    is_plain = all(getattr(scenario, field) == defaults[field].default for field in NETWORK_FIELDS)
    unset = [field for field in scenario.added_fields if getattr(scenario, field) == defaults[field].default]
    return {field: value for field, value in scenario if field not in (*unset, *NETWORK_FIELDS * is_plain)}
