"""The Gymnasium face of the simulator: actions, observations, rendering, and the two envs."""
