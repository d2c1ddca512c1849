"""A constant margin on the 5G link, which is given or is picked by trials."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_agents.core.agent import AgentOptions, Progress, no_progress
from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import MOST_MARGIN_DB, FullBuffer, Tally, total_objective_s
from ofdma_env.jit.streams import child_keys, key_from_seed
from ofdma_env.support.errors import whole_number
from ofdma_env.support.settings import Number

TUNED = "tuned"
_SEARCHED_DB = (-2.0, MOST_MARGIN_DB)  # below these, half of all blocks fail
_TRIALS, _TRIAL_SLOTS = 6, 200_000  # each has the same hundred drops


class _Margin(AgentOptions):
    margin_db: Annotated[Number, Field(ge=-MOST_MARGIN_DB, le=MOST_MARGIN_DB)] | Literal["tuned"]


class MarginAgent(CompiledAgent):
    """On the 5G link it takes the option `margin_db`. With "tuned", the end of each `learn` picks it."""

    _default_margin: ClassVar[Any] = 0.0  # under a hard limit

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        if "margin_db" in options and not scenario.is_nr:
            raise UsageError("margin_db: only the 5G link has margins. Set link='nr'.")
        has_price = scenario.power_limit == "mean"
        default = self._default_margin if scenario.is_nr and not has_price else 0.0
        if isinstance(given := options.pop("margin_db", default), str) and given != TUNED:
            raise UsageError(f"margin_db: should be a number or {TUNED!r}, not {given!r:.80}.")
        asked = _Margin(margin_db=given).margin_db
        if asked == TUNED and has_price:
            raise UsageError(
                "margin_db: under power_limit='mean' a margin also moves the power, so trials cannot rank "
                "margins. Give a number, or use tuned-rule, which searches both."
            )
        super().__init__(scenario, **options)
        self._is_tuned, self.margin_db = asked == TUNED, 0.0 if asked == TUNED else float(asked)
        self._learning_slots = type(self).default_train_slots
        self.default_train_slots = self._learning_slots + self._is_tuned * _TRIALS * _TRIAL_SLOTS

    def learn(self, slots: int, seed: int = 0, progress: Progress = no_progress) -> None:
        if not self._is_tuned:
            return super().learn(slots, seed, progress)
        share = 1 - self._learning_slots / self.default_train_slots
        trial_slots = int(share * whole_number("slots", slots, least=0)) // _TRIALS
        super().learn(slots - _TRIALS * trial_slots if self._learning_slots else 0, seed, progress)
        world = child_keys(np.array([~key_from_seed(seed)]), 1)[0, 0]

        def loss_at(margin_db: float) -> float:
            tally, _ = self._try(self._policy, float(margin_db), world, trial_slots)
            progress(trial_slots)
            return _loss(tally, self.scenario)

        if trial_slots:
            from scipy import optimize  # slow to import, and most baselines never learn

            found = optimize.minimize_scalar(loss_at, bounds=_SEARCHED_DB, options={"maxiter": _TRIALS})
            self.margin_db, self._live = float(found.x), {}

    def _arrays(self) -> dict[str, np.ndarray]:
        return super()._arrays() | ({"margin_db": np.array(self.margin_db)} if self._is_tuned else {})

    def _restore(self, arrays: dict[str, np.ndarray]) -> None:
        super()._restore(arrays)
        if self._is_tuned or "margin_db" in arrays:
            self.margin_db = float(_Margin(margin_db=float(arrays["margin_db"])).margin_db)


def _loss(tally: Tally, scenario: Scenario) -> float:
    """Full buffers have no cost, so they are judged by proportional fairness."""
    if scenario.uses(FullBuffer).all():
        return -float(np.log1p(tally.delivered_bits).sum())
    return total_objective_s(tally, scenario)
