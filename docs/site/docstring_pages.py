"""The pages of reference, which Sphinx fills from the docstrings."""

import functools
import importlib
import inspect

import typer
from typer.cli import get_docs_for_click

from ofdma_agents.registry import AGENTS, agent_class
from ofdma_bench.cli import app

PACKAGES = {
    "ofdma_env": ["ofdma_env", "ofdma_env.sb3"],
    "ofdma_agents": ["ofdma_agents", "ofdma_agents.deep"],
    "ofdma_bench": ["ofdma_bench"],
}
_MEMBERS = property, functools.cached_property, classmethod, staticmethod


def reference_pages() -> dict[str, str]:
    """The text of each, by its path on the site."""
    packages = {f"reference/{name}.rst": _package_page(name, modules) for name, modules in PACKAGES.items()}
    return packages | {"reference/options.rst": _options_page(), "reference/command.md": _command_page()}


def _package_page(package: str, modules: list[str]) -> str:
    parts = [_heading(f"Python: {package}", "=")]
    for module in map(importlib.import_module, modules):
        public = {name: getattr(module, name) for name in module.__all__}
        parts.append(f".. automodule:: {module.__name__}\n")
        for name, value in public.items():
            if inspect.isclass(value):
                members = ", ".join(_explained_members(value, list(public.values())))
                parts.append(f".. autoclass:: {name}\n" + f"   :members: {members}\n" * bool(members))
            else:
                parts.append(f".. autofunction:: {name}\n")
    return "\n".join(parts)


def _explained_members(cls: type, public: list[object]) -> list[str]:
    """Those with a docstring of ours, but for the ones that a public base class shows already."""
    names = []
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        member = vars(owner)[name]
        is_shown_here = owner is cls or (owner.__module__.startswith("ofdma") and owner not in public)
        is_member = inspect.isfunction(member) or isinstance(member, _MEMBERS)
        if is_shown_here and is_member and member.__doc__ and not name.startswith("_"):
            names.append(name)
    return names


def _options_page() -> str:
    parts = [
        _heading("The options of each agent", "="),
        "Give them in brackets after the agent's name, as in `ppo(gamma=0.9)`, or to `make_agent`.\n",
    ]
    for name in AGENTS:
        cls = agent_class(name)
        docstring = f"   .. autoclass:: {cls.__module__}.{cls.__name__}\n      :no-index:\n"
        parts += [_heading(name, "-"), ".. container:: built-in-agent\n", docstring]
    return "\n".join(parts)


def _command_page() -> str:
    command = typer.main.get_command(app)
    for one in command.commands.values():  # or the list would cut each summary at 45 characters
        one.short_help = one.get_short_help_str(limit=200)
    return get_docs_for_click(
        obj=command, ctx=typer.Context(command), name="ofdma", title="The ofdma command"
    )


def _heading(title: str, underline: str) -> str:
    return f"{title}\n{underline * len(title)}\n"
