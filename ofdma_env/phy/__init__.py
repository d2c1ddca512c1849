"""The physical layer: what rate a power buys, and how water levels share out power and subbands."""
