"""Compiled code: how kernels are made and cached, and the arithmetic and random draws that they share."""
