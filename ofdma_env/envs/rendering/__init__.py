"""Showing the last slot, as text or as a picture."""
