"""The Markdown pages, as the site needs them: each script or folder that they link to becomes a page too."""

import os
import re
import shutil
from pathlib import Path

_LINK = re.compile(r"(?<=\]\()(?!\w+://)[^)#]+(?=[)#])")
_ORPHAN = "---\norphan: true\nnosearch: true\n---\n\n"  # such a page is reached only by its link


def copy_manual(root: Path, source: Path) -> None:
    """Copy the README and the docs into `source`, with all that they link to. A broken link stays broken."""
    root = root.resolve()
    waiting, seen = [root / "README.md", *sorted(root.glob("docs/*.md"))], set()

    def relink(folder: Path, link: str) -> str:
        target = (folder / link).resolve()
        if not target.exists():
            return link
        waiting.append(target)
        return Path(os.path.relpath(_on_site(target, root), folder)).as_posix()

    while waiting:
        if (path := waiting.pop()) in seen:
            continue
        seen.add(path)
        copy = source / _on_site(path, root).relative_to(root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        folder = path if path.is_dir() else path.parent
        if path.suffix == ".py":
            copy.write_text(_script_page(path, root), encoding="utf-8")
        elif copy.suffix == ".md":
            text = _folder_page(path, root) if path.is_dir() else path.read_text(encoding="utf-8")
            copy.write_text(_LINK.sub(lambda link, at=folder: relink(at, link[0]), text), encoding="utf-8")
        else:
            shutil.copyfile(path, copy)


def navigation(root: Path, more_pages: dict[str, list[str]]) -> str:
    """The sidebar, which has the groups of the README's own table of pages."""
    table = (root / "README.md").read_text(encoding="utf-8").partition("\n## Docs\n")[2].partition("\n#")[0]
    text = ""
    for group, links in re.findall(r"^\| (\w+) \| (\[.*) \|$", table, re.MULTILINE):
        pages = [f"{title} <{page}>" for title, page in re.findall(r"\[(.*?)\]\((.*?)\)", links)]
        lines = [":hidden:", f":caption: {group}", "", *pages, *more_pages.get(group, [])]
        text += "\n```{toctree}\n" + "\n".join(lines) + "\n```\n"
    return text


def _on_site(path: Path, root: Path) -> Path:
    if path == root / "README.md":
        return root / "index.md"
    if path.is_dir():
        return path / "index.md"
    return path.with_suffix(".md") if path.suffix == ".py" else path


def _script_page(path: Path, root: Path) -> str:
    code = path.read_text(encoding="utf-8")
    return f"{_ORPHAN}# {path.relative_to(root).as_posix()}\n\n````python\n{code}````\n"


def _folder_page(path: Path, root: Path) -> str:
    names = sorted(file.name for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
    links = [f"- [{name}]({name})" for name in names]
    pictures = [f"\n![{name}]({name})" for name in names if name.endswith(".png")]
    return "\n".join([f"{_ORPHAN}# {path.relative_to(root).as_posix()}\n", *links, *pictures, ""])
