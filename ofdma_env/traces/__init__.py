"""Readers for users' measurement files."""
