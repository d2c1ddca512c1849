"""The table in LaTeX, with the rules of the booktabs package."""

import re
import unicodedata

import pandas as pd

from ofdma_bench.reporting.display import PAPER, formatted, groups, legend, notes

_SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega"
)
_CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r'\texttt{"}',
    "±": r"$\pm$",
    "–": "--",
    **{
        unicodedata.lookup(f"greek {case} letter {name.replace('mbda', 'mda')}"): f"$\\{name}$"
        for case, names in (("small", _SMALL_GREEK), ("capital", _CAPITAL_GREEK))
        for name in names.split()
    },
}
_LAST_LATIN = "\u017f"  # pdfLaTeX knows little beyond
_LONG_NAME = 45  # characters, past which the column of names wraps


def latex_tables(table: pd.DataFrame) -> str:
    """One for each point of the sweep."""
    return with_needs("\n".join(_of_board(*group) for group in groups(table)))


def with_needs(tables: str) -> str:
    engine = ", and XeLaTeX or LuaLaTeX with a font for these names" * (max(tables) > _LAST_LATIN)
    return f"% Needs \\usepackage{{booktabs}}{engine}.\n{tables}"


def _of_board(title: str, rows: pd.DataFrame) -> str:
    caption = " ".join([f"Schedulers on {title}.", legend(rows, PAPER), *notes(rows)])
    return latex_table(caption, *formatted(rows, PAPER))


def latex_table(caption: str, headings: list[str], values: list[list[str]], is_wide: bool = False) -> str:
    """Its first two columns are the rank and the agent. A wide one has its headings broken at hyphens."""
    names = "p{0.25\\linewidth}" if is_wide or max(len(row[1]) for row in values) > _LONG_NAME else "l"
    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{_escaped(caption)}}}",
        rf"\begin{{tabular}}{{r{names}{'r' * (len(headings) - 2)}}}",
        r"\toprule",
        " & ".join(map(_stacked, headings)) + r" \\" if is_wide else _line(headings),
        r"\midrule",
        *map(_line, values),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _stacked(heading: str) -> str:
    return r"\shortstack{" + _escaped(heading).replace("-", r"-\\") + "}"


def _line(values: list[str]) -> str:
    return " & ".join(map(_escaped, values)) + r" \\"


def _escaped(text: str) -> str:
    text = re.sub(r"[\s\x00-\x1f\x7f]+", " ", text)
    escaped = "".join(_ESCAPES.get(character, character) for character in re.sub("-(?=-)", "\0", text))
    escaped = escaped.replace("\0", "-{}")  # two hyphens in a row would be set as one dash
    return re.sub(r"([/,])(?=\w)", r"\1\\allowbreak{}", escaped) if len(text) > _LONG_NAME else escaped
