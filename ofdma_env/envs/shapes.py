"""Arrays and spaces with leading axes: for the cells of a vector env, and for the sites of a network."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

Leading = tuple[int, ...]  # how the shapes of actions and observations start: (), (cells,) or (envs, sites)


def row_of(arrays: Any, cell: int | slice) -> Any:
    """One cell's part of an array or of a dict of them, or that of a span of cells."""
    return {key: rows[cell] for key, rows in arrays.items()} if type(arrays) is dict else arrays[cell]


def with_leading(arrays: Any, leading: Leading) -> Any:
    """Views in which these axes take the place of the first."""
    if type(arrays) is dict:
        return {key: with_leading(rows, leading) for key, rows in arrays.items()}
    return arrays.reshape(leading + arrays.shape[1:])


def copied(arrays: Any) -> Any:
    return {key: rows.copy() for key, rows in arrays.items()} if type(arrays) is dict else arrays.copy()


def for_sites(space: spaces.Space, sites: Leading) -> spaces.Space:
    """With a first axis of sites, if there is one. Choices stay choices, which `batch_space` makes a Box."""
    if not sites:
        return space
    if isinstance(space, spaces.Dict):
        return type(space)({key: for_sites(part, sites) for key, part in space.items()})
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(np.tile(space.nvec, (*sites, 1)), start=np.tile(space.start, (*sites, 1)))
    return batch_space(space, *sites)
