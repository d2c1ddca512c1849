"""The error raised for a user's mistake, and the helpers that word it."""

import difflib
import importlib.util
from collections.abc import Iterable
from numbers import Integral
from typing import Any


class UsageError(ValueError):
    """A setting, action or file that cannot be used. The message names the cause and the cure.

    Example:
        >>> from ofdma_env import Scenario, UsageError
        >>> try:
        ...     Scenario(users=0)
        ... except UsageError as error:
        ...     print(error)
        users: should be greater than or equal to 1, not 0.
    """


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> UsageError:
    names = list(valid)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return UsageError(f"Unknown {kind} {name!r}.{hint} Valid: {', '.join(names) or 'none'}.")


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise UsageError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def truth(name: str, value: Any) -> bool:
    if isinstance(value, str) or value not in (False, True, None):
        raise UsageError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def require_extra(extra: str, module: str, needed_by: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise UsageError(
            f"{needed_by} needs the {extra!r} extra, ofdma-env[{extra}]. "
            f'In the checkout, run: pip install ".[{extra}]"'
        )
