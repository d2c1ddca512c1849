"""Writes the tables of the README and the docs. Each stands after a line such as `<!-- table: boards -->`.

Usage: python benchmarks/publish/write.py
"""

import re
import sys

from tables import ROOT, TABLES, Rows

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_MARKED = re.compile(r"^(<!-- table: (\w+) -->\n)(?:\n(?:\|.*\n)+)?", re.MULTILINE)


def as_markdown(rows: Rows) -> str:
    body = rows[1:]
    are_numbers = (
        all(re.match(r"-?\d|best|$", text) for text in column) for column in zip(*body, strict=True)
    )
    rule = "|" + "".join("---:|" if is_number else "---|" for is_number in are_numbers) + "\n"
    lines = [f"| {' | '.join(row)} |\n" for row in rows]
    return lines[0] + rule + "".join(lines[1:])


def rewritten(page: str) -> str:
    """A table whose command has not been run is left as it is."""

    def table(found: re.Match[str]) -> str:
        try:
            return found[1] + "\n" + as_markdown(TABLES[found[2]]())
        except FileNotFoundError as error:
            print(f"The table {found[2]} is left as it is: {error.filename} is missing.", file=sys.stderr)
            return found[0]

    return _MARKED.sub(table, page)


def write_tables() -> None:
    for path in PAGES:
        path.write_text(rewritten(path.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    write_tables()
