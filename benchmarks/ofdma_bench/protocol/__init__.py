"""How an agent is scored: seeds, calibration, measurement, and the ranked table."""
