"""The `np_random_seed` and `np_random` that each sub-env would have as a single env."""

import numpy as np

_UNKNOWN = -1  # Gymnasium's seed of a generator that was assigned


class Seeds:
    def __init__(self) -> None:
        self.numbers: dict[int, int] = {}
        self.due: dict[int, int] = {}  # for the sub-envs whose next reset starts from a new seed
        self._generators: dict[int, np.random.Generator] = {}  # made only when they are asked for

    def give(self, seeds: dict[int, int]) -> None:
        self.numbers.update(seeds)
        self.due.update(seeds)
        for index in seeds:
            self._generators.pop(index, None)

    def assign(self, index: int, generator: np.random.Generator | None) -> None:
        """None stands for fresh entropy."""
        self.give({index: int((generator or np.random.default_rng()).integers(2**63))})
        if generator is not None:
            self.numbers[index], self._generators[index] = _UNKNOWN, generator

    def generator(self, index: int) -> np.random.Generator:
        if index not in self._generators:
            self._generators[index] = np.random.default_rng(self.numbers[index])
        return self._generators[index]
