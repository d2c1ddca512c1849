"""Backlogs from a separate implementation of the model, in the order of CELLS."""

from ofdma_env import load_scenario

CELLS = [
    load_scenario(snr_db=30),
    load_scenario(),
    load_scenario(snr_db=36),
    load_scenario("two-users-weighted"),
]
OPTIMUM = [6.74, 5.05, 3.76, 8.78]
OPTIMUM_DROP_RATE = [0.094, 0.040, 0.015, 0.065]
POWER_PRICE = [3.30e-5, 1.37e-5, 4.85e-6, 1.86e-5]
STRONGEST = [9.39, 7.50, 5.97, 17.83]
BASELINES = {
    "water-filling": [8.12, 5.77, 4.20, 9.47],
    "mlwdf": [9.31, 6.66, 4.74, 12.82],
    "max-weight": [10.65, 7.06, 4.58, 10.9],
    "round-robin": [11.66, 9.53, 7.67, 23.82],
}

# Equal users: a cell, its least cost in packets, its drop rate and its price of power.
EQUAL_USERS = [
    (load_scenario(), 5.05, 0.041, 1.37e-5),
    (load_scenario(users=3, packet_bits=8e5, snr_db=13), 8.74, 0.083, 5.3e-3),
    (load_scenario("eight-users"), 12.79, 0.022, 0.0116),
    (load_scenario("eight-users", drop_penalty_s=1), 13.7, 0.0008, 0.0177),
]
