"""Deep RL through Stable-Baselines3. Needs the `deep` extra."""
