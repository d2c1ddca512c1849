"""The solver's answer, and its cache on disk."""

import contextlib
import hashlib
import io
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ofdma_env import Scenario
from ofdma_env.engine import cache_folder, source_digest, write_atomically


@dataclass(frozen=True)
class Solution:
    """The optimal policy's long-run means.

    The two arrays have one axis per user, or shape (users, buffer + 1) for `assignment="strongest"`.
    `gap_bound` is the relative error of the objective from the Bellman residual and channel sampling.
    """

    backlog: float
    drop_rate: float
    power_price: float
    gap_bound: float
    objective_s: float
    power_ratio: float
    mean_reward: float  # at `power_price`
    potential: np.ndarray = field(repr=False)
    stationary_law: np.ndarray = field(repr=False)

    def figures(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if np.ndim(value) == 0}


def cached(
    scenario: Scenario, assignment: str, price: float | None, compute: Callable[[], Solution]
) -> Solution:
    folder = cache_folder("solutions")
    if folder is None:
        return compute()
    key = repr((scenario.to_json(), assignment, price, source_digest("ofdma_env", "ofdma_agents")))
    path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    damaged = contextlib.suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile)
    with damaged, path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return Solution(**{name: array if array.ndim else float(array) for name, array in stored.items()})  # type: ignore[arg-type]
    solution, content = compute(), io.BytesIO()
    np.savez(content, **vars(solution))
    with contextlib.suppress(OSError):
        write_atomically(path, content.getvalue())
    return solution
