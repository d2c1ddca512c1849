"""The stages of a slot, in order. A batch runs those that it uses, once its allocation is filled in.

Screen, Resend          on the 5G link: idle the grants that cannot be given, and add the retransmissions
Constrain               with a hard limit on power: cuts the powers to fit
Transmit                finds each subband's SNR, by the CSI
Interfere               with several sites: sums the interference and its prices
Rate, Outage, Deliver   pick each rate, lose those that the true channel cannot carry, and sum the bits
Charge                  sets the reward
Serve                   sends packets
Decode, Feedback        on the 5G link: decode blocks and deliver their packets; take in the feedback
Expire, Admit, Refill   drop late packets, queue new ones, and renew those of full buffers
Details, Count          work out `info="full"`, and add the slot to a comparison's totals
Survey, Prepare         on the 5G link: count the unsent bits, show reports and place retransmissions
"""

from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.simulator.stage import Cells, Stage
from ofdma_env.simulator.stages.admit import Admit
from ofdma_env.simulator.stages.charge import Charge
from ofdma_env.simulator.stages.constrain import Constrain
from ofdma_env.simulator.stages.count import Count
from ofdma_env.simulator.stages.deliver import Deliver, Outage, Rate
from ofdma_env.simulator.stages.details import Details
from ofdma_env.simulator.stages.expire import Expire
from ofdma_env.simulator.stages.interfere import Interfere
from ofdma_env.simulator.stages.nr.control import Resend, Screen
from ofdma_env.simulator.stages.nr.decode import Decode
from ofdma_env.simulator.stages.nr.feedback import Feedback
from ofdma_env.simulator.stages.nr.prepare import Prepare, Survey
from ofdma_env.simulator.stages.refill import Refill
from ofdma_env.simulator.stages.serve import Serve
from ofdma_env.simulator.stages.transmit import Transmit

STAGES: list[type[Stage]] = [
    *(Screen, Constrain, Resend, Transmit, Interfere, Rate, Outage, Deliver),
    *(Charge, Serve, Decode, Feedback, Expire, Admit, Refill),
    *(Details, Count, Survey, Prepare),
]


def own_stages(scenario: Scenario) -> list[str]:
    """The names of those from outside this package that the scenario uses."""
    foreign = [kind for kind in STAGES if not kind.__module__.startswith("ofdma_env.")]
    return [kind.__name__ for kind in foreign if kind.is_used(Cells(scenario, 1))]
