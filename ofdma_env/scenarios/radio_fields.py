"""The fields that make a cell a 5G one: its link, its deployment and its limit on power."""

from collections.abc import Mapping
from typing import Any

from ofdma_env.phy.nr.link import GRID_DEFAULTS, NewRadio
from ofdma_env.support.errors import UsageError

ADDED_FIELDS = ("power_limit", "deployment")  # newer than format 1, and so written only when set


def with_grid(values: dict[str, Any]) -> dict[str, Any]:
    """The 5G link brings its own band and slot, where they are not stated."""
    link = values.get("link")
    name = link.get("model") if isinstance(link, Mapping) else link
    is_nr = isinstance(link, NewRadio) or (isinstance(name, str) and name.lower() == "nr")
    return GRID_DEFAULTS | values if is_nr else values


def check_radio(scenario: Any) -> None:
    if scenario.is_nr:
        scenario.link.check(scenario)
    if scenario.power_limit != "mean":
        scenario.warn_unused(
            ["power_price"], f"power has no price under power_limit={scenario.power_limit!r}"
        )
    if scenario.deployment is not None and scenario.sites > 1:
        raise UsageError(
            "deployment: it stands for one cell among steady neighbours. Sites that schedule for "
            "themselves have their own layout, so set deployment=None, or sites=1."
        )
    if scenario.deployment is not None:
        scenario.warn_unused(("snr_db", "distance_m", "path_loss_exponent"), "the deployment sets each SINR")
