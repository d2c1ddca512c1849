"""Compiled code: how kernels are made, called and cached, and the arithmetic and draws that they share.

Numba translates a kernel (`translation`), LLVM turns that into machine code (`machine_code`), and Python
calls it with a table of its arguments (`tables`). So numba is not even imported once the cache is warm.
"""
