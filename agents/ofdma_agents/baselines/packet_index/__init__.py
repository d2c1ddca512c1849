"""`packet-index`: a priority and a water level for each user, from formulas that weigh its queued bits."""
