"""Delimited text to columns of numbers, however the file is spelled."""
