"""The one door through which `ofdma_agents` and `ofdma_bench` reach the simulator and the envs' inner parts.

None of this is public. The folders behind it can be rearranged without a change to those two packages.
`support`, `jit`, `phy` and `traces` know nothing of the simulator, and are imported directly.
"""

from ofdma_env.channels import CHANNELS
from ofdma_env.channels.rayleigh import Rayleigh
from ofdma_env.envs.actions import ACTION_TYPES
from ofdma_env.envs.actions.base import LOG_SPAN
from ofdma_env.envs.actions.levels import Levels
from ofdma_env.envs.actions.margins import PRIORITIES_AND_MARGINS
from ofdma_env.envs.actions.neighbours import PRICED_LEVELS, AllocationWithLevels, PricedLevels
from ofdma_env.envs.actions.priorities import LEVEL_SPAN, PRIORITIES_AND_LEVELS, PRIORITY_SPAN
from ofdma_env.envs.actions.subbands import assignment_masks
from ofdma_env.envs.guard import Guard
from ofdma_env.envs.interface import STOPPING_AT_BITS, Interface, action_names
from ofdma_env.envs.observations import OBSERVATION_TYPES
from ofdma_env.envs.observations.base import PER_LOG_GAIN
from ofdma_env.envs.observations.neighbours import NEIGHBOUR_COLUMNS
from ofdma_env.envs.observations.station import LOG_BITS_UNIT, STATION_COLUMNS
from ofdma_env.envs.observations.users import ROW_BOUND, USER_COLUMNS, UsersObservation
from ofdma_env.envs.shapes import copied, for_sites, row_of, with_leading
from ofdma_env.envs.vector.env import EPISODE_SLOTS, batch_of
from ofdma_env.network.sites import stacked_actions
from ofdma_env.scenarios.config_files import read_config
from ofdma_env.scenarios.deployment import DEPLOYMENTS
from ofdma_env.scenarios.gain_tables import over_own_gains, split_links
from ofdma_env.scenarios.layout import AXIAL
from ofdma_env.scenarios.loading import ScenarioSource
from ofdma_env.scenarios.network_fields import stated_fields
from ofdma_env.scenarios.operating_point import (
    budget_level,
    default_power_price,
    default_power_prices,
    lone_user_levels,
    power_price,
    power_prices,
)
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.scenarios.ranges import Ranges, range_bounds
from ofdma_env.scenarios.rows import ScenarioRows
from ofdma_env.scenarios.scenario import MODEL_FIELDS, to_plain
from ofdma_env.scenarios.traced import trace_digests, with_part
from ofdma_env.simulator.auctions import auction
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.histograms import histogram_quantile
from ofdma_env.simulator.memory import MAX_BYTES, bytes_needed, check_memory
from ofdma_env.simulator.meter import metered
from ofdma_env.simulator.nr.grants import grant_at_equal_power
from ofdma_env.simulator.nr.station import MOST_MARGIN_DB, Station, trust_in_reports, trusted_nats
from ofdma_env.simulator.queues import Queues, queued_bits
from ofdma_env.simulator.radio import clipped_log
from ofdma_env.simulator.stage import Cells
from ofdma_env.simulator.stages import own_stages
from ofdma_env.simulator.stages.interfere import coupling_of, link_gains, new_coupling
from ofdma_env.simulator.stages.nr.decode import undecoded_blocks
from ofdma_env.simulator.state import State, queued_before, row_in_block, view_of
from ofdma_env.simulator.tally import (
    ARRIVED,
    DELIVERED,
    DOWNLINK_SUBBANDS,
    DROPPED,
    FAILED_BLOCKS,
    NEVER,
    NEW_BLOCKS,
    SUMMED_MCS,
    USED_SUBBANDS,
    Tally,
    bin_delays_slots,
    clear_tally,
    delay_quantile_slots,
    site_mean,
    spent_budgets,
    total_objective_s,
)
from ofdma_env.traffic import TRAFFIC
from ofdma_env.traffic.base import Traffic
from ofdma_env.traffic.full_buffer import FullBuffer
from ofdma_env.traffic.poisson import Ftp3, Poisson
