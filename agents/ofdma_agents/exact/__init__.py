"""The exact solver of the reduced Bellman equation (11), and the agent that follows it."""
