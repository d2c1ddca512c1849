"""For "priorities-and-levels": a neural net's inputs, and the action from its two outputs for each user.

Both outputs are changes to the formulas that `packet-index` starts from, whose terms are inputs too.
"""

import numpy as np

from ofdma_agents.baselines.packet_index.formulas import TERMS, as_actions, first_weights, weighted
from ofdma_agents.per_user.inputs import HAS_PACKETS, count_inputs, user_inputs
from ofdma_env.engine import LOG_SPAN

_LOG_PER_OUTPUT = np.array([6.0, 3.0], np.float32)  # of the priority, and of the level
_ADDED_TERMS = [list(TERMS).index(name) for name in ("work", "ending", "load", "behind", "rivals")]
PRIORITY_INPUTS = count_inputs(True, False) + len(_ADDED_TERMS)


def priority_inputs(rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
    plain = user_inputs(rows)
    added = plain[..., HAS_PACKETS, None] * terms[..., _ADDED_TERMS] / 1.5
    return np.concatenate([plain, added], axis=2, dtype=np.float32)


def priority_actions(terms: np.ndarray, outputs: np.ndarray, shift: float) -> np.ndarray:
    sums = weighted(terms, first_weights(is_nr=False)) + _LOG_PER_OUTPUT * outputs
    sums[..., 1] += LOG_SPAN * float(shift)
    return as_actions(sums, is_nr=False)
