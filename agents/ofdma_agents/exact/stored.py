"""Solutions that need no work: those that come with the package, and the cache on disk."""

import io
from pathlib import Path

import numpy as np

from ofdma_agents.exact.solution import Solution
from ofdma_env import Scenario, load_scenario
from ofdma_env.engine import PRESETS, power_price
from ofdma_env.jit.cache import entry_path, read_entry, source_digest, write_entry

_PACKAGES = "ofdma_env", "ofdma_agents"
source_digest(*_PACKAGES)  # now, while the files are those being imported
SHIPPED = Path(__file__).with_name("optima")


def shipped_files(name: str) -> dict[float | None, Path]:
    """A named scenario's files by price: at the budget, and at its env's own price."""
    return {None: SHIPPED / f"{name}.npz", power_price(load_scenario(name)): SHIPPED / f"{name}-priced.npz"}


def find_solution(scenario: Scenario, assignment: str, price: float | None) -> Solution | None:
    scenario = scenario.replace(power_price=None)
    name = next((name for name in PRESETS if load_scenario(name) == scenario), None)
    path = shipped_files(name).get(price) if name and assignment == "best" else None
    content = (
        path.read_bytes() if path and path.is_file() else read_entry(_entry(scenario, assignment, price))
    )
    return _from_bytes(content) if content else None


def keep_solution(scenario: Scenario, assignment: str, price: float | None, solution: Solution) -> None:
    write_entry(_entry(scenario, assignment, price), to_bytes(solution))


def to_bytes(solution: Solution) -> bytes:
    file = io.BytesIO()
    np.savez_compressed(file, **vars(solution))
    return file.getvalue()


def _from_bytes(content: bytes) -> Solution:
    with np.load(io.BytesIO(content), allow_pickle=False) as stored:
        return Solution(**{name: array if array.ndim else float(array) for name, array in stored.items()})  # type: ignore[arg-type]


def _entry(scenario: Scenario, assignment: str, price: float | None) -> Path | None:
    return entry_path("solutions", _PACKAGES, (scenario.to_json(), assignment, price))
