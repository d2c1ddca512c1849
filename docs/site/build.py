"""Builds the manual's site with Sphinx. `make docs` calls it, and any broken link fails it."""

import shutil
import sys
import tempfile
from pathlib import Path

from docstring_pages import reference_pages
from manual import copy_manual, navigation
from sphinx.cmd.build import build_main

HERE = Path(__file__).parent
ROOT = HERE.parent.parent


def build(root: Path, site: Path, references: dict[str, str]) -> int:
    """From the manual under `root`, and further pages of reference by their paths. Returns the exit code."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "source"
        copy_manual(root, source)
        for path, text in references.items():
            (source / path).parent.mkdir(exist_ok=True)
            (source / path).write_text(text, encoding="utf-8")
        with (source / "index.md").open("a", encoding="utf-8") as front_page:
            front_page.write(navigation(root, {"Reference": list(references)}))
        shutil.rmtree(site, ignore_errors=True)
        options = [
            "--quiet",
            "--fail-on-warning",
            "--conf-dir",
            HERE,
            "--doctree-dir",
            Path(folder) / "cache",
        ]
        return build_main([*map(str, [*options, source, site])])


if __name__ == "__main__":
    code = build(ROOT, ROOT / "out/site", reference_pages())
    print("The site has the faults above." if code else "Open out/site/index.html in a browser.")
    sys.exit(code)
