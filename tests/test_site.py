"""The manual's site. `make docs` builds all of it in CI, so these tests build a small one."""

import importlib
import re
from pathlib import Path

import pytest

from ofdma_agents.registry import AGENTS

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # between Sphinx and MyST

ROOT = Path(__file__).parent.parent
README = "# A manual\n\n## Docs\n\n| group | pages |\n|---|---|\n| Guides | [One](docs/one.md) |\n"


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/site")
    spec = importlib.util.spec_from_file_location("site_build", ROOT / "docs/site/build.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))

    def build_with(text):
        files = {"README.md": README, "docs/one.md": f"# One\n\n{text}\n", "examples/a.py": "answer = 42\n"}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(content)
        return module.build(tmp_path, tmp_path / "site", {})

    return build_with


def test_links_to_the_readme_and_to_folders_and_scripts_lead_to_pages(build, tmp_path):
    assert build("[Home](../README.md#docs), [examples](../examples) and [here](#one).") == 0
    page, folder, script = (
        (tmp_path / "site" / name).read_text()
        for name in ("docs/one.html", "examples/index.html", "examples/a.html")
    )
    assert 'href="../index.html#docs"' in page and 'href="../examples/index.html"' in page
    assert 'href="a.html"' in folder and "answer" in script
    assert '<span class="caption-text">Guides</span>' in page


@pytest.mark.parametrize(
    "link", ["[a](two.md)", "[a](#two)", "[a](../README.md#two)", "[a](../examples/two.py)", "![a](two.png)"]
)
def test_a_broken_link_fails_the_build(build, capsys, link):
    assert build(link) != 0 and "two" in capsys.readouterr().err


def test_the_reference_has_every_public_name_and_every_agent(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/site")
    pages = importlib.import_module("docstring_pages").reference_pages()
    promised = re.findall(r"^\| `(ofdma_\w+)` \| (.*) \|$", (ROOT / "docs/architecture.md").read_text(), re.M)
    assert len(promised) == 3
    for package, names in promised:
        shown = re.findall(r"auto(?:class|function):: (\w+)", pages[f"reference/{package}.rst"])
        assert sorted(shown) == sorted(re.findall(r"(\w+)`(?:,|$)", names))
    assert re.findall(r"^(.*)\n-+$", pages["reference/options.rst"], re.M) == list(AGENTS)
    assert not re.findall(r"^\* `\w+`: .*\.\.\.$", pages["reference/command.md"], re.M)
