"""Whose code a file is: ours, a library's, or the user's."""

import functools
import hashlib
import re
import sys
import sysconfig
from importlib.metadata import Distribution, distributions
from pathlib import Path

OUR_PACKAGES = ("ofdma_env", "ofdma_agents", "ofdma_bench")
_SITE_FOLDERS = {"site-packages", "dist-packages"}
_PYTHONS_OWN = Path(sysconfig.get_path("stdlib"))


def is_library_file(file: str | Path) -> bool:
    """Whether it came with Python or was installed, be that in a venv, with --user or with --target."""
    path = Path(file)
    is_pythons = path.is_relative_to(_PYTHONS_OWN) and not _SITE_FOLDERS & set(path.parts)
    return is_pythons or bool(_owners(path))


def is_users_module(name: str) -> bool:
    """Whether it was imported from a file of the user's. The script that is running was not."""
    file = getattr(sys.modules.get(name), "__file__", None)
    is_ours = str(name).partition(".")[0] in (*OUR_PACKAGES, "__main__")
    return isinstance(file, str) and not is_ours and not is_library_file(file)


def library_versions(path: Path) -> dict[str, str]:
    """Those of the libraries that installed this file or folder."""
    return dict(map(_name_and_version, _owners(path)))


def _owners(path: Path) -> list[Distribution]:
    folders = [Path(entry).absolute() for entry in sys.path]
    return [
        owner
        for folder in folders
        if folder in path.parents and folder.is_dir()
        for owner in _installed(folder, folder.stat().st_mtime_ns).get(path.parts[len(folder.parts)], [])
    ]


@functools.lru_cache(maxsize=64)
def _installed(folder: Path, changed_ns: int) -> dict[str, list[Distribution]]:
    """By each name in the folder, the libraries that put it there."""
    found: dict[str, list[Distribution]] = {}
    for library in distributions(path=[str(folder)]):
        names = set(re.findall(r"^[^/,\n]+", library.read_text("RECORD") or "", re.MULTILINE))
        if not names and folder.name in _SITE_FOLDERS:  # a system's package manager keeps no record there
            modules = (library.read_text("top_level.txt") or (library.name or "").replace("-", "_")).split()
            names = {module + suffix for module in modules for suffix in ("", ".py")}
        for name in names:
            found.setdefault(name, []).append(library)
    return found


@functools.cache
def _name_and_version(library: Distribution) -> tuple[str, str]:
    """What was installed from a folder or a repository can change while its version stays."""
    if library.read_text("direct_url.json") is None:
        return library.name, library.version
    record = hashlib.sha256((library.read_text("RECORD") or "").encode()).hexdigest()
    return library.name, f"{library.version}+{record[:16]}"
