"""The one door through which `ofdma_agents` and `ofdma_bench` reach the env's inner parts.

Beside it they use only the env's public names. None of this is public.
The folders behind it can be rearranged without a change to those two packages.
"""

from ofdma_env.channels import CHANNELS
from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.envs.actions import ACTION_TYPES, Levels, action_type, assignment_masks
from ofdma_env.envs.decoding import LOG_SPAN
from ofdma_env.envs.details import details
from ofdma_env.envs.encoding import nearest_actions
from ofdma_env.envs.forms import actions_of, for_sites, observations_of
from ofdma_env.envs.interface import Interface
from ofdma_env.envs.neighbour_actions import PRICED_LEVELS, AllocationWithLevels, PricedLevels
from ofdma_env.envs.neighbour_observations import NEIGHBOUR_COLUMNS
from ofdma_env.envs.observations import OBSERVATION_TYPES, UsersObservation, observation_type, row_of
from ofdma_env.envs.user_rows import PER_LOG_GAIN, ROW_BOUND, USER_COLUMNS
from ofdma_env.envs.vector import EPISODE_SLOTS, batch_of
from ofdma_env.jit.borrowing import Handle, borrowed, shaped
from ofdma_env.jit.cache import cache_root, entry_path, read_entry, source_digest, write_entry
from ofdma_env.jit.kernel_cache import is_ours
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.streams import child_keys, key_from_seed, next_uniform
from ofdma_env.network.sites import stacked_actions
from ofdma_env.phy.auction import allocate_by_levels
from ofdma_env.phy.interference import (
    MOST_PRICE,
    allocate_at_prices,
    cost_at_sinr,
    nats_lost,
    new_price_scratch,
    priced_link,
    priced_view,
    to_real_power,
    transmitter,
)
from ofdma_env.phy.links import LINKS, MAX_GAIN, Link, Shannon, least_power, rate_nats, shannon_nats
from ofdma_env.phy.water_filling import (
    IDLE,
    Allocation,
    View,
    new_allocation,
    shannon_power,
    water_fill,
)
from ofdma_env.scenarios.config_files import read_config
from ofdma_env.scenarios.gain_tables import over_own_gains, split_links
from ofdma_env.scenarios.layout import AXIAL
from ofdma_env.scenarios.loading import ScenarioSource
from ofdma_env.scenarios.network_fields import stated_fields
from ofdma_env.scenarios.operating_point import (
    budget_level,
    default_power_price,
    lone_user_levels,
    power_price,
)
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.scenarios.ranges import Ranges, range_bounds
from ofdma_env.scenarios.scenario import MODEL_FIELDS, to_plain
from ofdma_env.scenarios.traced import trace_digests, with_part
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.memory import MAX_BYTES, bytes_needed, check_memory
from ofdma_env.simulator.params import Params, build_params
from ofdma_env.simulator.queues import Queues
from ofdma_env.simulator.radio import clipped_log
from ofdma_env.simulator.slot import State, advance, row_in_block, view_of
from ofdma_env.simulator.tally import (
    ARRIVED,
    COUNTS,
    DROPPED,
    LATE,
    NEVER,
    Tally,
    bin_delays_slots,
    clear_tally,
    delay_quantile_slots,
    site_mean,
    spent_budgets,
    total_objective_s,
)
from ofdma_env.support.errors import require_extra, unknown_name, whole_number
from ofdma_env.support.files import file_digest, user_path, write_atomically, write_failures_named
from ofdma_env.support.folders import held_folder, is_held, output_folder, write_files
from ofdma_env.support.interrupts import interrupts_held
from ofdma_env.support.settings import NonNegative, Number, Positive, Settings, Whole, plain
from ofdma_env.support.text_files import read_text
from ofdma_env.traces.base import Trace
from ofdma_env.traces.clocks import SECONDS
from ofdma_env.traces.contents import TraceWarning
from ofdma_env.traces.notices import Doubt, NoReading
from ofdma_env.traces.patterns import is_too_short_for_time, look_linear
from ofdma_env.traces.rows import listing
from ofdma_env.traces.survey import SurveyedColumn, TableSurvey, survey_array, survey_shapes
from ofdma_env.traffic import TRAFFIC
from ofdma_env.traffic.base import Traffic
from ofdma_env.traffic.poisson import Poisson

__all__ = [
    "ACTION_TYPES",
    "ARRIVED",
    "AXIAL",
    "CHANNELS",
    "COUNTS",
    "DROPPED",
    "EPISODE_SLOTS",
    "IDLE",
    "LATE",
    "LINKS",
    "LOG_SPAN",
    "MAX_BYTES",
    "MAX_GAIN",
    "MODEL_FIELDS",
    "MOST_PRICE",
    "NEIGHBOUR_COLUMNS",
    "NEVER",
    "OBSERVATION_TYPES",
    "PER_LOG_GAIN",
    "PRESETS",
    "PRICED_LEVELS",
    "ROW_BOUND",
    "SECONDS",
    "TRAFFIC",
    "USER_COLUMNS",
    "Allocation",
    "AllocationWithLevels",
    "Batch",
    "Doubt",
    "Handle",
    "Interface",
    "Levels",
    "Link",
    "NoReading",
    "NonNegative",
    "Number",
    "Params",
    "Poisson",
    "Positive",
    "PricedLevels",
    "Queues",
    "Ranges",
    "Rayleigh",
    "ScenarioSource",
    "Settings",
    "Shannon",
    "State",
    "SurveyedColumn",
    "TableSurvey",
    "Tally",
    "Trace",
    "TraceWarning",
    "Traffic",
    "UsersObservation",
    "View",
    "Whole",
    "action_type",
    "actions_of",
    "advance",
    "allocate_at_prices",
    "allocate_by_levels",
    "assignment_masks",
    "batch_of",
    "bin_delays_slots",
    "borrowed",
    "budget_level",
    "build_params",
    "bytes_needed",
    "cache_root",
    "check_memory",
    "child_keys",
    "clear_tally",
    "clipped_log",
    "cost_at_sinr",
    "default_power_price",
    "delay_quantile_slots",
    "details",
    "entry_path",
    "file_digest",
    "for_sites",
    "held_folder",
    "inline",
    "interrupts_held",
    "is_held",
    "is_ours",
    "is_too_short_for_time",
    "kernel",
    "key_from_seed",
    "least_power",
    "listing",
    "lone_user_levels",
    "look_linear",
    "nats_lost",
    "nearest_actions",
    "new_allocation",
    "new_price_scratch",
    "next_uniform",
    "observation_type",
    "observations_of",
    "output_folder",
    "over_own_gains",
    "plain",
    "power_price",
    "priced_link",
    "priced_view",
    "range_bounds",
    "rate_nats",
    "read_config",
    "read_entry",
    "read_text",
    "require_extra",
    "row_in_block",
    "row_of",
    "shannon_nats",
    "shannon_power",
    "shaped",
    "site_mean",
    "source_digest",
    "spent_budgets",
    "split_links",
    "stacked_actions",
    "stated_fields",
    "survey_array",
    "survey_shapes",
    "to_plain",
    "to_real_power",
    "total_objective_s",
    "trace_digests",
    "transmitter",
    "unknown_name",
    "user_path",
    "view_of",
    "water_fill",
    "whole_number",
    "with_part",
    "write_atomically",
    "write_entry",
    "write_failures_named",
    "write_files",
]
