"""Users' own models of Stable-Baselines3 and sb3-contrib, run as their `predict` runs them."""
