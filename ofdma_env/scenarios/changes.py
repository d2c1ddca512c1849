"""Changes to a scenario's fields. They give the same scenario in any order."""

import warnings
from collections.abc import Mapping
from typing import Any

from ofdma_env.channels import CHANNELS
from ofdma_env.phy.links import LINKS
from ofdma_env.scenarios.deployment import DEPLOYMENTS
from ofdma_env.scenarios.network_fields import with_sites
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.errors import UsageError, unknown_name
from ofdma_env.support.settings import Settings, plain
from ofdma_env.traffic import TRAFFIC

_MODELS: dict[str, Mapping[str, type[Settings]]] = {
    "channel": CHANNELS,
    "traffic": TRAFFIC,
    "link": LINKS,
    "deployment": DEPLOYMENTS,
}


def changed_fields(base: Mapping[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Whole fields are set first, and then dotted names such as `channel.doppler_hz` reach into them."""
    fields = dict(base) | {name: value for name, value in with_sites(changes).items() if "." not in name}
    for name, value in changes.items():
        field, dot, setting = name.partition(".")
        if dot:
            fields[field] = _with_setting(field, plain(fields.get(field)), setting, value)
    return fields


def overridden(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Two sets of changes as one, in which `later` decides whatever it states.

    So an earlier `channel.doppler_hz` still applies to a later `channel="eva"`, which leaves that open.
    """
    kept = {}
    for name, value in earlier.items():
        field, _, setting = name.partition(".")
        if not setting or field not in later or _is_left_open(field, plain(later[field]), setting):
            kept[name] = value
    return kept | later


def _is_left_open(field: str, spec: Any, setting: str) -> bool:
    if isinstance(spec, list):
        return all(_is_left_open(field, one, setting) for one in spec)
    stated = {"model": spec} if isinstance(spec, str) else spec
    if not isinstance(stated, dict) or setting in stated:
        return False
    model = _MODELS.get(field, {}).get(str(stated.get("model")).lower())
    if model and setting not in model.model_fields:
        warnings.warn(f"{field}.{setting}: no effect, since {field} is now {stated['model']}.", stacklevel=1)
        return False
    return True


def _with_setting(field: str, spec: Any, setting: str, value: Any) -> Any:
    if field not in _MODELS:
        raise unknown_name(f"field with settings, in '{field}.{setting}':", field, _MODELS)
    spec = Scenario.model_fields[field].default if spec is None else spec
    if spec is None:
        raise UsageError(
            f"{field}.{setting}: there is no {field}. Choose one of {', '.join(_MODELS[field])}."
        )
    if isinstance(spec, list | tuple):
        return [_with_setting(field, one, setting, value) for one in spec]
    if not isinstance(spec, str | dict | Settings):
        raise UsageError(f"{field}.{setting}: set this on your own {type(spec).__name__} object instead.")
    return ({"model": spec} if isinstance(spec, str) else dict(spec)) | {setting: value}
