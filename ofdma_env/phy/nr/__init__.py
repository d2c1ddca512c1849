"""The formulas of the 5G link: its tables, block errors, and the choice of an MCS. docs/5g.md has sources."""
