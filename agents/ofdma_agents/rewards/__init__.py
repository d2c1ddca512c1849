"""Training rewards, as wrappers of the native vector env. Scores never use them."""
