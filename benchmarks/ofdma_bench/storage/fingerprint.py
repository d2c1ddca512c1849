"""Digests of the code behind a run: every module that it can import, and nothing else."""

import ast
import functools
import hashlib
import importlib.machinery
import importlib.util
import io
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from ofdma_bench.inputs.origins import OUR_PACKAGES, is_library_file, is_users_module, library_versions

# A run never renders, and this package's front only names the commands.
_INERT = {"ofdma_env.envs.rendering.renderer", "ofdma_bench"}


class Code(NamedTuple):
    digest: str
    libraries: dict[str, str]  # their versions
    users_modules: list[str]
    unreadable: list[str]  # modules from a ZIP file, say


def code_behind(*modules: str) -> Code:
    """Follow the import statements from these modules. Comments, docstrings and layout do not count."""
    followed = {*OUR_PACKAGES, *(name.partition(".")[0] for name in modules)}
    sources: dict[str, str] = {}
    libraries: dict[str, str] = {}
    waiting, seen, unreadable = list(modules), set(_INERT), []
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names or not (roots := _locations(package)):
            continue
        if package not in OUR_PACKAGES and name == package:
            for root in roots:
                libraries |= library_versions(root)
        waiting.append(name.rpartition(".")[0] or name)
        roots = [root for root in roots if package in followed or not is_library_file(root)]
        if path := _file_of(name, roots):
            sources[name], imported = _read(name, path)
            waiting += imported
        elif not all(root.exists() for root in roots):
            unreadable.append(name)
    digest = hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()
    users_modules = sorted(name for name in sources if name.partition(".")[0] not in OUR_PACKAGES)
    return Code(digest, libraries, users_modules, unreadable)


def code_digest(path: Path) -> str:
    """Of one source file, without its comments, docstrings and layout."""
    return _parse(path.stem, path)[0]


def _locations(package: str) -> list[Path]:
    """Its file or its folder. A namespace package can have several."""
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # a module made in memory
        return []
    places = spec and (spec.submodule_search_locations or [str(spec.origin)] * spec.has_location)
    return [Path(place) for place in places or ()]


def _file_of(name: str, roots: list[Path]) -> Path | None:
    paths = [root.joinpath(*name.split(".")[1:]) for root in roots]
    endings = ("/__init__.py", *importlib.machinery.all_suffixes(), "")
    return next((file for path in paths for end in endings if (file := Path(f"{path}{end}")).is_file()), None)


def _read(name: str, path: Path) -> tuple[str, list[str]]:
    """The module's digest and what it imports. Ours are read once, as they are imported once."""
    return (_parse_once if name.partition(".")[0] in OUR_PACKAGES else _parse)(name, path)


def _parse(name: str, path: Path) -> tuple[str, list[str]]:
    content = path.read_bytes()
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):  # an extension module, say
        return hashlib.sha256(content).hexdigest(), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    package = name if path.name == "__init__.py" else name.rpartition(".")[0]
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest(), list(_imports(tree, package))


_parse_once = functools.cache(_parse)


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def loaded_state(modules: list[str], agent: Any) -> str:
    """A digest of the agent and of what its modules hold in memory. It raises for what it cannot read.

    It catches what the source does not show: weights read at import, a value from the environment, a module
    imported by a computed name, an edit at run time, and a file that has changed since it was imported.
    """
    content = io.BytesIO()
    _StatePickler(content, modules).dump(([sys.modules.get(name) for name in modules], agent))
    return hashlib.sha256(content.getvalue()).hexdigest()


def _named_values(owner: Any) -> dict[str, Any]:
    """Without Python's own entries. From 3.14 on, those include a function that holds the whole class."""
    return {
        name: value
        for name, value in vars(owner).items()
        if not name.startswith(("__", "_abc_"))
        or (isinstance(value, FunctionType) and not name.startswith("__annotate"))
    }


class _StatePickler(pickle.Pickler):
    """Writes the same bytes for the same state in any process. They are never loaded."""

    def __init__(self, file: io.BytesIO, modules: list[str]) -> None:
        super().__init__(file)
        self.fast = True  # no memo, which would depend on which equal strings are one object
        self._is_users, self._seen = dict.fromkeys(modules, True), set[int]()

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            return [getattr(value, name, None) for name in ("fget", "__func__", "func")]
        if (torch := sys.modules.get("torch")) and torch.is_tensor(value):
            return [value.detach().cpu().numpy()]
        if isinstance(value, ModuleType):
            return [_named_values(value)] if self._is_new(value, value.__name__) else value.__name__
        if not isinstance(value, type | FunctionType):
            return None
        if not self._is_new(value, value.__module__):
            return f"{value.__module__}.{value.__qualname__}"
        module = sys.modules.get(value.__module__)
        if isinstance(value, type):
            return module, value.__bases__, _named_values(value)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return module, value.__code__, value.__defaults__, value.__kwdefaults__, cells, vars(value)

    def _is_new(self, value: Any, module: str) -> bool:
        """Whether it is the user's code, and has not been written yet."""
        if module not in self._is_users:
            self._is_users[module] = is_users_module(module)
        is_new = self._is_users[module] and id(value) not in self._seen
        self._seen.add(id(value))
        return is_new
