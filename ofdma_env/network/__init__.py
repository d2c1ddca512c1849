"""Several sites that interfere, as envs: under one controller, or with an agent at each site."""
