"""Whose code a module is: ours, a library's, or the user's."""

import sysconfig

OUR_PACKAGES = ("ofdma_env", "ofdma_agents", "ofdma_bench")
LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
