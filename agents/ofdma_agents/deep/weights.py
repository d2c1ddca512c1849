"""An SB3 model's weights and optimiser state as plain arrays, so that saving needs no pickle."""

from typing import Any

import numpy as np
import torch


def model_arrays(model: Any) -> dict[str, np.ndarray]:
    tensors: dict[str, torch.Tensor] = {}
    for part, state in model.get_parameters().items():
        if "param_groups" not in state:
            tensors |= {f"{part}/{name}": tensor for name, tensor in state.items()}
            continue
        for index, moments in state["state"].items():
            tensors |= {f"{part}/{index}/{name}": tensor for name, tensor in moments.items()}
    return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}


def restore_model(model: Any, arrays: dict[str, np.ndarray]) -> None:
    parameters = model.get_parameters()
    for part, state in parameters.items():
        if "param_groups" not in state:
            parameters[part] = {name: torch.tensor(arrays[f"{part}/{name}"]) for name in state}
            continue
        for path, array in arrays.items():
            if path.startswith(f"{part}/"):
                _, index, name = path.split("/")
                state["state"].setdefault(int(index), {})[name] = torch.tensor(array)
    model.set_parameters(parameters, device="cpu")
