"""The native vector env: its batches and threads, its time limits, and its resets."""
