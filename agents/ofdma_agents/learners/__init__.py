"""Online value iteration: the two algorithms of Lau and Cui, and a faster one."""
