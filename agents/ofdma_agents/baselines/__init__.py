"""Schedulers from the literature, to compare against. None serves an empty queue."""
