"""What a user asks for, read into one shape: agents, settings and sweeps."""
