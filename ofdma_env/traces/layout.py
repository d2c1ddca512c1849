"""Working out a text table's delimiter, header and columns. What stays in doubt is refused."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ofdma_env.errors import UsageError, unknown_name
from ofdma_env.traces.cells import is_missing, is_number

Columns = tuple[int | str, ...]
SAMPLE_LINES = 200
_RANGE = re.compile(r"(\d+):(\d+)")
_QUOTED = re.compile(r'"[^"]*"')
_TWO_INTEGERS = re.compile(r"[-+−]?\d+(,\d+)?")
_COMMENT = re.compile(r'[ \t"]*(%|//|#(?!N/A|[A-Z/0]+[!?]))')  # #DIV/0! is a spreadsheet's error
_COMMENT_MARKS = "#%/ \t"


class Line(NamedTuple):
    number: int
    text: str

    def error(self, message: str) -> UsageError:
        return UsageError(f"line {self.number}: {message}")


class Layout(NamedTuple):
    delimiter: str  # " " stands for any run of white space
    first_line: int
    width: int
    positions: list[int]
    names: list[str]  # of the header, if there is one


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def split_rows(texts: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        texts = (text.replace("\t", " ").strip() for text in texts)
    return csv.reader(texts, delimiter=delimiter, skipinitialspace=True)


def _cells(text: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(split_rows([text], delimiter), [])]


def _is_name(column: int | str) -> bool:
    return isinstance(column, str) and not _RANGE.fullmatch(column)


def _key(name: str) -> str:
    return " ".join(name.casefold().split())


def find_layout(
    head: list[Line], tail: list[Line], columns: Columns, delimiter: str | None, header: bool | None
) -> Layout:
    """`head` is the first lines with comments, and `tail` the last without. Neither has blank ones."""
    delimiter = delimiter or _find_delimiter(head, tail, columns)
    width = Counter(len(_cells(line.text, delimiter)) for line in tail[::-1]).most_common(1)[0][0]
    if any(map(_is_name, columns)):
        line, names = _named_header(
            head, delimiter, [str(column) for column in columns if _is_name(column)], width
        )
        return Layout(delimiter, line.number + 1, width, _positions(columns, names, width, line), names)
    positions = _positions(columns, [], width, tail[-1])
    if not columns and width > 1 and not any(_cells(line.text, delimiter)[-1] for line in tail):
        positions.pop()  # every line ends in a delimiter
    lines = [line for line in head if not is_comment(line.text)]
    start = _first_data_line(lines, delimiter, positions, width, header)
    names = _cells(lines[start - 1].text, delimiter) if start else []
    if delimiter == "," and 1 < len(names) < width and ", " not in lines[start - 1].text:
        _check_header_width(lines[start - 1], names, width)
    return Layout(
        delimiter, lines[start].number, width, positions, names if len(names) > 1 or width == 1 else []
    )


def _find_delimiter(head: list[Line], tail: list[Line], columns: Columns) -> str:
    texts = [_QUOTED.sub("0", line.text) for line in tail if re.search(r"\d", line.text)]
    for delimiter in ";|\t":
        inner = [text.strip(" " if delimiter != "\t" else None) for text in texts]
        if delimiter == "\t" and any(re.search(r",\s|\s,", text) for text in inner):
            continue
        if 2 * sum(delimiter in text for text in inner) > len(texts):
            return delimiter
    rows = [text.split() for text in texts if re.match(r"\s*[-+−.]?\d", text)] or [
        text.split() for text in texts
    ]
    if not any("," in cell for row in rows for cell in row):
        return " " if 2 * sum(len(row) > 1 for row in rows) > len(rows) else ","
    has_decimal_commas = all(
        "," not in cell or re.fullmatch(r"[-+−]?[\d.]*\d,\d+([eE][-+]?\d+)?", cell)
        for row in rows
        for cell in row
    )
    if has_decimal_commas and all(
        len(row) > 1 and all(is_number(c) or is_missing(c) for c in row) for row in rows
    ):
        return " "
    if all(len(row) == 1 and _TWO_INTEGERS.fullmatch(row[0]) for row in rows):
        return _settle_one_comma(head, tail, columns)
    return ","


def _settle_one_comma(head: list[Line], tail: list[Line], columns: Columns) -> str:
    """Is 1,5 one number or two?"""
    titles = [line.text for line in head if not is_comment(line.text) and not is_number(line.text)]
    if len(columns) == 1 and any(_key(title.strip('" ')) == _key(str(columns[0])) for title in titles):
        return ";"
    if len(columns) > 1 or columns not in ((), (0,)) or (titles and titles[-1].count(",") == 1):
        return ","
    line = next(line for line in tail if "," in line.text and is_number(line.text))
    raise line.error(
        f"{line.text.strip()!r} may be two columns or one decimal number. "
        "Set delimiter to ',' for two, or ';' for one."
    )


def _named_header(head: list[Line], delimiter: str, wanted: list[str], width: int) -> tuple[Line, list[str]]:
    """The last line before the data that has every wanted name. It may be a comment."""
    found, seen = None, []
    for line in head:
        text = line.text.lstrip(_COMMENT_MARKS).rpartition(": ")[2] if is_comment(line.text) else line.text
        names = _cells(text, delimiter)
        if set(map(_key, wanted)) <= set(map(_key, names)):
            # A comment may mention the names without being the header.
            found = (line, names) if not is_comment(line.text) or len(names) == width else found
        elif found is None:
            seen += (
                [name for name in names if not is_number(name) and not is_missing(name)]
                if len(names) >= width
                else []
            )
        elif not is_comment(line.text):
            break
    if found is None:
        absent = next((name for name in wanted if _key(name) not in map(_key, seen)), wanted[0])
        raise unknown_name("column", absent, list(dict.fromkeys(map(_key, seen)))[:40])
    _check_header_width(*found, width)
    return found


def _check_header_width(line: Line, names: list[str], width: int) -> None:
    """Rows wider than their header may have decimal commas. One more cell may be a trailing delimiter."""
    if any(names[width:]) or width > len(names) + 1:
        raise line.error(
            f"the header has {len(names)} columns, but the rows have {width}. Start a title with #."
        )


def _positions(columns: Columns, names: list[str], width: int, line: Line) -> list[int]:
    keys, positions = [_key(name) for name in names], []
    for column in columns:
        if isinstance(column, int):
            positions.append(column)
        elif span := _RANGE.fullmatch(column):
            positions += range(int(span[1]), min(int(span[2]), width + 1))
        elif keys.count(_key(column)) > 1:
            raise line.error(f"two columns are named {column!r}. Pick one by its position.")
        else:
            positions.append(keys.index(_key(column)))
    if columns and (not positions or max(positions) >= width):
        raise line.error(f"there are {width} columns, numbered from 0, so {list(columns)} cannot be picked.")
    return positions or list(range(width))


def _first_data_line(
    lines: list[Line], delimiter: str, positions: list[int], width: int, header: bool | None
) -> int:
    rows = [_cells(line.text, delimiter) for line in lines]

    def is_data(row: list[str]) -> bool:
        if len(row) < width:
            return bool(row) and all(map(is_number, row))  # a short row, to be refused as such
        picked = [row[position] for position in positions]
        is_title = not any(map(is_number, row)) and not all(map(is_missing, row))
        return not is_title and all(is_number(cell) or is_missing(cell) for cell in picked)

    start = next((index for index, row in enumerate(rows) if is_data(row)), None)
    if header is False:
        return 0
    if start is None:
        # Parsing the likeliest line will name the cause.
        return next((index for index, row in enumerate(rows) if any(map(is_number, row))), len(rows) - 1)
    if header and (start == 0 or len(rows[start - 1]) != width or not all(rows[start - 1][1:])):
        return min(start + 1, len(rows) - 1)
    counting = [cell for cell in rows[start] if cell]
    if header is None and start == 0 and width > 2 and counting == [str(n) for n in range(len(counting))]:
        raise lines[0].error("0, 1, 2, … may be a header or data. Set header to true or false.")
    # A row with numbers just above the data is damaged data, not a header to pass over.
    while (
        header is None
        and start
        and len(rows[start - 1]) >= width
        and _looks_like_data(rows[start - 1], delimiter)
    ):
        start -= 1
    return start


def _looks_like_data(row: list[str], delimiter: str) -> bool:
    return bool(re.match(r"[-+−]?\d", row[0])) or (delimiter != " " and any(map(is_number, row)))
