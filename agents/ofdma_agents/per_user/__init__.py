"""Learning user by user, for any trainer: an env with a cost for each user, and an agent that acts on it."""
