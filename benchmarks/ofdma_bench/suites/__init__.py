"""Frozen lists of tasks, and the one score that an agent gets on each list."""
