"""Runs and results on disk: when one may be reused, and how stored rows join a comparison."""
