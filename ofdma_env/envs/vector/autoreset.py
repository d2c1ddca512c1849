"""Gymnasium's three ways to restart a vector env's episodes, and how each lays out `info`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ofdma_env.envs.shapes import row_of
from ofdma_env.support.errors import unknown_name


class _NextStepOrDisabled:
    """The attribute `autoreset_mode` of an env that was given none. It equals both modes.

    Such an env resets on the next step, unless its caller has done so by then with a `reset_mask`. So it
    keeps both contracts. TorchRL reads this attribute, and refuses an env that offers only the first.
    """

    name, value = AutoresetMode.NEXT_STEP.name, AutoresetMode.NEXT_STEP.value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _NextStepOrDisabled) or other in (
            AutoresetMode.NEXT_STEP,
            AutoresetMode.DISABLED,
        )

    def __hash__(self) -> int:
        return hash(AutoresetMode.NEXT_STEP)

    def __repr__(self) -> str:
        return "<AutoresetMode.NEXT_STEP, or DISABLED to a caller that resets>"


DEFAULT_MODE = _NextStepOrDisabled()


def autoreset_mode_named(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(getattr(mode, "value", mode))
    except ValueError:
        raise unknown_name("autoreset_mode", mode, [known.value for known in AutoresetMode]) from None


def only(info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    """`info` for the sub-envs in `mask`. The others have 0 and a False mask. For none it is empty."""
    return {key: (values.T * mask).T for key, values in info.items()} if mask.any() else {}


def final_info(observation: Any, info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    last = np.full(len(mask), None, object)
    for index in np.flatnonzero(mask).tolist():
        last[index] = row_of(observation, index)
    return {
        "final_obs": last,
        "_final_obs": mask.copy(),
        "final_info": only(info, mask),
        "_final_info": mask.copy(),
    }
