"""The worlds that a built-in agent trains in: one long episode, or in a deployment many drops."""

from collections.abc import Iterator

import numpy as np

from ofdma_agents.core.compiled_loop import Scheduler
from ofdma_env import Scenario
from ofdma_env.engine import EPISODE_SLOTS, MAX_BYTES, NEVER, Batch, bytes_needed
from ofdma_env.jit.streams import child_keys

DROP_SLOTS = 6_000  # for online learning: about as long as a scored drop, so that the queues grow as far
_MOST_DROPS = 256  # of a trial, which run side by side
_MOST_LOSS_DB = 3.5  # about a quarter more load


def with_weaker_half(scenario: Scenario, cells: int) -> list[Scenario]:
    """The first half as they are, and then ever weaker ones.

    Few drops are overloaded, but those make much of the cost, so a neural net must meet more of them.
    """
    weaker, gains_db = cells // 2, scenario.per_user("mean_gain_db")
    losses_db = np.linspace(_MOST_LOSS_DB, 0, weaker, endpoint=False)[::-1]
    lowered = (tuple((gains_db - loss_db).tolist()) for loss_db in losses_db)
    return [scenario] * (cells - weaker) + [
        scenario.model_copy(update={"mean_gain_db": db}) for db in lowered
    ]


def trial_batch(scenario: Scenario, world: np.uint64, slots: int) -> Batch:
    """Its networks are to share that many slots."""
    drops = max(slots // EPISODE_SLOTS, 1) if scenario.deployment else 1
    count = min(drops, _MOST_DROPS, MAX_BYTES // bytes_needed(scenario, 2) + 1)
    batch = Batch(scenario, count, tally_from_slot=0)
    batch.keys[:] = world if count == 1 else child_keys(np.array([world]), count)[0]
    batch.reset()
    return batch


def learn_online(scheduler: Scheduler, batch: Batch, slots: int) -> Iterator[int]:
    """As `Scheduler.play`, with a new drop after each `DROP_SLOTS`."""
    end, drop_slots = batch.slot + slots, DROP_SLOTS if batch.scenario.deployment else NEVER
    while batch.slot < end:
        left_in_drop = drop_slots - batch.slot % drop_slots
        yield from scheduler.play(batch, min(end - batch.slot, left_in_drop), learns=True)
        if batch.slot % drop_slots == 0:
            batch.reset()
