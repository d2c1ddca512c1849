"""Telling a text table's delimiter. Unlike `csv.Sniffer`, it never guesses about a decimal comma."""

import re

from ofdma_env.traces.text.lines import Columns, Line, is_comment, name_key
from ofdma_env.traces.text.numbers import is_missing, is_number

_QUOTED = re.compile(r'"[^"]*"|\[[^]]*]|[A-Z][a-z]{2} +\d+, \d{4}')  # or a list, or Jan 5, 2024
_STARTS_WITH_NUMBER = re.compile(r"\s*[-+−.]?\d")
_DECIMAL_COMMA = re.compile(r"[-+−]?[\d.]*\d,\d+([eE][-+]?\d+)?")
_ONE_OR_TWO_INTEGERS = re.compile(r"[-+−]?\d+(,\d+)?")


def find_delimiter(head: list[Line], tail: list[Line], columns: Columns) -> str:
    texts = [_QUOTED.sub("0", line.text) for line in tail if re.search(r"\d", line.text)]
    for delimiter in ";|":
        if _most([delimiter in text for text in texts]):
            return delimiter
    has_padded_commas = any(re.search(r",\s|\s,", text) for text in texts)
    if not has_padded_commas and _most(["\t" in text.strip() for text in texts]):
        return "\t"
    rows = [text.split() for text in [text for text in texts if _STARTS_WITH_NUMBER.match(text)] or texts]
    words = [word for row in rows for word in row]
    if not any("," in word for word in words):
        return " " if _most([len(row) > 1 for row in rows]) else ","
    if all(len(row) > 1 for row in rows) and all(map(_is_one_value, words)):
        return " "
    if len(words) == len(rows) and all(map(_ONE_OR_TWO_INTEGERS.fullmatch, words)):
        return _settle_one_comma(head, tail, columns)
    return ","


def _most(votes: list[bool]) -> bool:
    return 2 * sum(votes) > len(votes)


def _is_one_value(word: str) -> bool:
    return bool(_DECIMAL_COMMA.fullmatch(word)) if "," in word else is_number(word) or is_missing(word)


def _settle_one_comma(head: list[Line], tail: list[Line], columns: Columns) -> str:
    """Is 1,5 one number or two? A delimiter that never occurs stands for one."""
    titles = [line.text for line in head if not is_comment(line.text) and not is_number(line.text)]
    if len(columns) == 1 and name_key(str(columns[0])) in [name_key(title.strip('" ')) for title in titles]:
        return ";"
    if columns not in ((), (0,)) or (titles and titles[-1].count(",") == 1):
        return ","
    line = next((line for line in tail if "," in line.text and is_number(line.text)), None)
    if line is None:  # the comma stands beside a quoted field
        return ","
    raise line.error(
        f"{line.text.strip()!r} may be two columns or one decimal number. "
        "Set delimiter to ',' for two, or ';' for one."
    )
