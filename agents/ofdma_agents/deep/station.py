"""Per-user deep agents on the 5G link, where each user's two outputs give its priority and its margin."""

from typing import Any

import numpy as np

from ofdma_agents.core.user_rows import checked_rows
from ofdma_agents.deep.options import is_per_user
from ofdma_agents.deep.per_user import PerUserAgent
from ofdma_agents.deep.per_user_env import Group, PerUserEnv
from ofdma_agents.deep.per_user_models import usual_actions
from ofdma_agents.deep.station_inputs import COLUMNS, STATION_INPUTS, station_actions, station_inputs
from ofdma_env import Scenario
from ofdma_env.engine import PRIORITIES_AND_MARGINS, undecoded_blocks


class StationEnv(PerUserEnv):
    """Its last inputs are for the critic alone: what has become of the blocks that await their feedback."""

    outputs = 2

    def count_inputs(self) -> int:
        return STATION_INPUTS + 3

    def _inputs_from(self, rows: np.ndarray) -> np.ndarray:
        hidden = np.concatenate([_hidden_inputs(group) for group in self._groups])
        return np.concatenate([station_inputs(rows), hidden], axis=2, dtype=np.float32)

    def _advance(self, group: Group, shift: float) -> np.ndarray:
        outputs = self._actions.reshape(self._networks, -1)[group.span].reshape(group.batch.count, -1, 2)
        return group.costs.advance(station_actions(group.observations.rows, outputs), 0.0)


def _hidden_inputs(group: Group) -> np.ndarray:
    batch, per_deadline_slot = group.batch, group.observations.rows[..., COLUMNS.index("haste")] ** 2
    in_flight = batch.queues.length.reshape(batch.count, -1) - batch.state.station.unsent_packets
    urgency = batch.queues.wait_slots.reshape(in_flight.shape) * per_deadline_slot
    return np.stack([np.log1p(undecoded_blocks(batch)), np.log1p(in_flight), 2 * urgency], axis=2)


class StationAgent(PerUserAgent):
    action, _env_type = PRIORITIES_AND_MARGINS, StationEnv

    @classmethod
    def _suits(cls, scenario: Scenario, options: dict[str, Any], saved: dict[str, np.ndarray]) -> bool:
        return scenario.is_nr and is_per_user(cls._builtin_name, options)

    def _count_seen_inputs(self) -> int:
        return STATION_INPUTS

    def _decide(self, observations: Any, is_batch: bool) -> np.ndarray:
        rows = checked_rows(observations, is_nr=True)
        cells = rows.reshape(-1, *rows.shape[-2:])
        actions = station_actions(cells, usual_actions(self._policy(), station_inputs(cells)))
        return actions.reshape(*rows.shape[:-2], -1)
