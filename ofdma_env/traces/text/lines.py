"""Lines of a text table: comments, fields and column names."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ofdma_env.support.errors import UsageError

Columns = tuple[int | str, ...]
_COMMENT = re.compile(r'[ \t"]*(%|//|#(?!N/A|[A-Z/0]+[!?]))')  # #DIV/0! is a spreadsheet's error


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
    return " ".join(name.casefold().split())
