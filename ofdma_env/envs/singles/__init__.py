"""A vector env seen as the single envs that it stands for, which is how Stable-Baselines3 sees one."""
