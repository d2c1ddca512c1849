"""What a 5G base station knows, and how it turns priorities into grants. `stages/nr` has its slot."""
