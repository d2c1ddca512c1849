"""Per-user deep agents whose two outputs for each user give its priority and its water level.

Both are changes to the formulas that `packet-index` starts from, whose terms are inputs too.
"""

from typing import Any

import numpy as np

from ofdma_agents.baselines.packet_index.formulas import TERMS, as_actions, first_weights, terms_of, weighted
from ofdma_agents.core.user_rows import checked_rows
from ofdma_agents.deep.per_user import PerUserAgent
from ofdma_agents.deep.per_user_env import Group, PerUserEnv, price_factor
from ofdma_agents.deep.per_user_models import usual_actions
from ofdma_agents.deep.user_inputs import HAS_PACKETS, count_inputs, user_inputs
from ofdma_agents.rewards.displacement_costs import DisplacementCosts
from ofdma_env import Scenario
from ofdma_env.engine import LOG_SPAN, PRIORITIES_AND_LEVELS, Batch

_LOG_PER_OUTPUT = np.array([6.0, 3.0], np.float32)  # of the priority, and of the level
_ADDED_TERMS = [list(TERMS).index(name) for name in ("work", "ending", "load", "behind", "rivals")]
_INPUTS = count_inputs(True, False) + len(_ADDED_TERMS)


def _inputs(rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
    plain = user_inputs(rows)
    added = plain[..., HAS_PACKETS, None] * terms[..., _ADDED_TERMS] / 1.5
    return np.concatenate([plain, added], axis=2, dtype=np.float32)


def _actions(terms: np.ndarray, outputs: np.ndarray, shift: float) -> np.ndarray:
    sums = weighted(terms, first_weights(is_nr=False)) + _LOG_PER_OUTPUT * outputs
    sums[..., 1] += LOG_SPAN * shift
    return as_actions(sums, is_nr=False)


class PriorityEnv(PerUserEnv):
    outputs = 2

    def count_inputs(self) -> int:
        return _INPUTS

    def _new_costs(self, batch: Batch) -> Any:
        return DisplacementCosts(batch)

    def _inputs_from(self, rows: np.ndarray) -> np.ndarray:
        self._terms = terms_of(rows)
        return _inputs(rows, self._terms)

    def _advance(self, group: Group, shift: float) -> np.ndarray:
        outputs = self._actions.reshape(self._networks, -1, self.outputs)[group.span]
        actions = _actions(self._terms[group.span], outputs, shift)
        first_price = group.costs.first_price if self._training.learns_price else group.first_price
        return group.costs.advance(actions, first_price * price_factor(shift))


class PriorityAgent(PerUserAgent):
    action, _env_type = PRIORITIES_AND_LEVELS, PriorityEnv

    @classmethod
    def _suits(cls, scenario: Scenario, options: dict[str, Any], saved: dict[str, np.ndarray]) -> bool:
        return options.get("priorities") is True

    def _count_seen_inputs(self) -> int:
        return _INPUTS

    def _decide(self, observations: Any, is_batch: bool) -> np.ndarray:
        rows = checked_rows(observations, is_nr=False)
        cells = rows.reshape(-1, *rows.shape[-2:])
        terms = terms_of(cells)
        outputs = usual_actions(self._policy(), _inputs(cells, terms))
        shift = float(self._model.env.state["level_shift"][0])
        return _actions(terms, outputs, shift).reshape(*rows.shape[:-2], -1)
