"""What a network for all users sees and decides. It is the same in training and in scoring."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.baselines.packet_index.formulas import terms_of
from ofdma_agents.core.user_rows import checked_rows
from ofdma_agents.per_user.inputs import HAS_PACKETS, as_user_rows, count_inputs, user_inputs
from ofdma_agents.per_user.priority_inputs import PRIORITY_INPUTS, priority_actions, priority_inputs
from ofdma_agents.per_user.station_inputs import STATION_INPUTS, station_actions, station_inputs
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import PRICED_LEVELS, PRIORITIES_AND_LEVELS, PRIORITIES_AND_MARGINS, Interface

MOST_OUTPUT = 2.0  # before the shift, so that every level stays within reach
Policy = Callable[[np.ndarray], Any]  # from (rows, inputs) to (rows, outputs)
Decode = Callable[[np.ndarray, float], np.ndarray]  # from outputs, and the levels' shift, to actions


class Encoding(NamedTuple):
    interface: Interface
    actor_inputs: int
    outputs: int
    encode: Callable[[np.ndarray], tuple[np.ndarray, Decode]]  # from rows of shape (cells, users, columns)

    def act(self, policy: Policy, shift: float, seen: Any, scenario: Scenario, is_batch: bool) -> np.ndarray:
        """The env's action for one observation, or for a batch of them."""
        if self.outputs == 1:
            rows = as_user_rows(seen, scenario, self.interface, is_batch)
        else:
            rows = checked_rows(seen, self.interface.action == PRIORITIES_AND_MARGINS)
        inputs, decode = self.encode(rows.reshape(-1, *rows.shape[-2:]))
        actions = decode(busy_outputs(policy, inputs, self.outputs), shift)
        return actions.astype(np.float32).reshape(*rows.shape[:-2], -1)


def busy_outputs(policy: Policy, inputs: np.ndarray, count: int) -> np.ndarray:
    """The policy is asked only for users with packets. The others get the least."""
    is_busy, outputs = inputs[..., HAS_PACKETS] > 0, np.full((*inputs.shape[:-1], count), -np.inf, np.float32)
    outputs[is_busy] = np.reshape(policy(inputs[is_busy]), (-1, count))
    return outputs.clip(-MOST_OUTPUT, MOST_OUTPUT)


def encoding_for(scenario: Scenario, observe_bits: bool, priorities: bool, neighbours: bool) -> Encoding:
    if scenario.is_nr:
        if priorities:
            raise UsageError(
                "priorities: on the 5G link it always sets priorities and margins. Leave this out."
            )
        if neighbours:
            raise UsageError("observe_neighbours: the 5G link has no prices of interference.")
        return Encoding(Interface(PRIORITIES_AND_MARGINS, "users", True), STATION_INPUTS, 2, _at_a_station)
    if priorities:
        if neighbours or scenario.sites > 1:
            raise UsageError(
                "priorities: it trains in one cell. Train it in scenario.lone_cell(), and score it in "
                "the network."
            )
        return Encoding(Interface(PRIORITIES_AND_LEVELS, "users", True), PRIORITY_INPUTS, 2, _with_priorities)
    interface = Interface(PRICED_LEVELS if neighbours else "levels", "users", observe_bits, neighbours)
    return Encoding(interface, count_inputs(observe_bits, neighbours), 1, _with_levels)


def _with_levels(rows: np.ndarray) -> tuple[np.ndarray, Decode]:
    return user_inputs(rows), _shifted_levels


def _shifted_levels(outputs: np.ndarray, shift: float) -> np.ndarray:
    return (outputs[..., 0] + shift).clip(-1, 1)


def _with_priorities(rows: np.ndarray) -> tuple[np.ndarray, Decode]:
    terms = terms_of(rows)
    return priority_inputs(rows, terms), functools.partial(priority_actions, terms)


def _at_a_station(rows: np.ndarray) -> tuple[np.ndarray, Decode]:
    return station_inputs(rows), functools.partial(station_actions, rows)
