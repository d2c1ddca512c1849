"""What every scheduler is built on: `Agent`, the loops that drive it, and its saved folder."""
