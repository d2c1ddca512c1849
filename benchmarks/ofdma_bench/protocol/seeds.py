"""Seeds for each purpose come from separate branches of one tree, so they never overlap."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    TRAINING = 0
    CALIBRATION = 1
    EVALUATION = 2
    RECORDING = 3


def seed_for(purpose: Purpose, root_seed: int, run: int, stage: int = 0) -> int:
    """A training with checkpoints has a `stage` for each, and begins as one without them does."""
    sequence = np.random.SeedSequence(root_seed, spawn_key=(int(purpose), run, *[stage] * (stage > 0)))
    return int(sequence.generate_state(1, np.uint64)[0])
