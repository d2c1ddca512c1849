"""What defines a cell: its fields, the named ones, their files, and where each one operates."""
