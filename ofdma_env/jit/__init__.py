"""Compiled code: how kernels are made, called and cached, and the arithmetic and draws that they share.

Numba translates a kernel (`translation`), LLVM turns that into machine code (`machine_code`), and Python
calls it with a table of its arguments (`tables`). So numba is not even imported once the cache is warm.

Nothing checks array bounds in a kernel, so what reaches one is valid by construction:

- Actions, observations and models' draws are copied, and the copies are checked.
- A kernel is compiled for the types of its arguments, and a table refuses a member of another type.
- A table owns every array whose address it holds. A copy of a table has the addresses of its own arrays.
- An env's `Guard` stops two calls at once, and any call after one that was cut short. Kernels stay inside
  the block of slots that was drawn.
- Compiled code never calls Python, and signals wait while it compiles.
- Each cache entry has a checksum. It is named after the kernel's code, the functions and constants that it
  names, the files of this package, the processor and the libraries. A kernel that names anything else is
  not cached.

Only this package touches numba's internals. `translation` uses `compile_extra` with a `CodeLibrary` of its
own, typing templates and the calling convention, so that helpers get no machine code and a kernel has a
plain C entry. `records` adds a type that reads a table, and arrays that count no references. If a release
changes these, the user gets an error that names the tested versions. tests/env/jit tries each of them, whole
and broken, and `make check-package` tries the lowest numba.
"""
