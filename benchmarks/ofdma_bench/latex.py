"""The table in LaTeX, with the rules of the booktabs package."""

import re

import pandas as pd

from ofdma_bench.display import PAPER, formatted, groups, legend, notes

_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': "''",
    "±": r"$\pm$",
    "–": "--",
}


def latex_tables(table: pd.DataFrame) -> str:
    """One for each point of the sweep."""
    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(_table(*group) for group in groups(table))


def _table(title: str, rows: pd.DataFrame) -> str:
    headings, cells = formatted(rows, PAPER)
    caption = " ".join([f"Schedulers on {title}.", legend(rows, PAPER), *notes(rows)])
    lines = [
        r"\begin{table*}",
        r"\centering\small",
        rf"\caption{{{_escaped(caption)}}}",
        rf"\begin{{tabular}}{{rl{'r' * (len(headings) - 2)}}}",
        r"\toprule",
        _line(headings),
        r"\midrule",
        *map(_line, cells),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _line(cells: list[str]) -> str:
    return " & ".join(map(_escaped, cells)) + r" \\"


def _escaped(text: str) -> str:
    text = re.sub(r"[\s\x00-\x1f\x7f]+", " ", text)
    # Two hyphens in a row would be set as one dash.
    return "".join(
        "-{}" if this + following == "--" else _ESCAPES.get(this, this)
        for this, following in zip(text, text[1:] + " ", strict=False)
    )
