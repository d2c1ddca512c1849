"""What lay between a model and the env: read from its env, or from its spaces if it has none."""

import functools
import itertools
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, StackedObservations, SubprocVecEnv, VecEnvWrapper

from ofdma_agents.models.batch_wrappers import StageMaker, frame_stack, stages_of
from ofdma_agents.models.env_wrappers import BOOKKEEPING, frozen_wrappers, has_own_masks
from ofdma_agents.rewards.budget import SingleLearnedPowerPrice
from ofdma_agents.rewards.variance import SingleVarianceReducedReward
from ofdma_env import DownlinkEnv, DownlinkVectorEnv, NetworkEnv, NetworkVectorEnv, Scenario, UsageError
from ofdma_env.engine import OBSERVATION_TYPES, Interface, action_names, for_sites, row_of
from ofdma_env.sb3 import DownlinkVecEnv, SiteVecEnv

_GIVE_ENV = "Give it the env that it trained in, with the same wrappers: {}.load(path, env=env)."
_GIVE_OTHER_ENV = (
    "What the model's {1} does to observations and actions is hidden. Give it an env that does the same, "
    "{0}.load(path, env=env), built on gym.make in a DummyVecEnv, on DownlinkVecEnv or, for a policy that "
    "acts at each site of a network, on SiteVecEnv."
)
_GIVE_STATISTICS = (
    "The model was trained on normalised or otherwise changed observations, but has come without what "
    "changed them. Load it with its statistics, {0}.load(path, env=VecNormalize.load(statistics_path, env)), "
    "or with your own wrappers, {0}.load(path, env=env)."
)


class Pipeline(NamedTuple):
    interface: Interface
    stages: tuple[StageMaker, ...] = ()  # change a batch of observations, innermost first
    env_wrappers: bytes | None = None  # those of one env, which lie beneath the stages
    has_masks: bool = False  # from those wrappers
    has_env_masks: bool = False
    is_central: bool = False  # whether its spaces have an axis of sites


def read_pipeline(model: Any, scenario: Scenario, takes_masks: bool) -> Pipeline:
    give_env = _GIVE_ENV.format(type(model).__name__)
    if model.get_env() is None:
        if takes_masks:
            raise UsageError(f"The model takes action masks, which only its env can give. {give_env}")
        pipeline = _from_spaces(model, scenario, give_env)
    else:
        pipeline = _from_env(model, scenario, takes_masks, give_env)
    if _lost_its_statistics(model, pipeline, scenario):
        raise UsageError(_GIVE_STATISTICS.format(type(model).__name__))
    return pipeline


def _from_env(model: Any, scenario: Scenario, takes_masks: bool, give_env: str) -> Pipeline:
    wrappers, base = _peeled(model.get_env(), VecEnvWrapper, "venv")
    if type(base) is SiteVecEnv:
        pipeline = Pipeline(base.get_attr("interface", 0)[0])
        inner_spaces = base.action_space, base.observation_space
    elif isinstance(base, DownlinkVecEnv) and not isinstance(base, SiteVecEnv):
        vector_wrappers, native = _peeled(base.env, VectorWrapper, "env")
        own_class = [] if type(base) is DownlinkVecEnv else [base]
        wrappers, pipeline = vector_wrappers + own_class + wrappers, Pipeline(native.interface)
        pipeline = pipeline._replace(is_central=isinstance(native, NetworkVectorEnv))
        inner_spaces = native.single_action_space, native.single_observation_space
    elif isinstance(base, DummyVecEnv) and isinstance(inner := base.envs[0].unwrapped, DownlinkEnv):
        has_masks = takes_masks and has_own_masks(base.envs[0])
        pipeline = Pipeline(inner.interface, (), frozen_wrappers(base.envs[0], has_masks), has_masks)
        pipeline = pipeline._replace(is_central=isinstance(inner, NetworkEnv))
        inner_spaces = inner.action_space, inner.observation_space
    elif isinstance(base, SubprocVecEnv) and _has_plain_envs(base):
        inner_spaces = base.action_space, base.observation_space
        known = None if base.closed else base.get_attr("interface", 0)[0]
        pipeline = _pipeline_of(*inner_spaces, scenario, give_env, known)[0]
    else:
        raise UsageError(_GIVE_OTHER_ENV.format(type(model).__name__, type(base).__name__))
    if takes_masks and not pipeline.has_masks and any(hasattr(type(one), "action_masks") for one in wrappers):
        raise UsageError(
            f"Masks of your own are read from single envs only, as ActionMasker gives them. {give_env}"
        )
    if inner_spaces != _spaces(pipeline, scenario):
        raise UsageError(f"The model's env is not {_shape(scenario)}. Compare it on its own scenario.")
    has_env_masks = takes_masks and not pipeline.has_masks and pipeline.interface.action == "assignment"
    return pipeline._replace(
        stages=stages_of(wrappers, _plain_env_maker(pipeline, scenario)), has_env_masks=has_env_masks
    )


def _plain_env_maker(pipeline: Pipeline, scenario: Scenario) -> Callable[[int], DownlinkVectorEnv] | None:
    """A native env with the model's spaces, on which a wrapper can be tried."""
    keywords: dict[str, Any] = pipeline.interface._asdict() | {"autoreset_mode": "Disabled"}
    if pipeline.is_central:
        return functools.partial(NetworkVectorEnv, scenario=scenario, **keywords)
    if keywords.pop("observe_neighbours"):
        return None
    return functools.partial(DownlinkVectorEnv, scenario=scenario.lone_cell(), **keywords)


def _peeled(env: Any, kind: type, inner: str) -> tuple[list[Any], Any]:
    """The wrappers of this kind, innermost first, and what they wrap."""
    wrappers: list[Any] = []
    while isinstance(env, kind):
        wrappers, env = [env, *wrappers], getattr(env, inner)
    return wrappers, env


def _has_plain_envs(env: SubprocVecEnv) -> bool:
    """Only the names of its wrappers can be fetched safely, and none once it is closed."""
    if env.closed:
        return True
    names = re.findall(r"<(\w+)(?=[< ])", env.env_method("__str__", indices=0)[0])
    plain = *BOOKKEEPING, SingleLearnedPowerPrice, SingleVarianceReducedReward, DownlinkEnv, NetworkEnv
    return set(names) <= {kind.__name__ for kind in plain}


def _from_spaces(model: Any, scenario: Scenario, give_env: str) -> Pipeline:
    pipeline, frames = _pipeline_of(model.action_space, model.observation_space, scenario, give_env)
    stack = functools.partial(frame_stack, frames, _spaces(pipeline, scenario)[1], None)
    return pipeline._replace(stages=(stack,) if frames > 1 else ())


def _pipeline_of(
    action_space: spaces.Space,
    observation_space: spaces.Space,
    scenario: Scenario,
    give_env: str,
    known: Interface | None = None,
) -> tuple[Pipeline, int]:
    """The one interface with these spaces, and the number of frames that `VecFrameStack` stacked."""
    found, in_networks = [], (False, True)[: 1 + (scenario.sites > 1)]
    choices = itertools.product(action_names(), OBSERVATION_TYPES, (False, True), in_networks)
    for interface, is_central in itertools.product(
        [known] if known else map(Interface._make, choices), in_networks
    ):
        actions, frame = _spaces(pipeline := Pipeline(interface, is_central=is_central), scenario)
        if actions == action_space and (frames := _frames(observation_space, frame)):
            found.append((pipeline, frames))
    if not found:
        raise UsageError(
            f"The model's spaces are not those of {_shape(scenario)}. Compare it on its own scenario. "
            f"Or, if wrappers changed them: {give_env}"
        )
    if len(found) > 1:
        names = " and ".join(repr(pipeline.interface.action) for pipeline, _ in found)
        raise UsageError(f"The model's spaces fit both {names} actions. {give_env}")
    return found[0]


def _spaces(pipeline: Pipeline, scenario: Scenario) -> tuple[spaces.Space | None, Any]:
    sites = (scenario.sites,) * pipeline.is_central
    observations = for_sites(pipeline.interface.observations(scenario).space, sites)
    try:
        return for_sites(pipeline.interface.actions(scenario).space, sites), observations
    except UsageError:  # a type that this scenario does not offer
        return None, observations


def _frames(space: Any, frame: Any) -> int:
    if isinstance(space, spaces.Dict) != isinstance(frame, spaces.Dict) or not space.is_np_flattenable:
        return 0
    count = spaces.flatdim(space) // spaces.flatdim(frame)
    return count if count and StackedObservations(1, count, frame).stacked_observation_space == space else 0


def _shape(scenario: Scenario) -> str:
    cells = "a cell" if scenario.sites == 1 else f"{scenario.sites} sites"
    return (
        f"{cells} with {scenario.users} users, {scenario.subbands} subbands and a buffer of {scenario.buffer}"
    )


def _lost_its_statistics(model: Any, pipeline: Pipeline, scenario: Scenario) -> bool:
    """Saved models keep their last observation, and its original if `VecNormalize` had changed it."""
    if (normaliser := model.get_vec_normalize_env()) is not None:
        statistics = getattr(normaliser, "obs_rms", {}) if normaliser.norm_obs else {}
        counts = [
            part.count for part in (statistics.values() if isinstance(statistics, dict) else [statistics])
        ]
        return model.num_timesteps > 0 and any(count < 1 for count in counts)
    # ARS keeps only the observation after a reset, which normalising leaves plausible.
    is_telling = isinstance(model, OnPolicyAlgorithm | OffPolicyAlgorithm) or model._last_original_obs is None
    if model.get_env() is None and model._last_obs is not None and is_telling:
        return not _is_raw(model._last_obs, pipeline, scenario)
    # Off-policy models keep an original either way.
    return model._last_original_obs is not None and not isinstance(model, OffPolicyAlgorithm)


def _is_raw(observations: Any, pipeline: Pipeline, scenario: Scenario) -> bool:
    """Whether the newest frame of the first observation could have come straight from the env."""
    interface, space = pipeline.interface, _spaces(pipeline._replace(is_central=False), scenario)[1]
    seen = row_of(dict(observations) if interface.observation == "dict" else observations, 0)
    seen = row_of(seen, 0) if pipeline.is_central else seen
    if interface.observation == "dict":
        return space.contains({key: seen[key][..., -part.shape[-1] :] for key, part in space.items()})
    seen, links = seen[..., -space.shape[-1] :], scenario.users * scenario.subbands
    fills = (
        seen[:, 0] if interface.observation == "users" else seen[links : links + scenario.users]
    ).tolist()
    # Queues hold whole packets, though perhaps in a buffer of another length.
    nearest = [float(Fraction(fill).limit_denominator(max(scenario.buffer, 100))) for fill in fills]
    return space.contains(seen) and np.allclose(fills, nearest, rtol=0, atol=1e-6)
