"""The base of every validated setting: frozen, strict about names, and plain in its errors."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field

from ofdma_env.support.errors import UsageError, unknown_name


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {value}")
    return value


Number = Annotated[float, BeforeValidator(_refuse_booleans)]
Whole = Annotated[int, BeforeValidator(_refuse_booleans)]
Positive = Annotated[Number, Field(ge=1e-12, le=1e15)]
NonNegative = Annotated[Number, Field(ge=0, le=1e15)]
T = TypeVar("T")
PerUser: TypeAlias = T | tuple[T, ...]


def lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def check_per_user(name: str, value: Any, users: int) -> None:
    if isinstance(value, tuple) and len(value) != users:
        raise UsageError(
            f"{name}: has {len(value)} values for {users} users. Give one value, or one per user."
        )


def per_user_array(name: str, value: Any, users: int) -> np.ndarray:
    """One number per user; none is infinite."""
    check_per_user(name, value, users)
    return np.array(
        [np.inf if one is None else one for one in (value if isinstance(value, tuple) else [value] * users)],
        float,
    )


class Settings(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    kind: ClassVar[str] = "setting"
    # Newer than format 1, and so written only when set: a stored scenario must still equal its twin of today.
    added_fields: ClassVar[tuple[str, ...]] = ()

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for name in values:
            if name not in fields:
                raise unknown_name(self.kind, name, fields)
        missing = [name for name, field in fields.items() if field.is_required() and name not in values]
        if missing:
            raise UsageError(f"{', '.join(missing)} must be stated for this model.")
        try:
            super().__init__(**{name: plain(value) for name, value in values.items()})
        except pydantic.ValidationError as error:
            raise UsageError(_explain(error)) from None

    def __setattr__(self, name: str, value: Any) -> None:
        """A model sets its own state at every reset, which pydantic takes longer to allow than to draw."""
        is_state = name[0] == "_" and not self.__private_attributes__
        (object if is_state else pydantic.BaseModel).__setattr__(self, name, value)

    def warn_unused(self, names: Iterable[str], since: str) -> None:
        """Warn of a setting that has no effect. It is no error, so that stored files keep loading."""
        fields = type(self).model_fields
        if unused := [name for name in names if getattr(self, name) != fields[name].default]:
            warnings.warn(f"{', '.join(unused)}: no effect, since {since}.", stacklevel=1)


def plain(value: Any) -> Any:
    """Python's own numbers, lists and dicts, in place of NumPy's or a configuration library's."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str | bytes | range) or any(
        hasattr(type(value), name) for name in ("draw", "efficiencies")
    ):
        return value
    if isinstance(value, Mapping):
        return {key: plain(one) for key, one in value.items()}
    return [plain(one) for one in value] if isinstance(value, Sequence) else value


def _explain(error: pydantic.ValidationError) -> str:
    # A union reports once per branch; the branch of the wrong shape says the least.
    problems = error.errors()
    field = problems[0]["loc"][:1]
    problems = [problem for problem in problems if problem["loc"][:1] == field]
    problem = next((p for p in problems if not p["type"].endswith("_type")), problems[0])
    prefix = f"{field[0]}: " if field else ""
    if problem["type"] == "value_error":
        return prefix + str(problem["ctx"]["error"])
    return f"{prefix}{problem['msg'].replace('Input should', 'should')}, not {problem['input']!r:.80}."


def resolve_model(
    kind: str, spec: Any, registry: Mapping[str, type[Settings]], methods: tuple[str, ...]
) -> Any:
    """The model that `spec` stands for: a name, a dict with `model`, or an object with `methods`."""
    if isinstance(spec, str):
        spec = {"model": spec}
    if isinstance(spec, Mapping):
        if "model" not in spec:
            raise UsageError(f"a dict needs a 'model' key, one of: {', '.join(registry)}.")
        name = str(spec["model"]).lower()
        if name not in registry:
            raise unknown_name(f"{kind} model", spec["model"], registry)
        return registry[name](**{str(key): value for key, value in spec.items()} | {"model": name})
    is_own = not isinstance(spec, type) and all(callable(getattr(spec, m, None)) for m in methods)
    if (methods and is_own) or isinstance(spec, tuple(registry.values())):
        return spec
    own = f", or an object with {' and '.join(methods)}" * bool(methods)
    raise UsageError(f"should be a name, a dict with 'model'{own}, not {spec!r:.80}.")
