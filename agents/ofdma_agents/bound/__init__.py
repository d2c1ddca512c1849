"""A lower bound on every scheduler's cost, from hindsight. docs/solver.md has the argument."""
