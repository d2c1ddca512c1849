"""Lines of a text table: comments, fields and column names."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ofdma_env.support.errors import UsageError

Columns = tuple[int | str, ...]
_COMMENT = re.compile(r'[ \t"]*(%|//|#(?!N/A|[A-Z/0]+[!?]))')  # #DIV/0! is a spreadsheet's error
_OPENS_QUOTE = re.compile(r'(^|[,;|\t ])"([^"]|"")*$')
_CLOSES_QUOTE = re.compile(r'([^"]|"")*"($|[,;|\t ])')
_MOST_QUOTED_LINES = 20  # further apart, two stray quotes are likelier than one long note


class Line(NamedTuple):
    number: int
    text: str

    def error(self, message: str) -> UsageError:
        return UsageError(f"line {self.number}: {message}")


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def split_rows(texts: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """A space as the delimiter stands for any run of white space."""
    if delimiter == " ":
        texts = (text.replace("\t", " ").strip() for text in texts)
    return csv.reader(texts, delimiter=delimiter, skipinitialspace=True)


def fields_of(text: str, delimiter: str) -> list[str]:
    return [field.strip() for field in next(split_rows([text], delimiter), [])]


def name_key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def join_quoted_lines(texts: list[str]) -> None:
    """Put a row with line breaks inside its quotes on its first line. Other lines keep their numbers."""
    odd = [index for index, text in enumerate(texts) if text.count('"') % 2]
    for first, last in itertools.pairwise(odd):
        opens = (
            _OPENS_QUOTE.search(texts[first]) and texts[first].count('"') % 2 and not is_comment(texts[first])
        )
        if opens and last - first <= _MOST_QUOTED_LINES and _CLOSES_QUOTE.match(texts[last]):
            texts[first : last + 1] = [" ".join(texts[first : last + 1])] + [""] * (last - first)
