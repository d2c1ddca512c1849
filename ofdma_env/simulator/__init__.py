"""The one simulator: a batch of cells, their random world, and what a slot does to their queues."""
