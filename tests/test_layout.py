"""The shape of the tree. `make lint` holds the order of its layers."""

import graphlib
from pathlib import Path

import grimp
import pytest

import ofdma_agents
import ofdma_bench
import ofdma_env

PACKAGES = [ofdma_env, ofdma_agents, ofdma_bench]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_a_package_root_holds_at_most_six_files(package):
    assert 0 < len(list(Path(package.__path__[0]).glob("*.py"))) <= 6


def test_no_import_runs_in_a_circle():
    """grimp also sees imports inside functions, and those for type checking."""
    graph = grimp.build_graph(*(package.__name__ for package in PACKAGES), cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "ofdma_bench.commands.compare" in imports["ofdma_bench"]  # for type checking alone
    graphlib.TopologicalSorter(imports).prepare()
