"""Digests of the code behind a run: every module that it can import, and nothing else."""

import ast
import functools
import hashlib
import importlib.metadata
import importlib.util
import io
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from ofdma_bench.inputs.origins import LIBRARY_FOLDERS, OUR_PACKAGES

# A run never renders, and this package's front only names the commands.
_INERT = {"ofdma_env.envs.rendering", "ofdma_bench"}


class Code(NamedTuple):
    digest: str
    libraries: dict[str, str]  # their versions
    users_modules: list[str]


def code_behind(*modules: str) -> Code:
    """Follow the import statements from these modules. Comments, docstrings and layout do not count."""
    followed = {*OUR_PACKAGES, *(name.partition(".")[0] for name in modules)}
    sources: dict[str, str] = {}
    libraries: dict[str, str] = {}
    waiting, seen = list(modules), set(_INERT)
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names or (root := _location(package)) is None:
            continue
        if package not in followed and str(root).startswith(LIBRARY_FOLDERS):
            libraries |= _versions(package)
        elif path := _file_of(name, root):
            sources[name], imported = _read(name, path)
            waiting += [*imported, name.rpartition(".")[0] or name]
    digest = hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()
    return Code(
        digest, libraries, sorted(name for name in sources if name.partition(".")[0] not in OUR_PACKAGES)
    )


def _location(package: str) -> Path | None:
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # a module made in memory
        return None
    if spec is None:
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(place) if place else None


def _file_of(name: str, root: Path) -> Path | None:
    path = root.joinpath(*name.split(".")[1:])
    return next((one for one in (path / "__init__.py", path.with_suffix(".py"), path) if one.is_file()), None)


_distributions = functools.cache(importlib.metadata.packages_distributions)


@functools.cache
def _versions(package: str) -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in _distributions().get(package, [])}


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


def loaded_state(modules: list[str], agent: Any) -> str | None:
    """A digest of the agent and of what its modules hold in memory, or None if that cannot be read.

    It catches what the source does not show: weights read at import, a value from the environment,
    an edit at run time, and a file that has changed since it was imported.
    """
    values = {name: _named_values(sys.modules[name]) for name in modules if name in sys.modules}
    content = io.BytesIO()
    try:
        _StatePickler(content, modules).dump((values, agent))
    except Exception:
        return None
    return hashlib.sha256(content.getvalue()).hexdigest()


def _named_values(owner: Any) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(owner).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    }


class _StatePickler(pickle.Pickler):
    """Writes the same bytes for the same state in any process. They are never loaded."""

    def __init__(self, file: io.BytesIO, modules: list[str]) -> None:
        super().__init__(file)
        self.fast = True  # no memo, which would depend on which equal strings are one object
        self._modules, self._seen = modules, set[int]()

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            return [getattr(value, name, None) for name in ("fget", "__func__", "func")]
        if (torch := sys.modules.get("torch")) and torch.is_tensor(value):
            return [value.detach().cpu().numpy()]
        if not isinstance(value, type | FunctionType):
            return None
        if value.__module__ not in self._modules or id(value) in self._seen:
            return f"{value.__module__}.{value.__qualname__}"
        self._seen.add(id(value))
        if isinstance(value, type):
            return [_named_values(value)]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, value.__kwdefaults__, cells, vars(value)
