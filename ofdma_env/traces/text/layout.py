"""Working out a text table's header and columns. What stays in doubt is refused."""

import re
from collections import Counter
from typing import NamedTuple

from ofdma_env.support.errors import unknown_name
from ofdma_env.traces.text.delimiters import find_delimiter
from ofdma_env.traces.text.lines import Columns, Line, fields_of, is_comment, name_key
from ofdma_env.traces.text.names import are_units, role_of
from ofdma_env.traces.text.numbers import is_date_or_time, is_missing, is_number, is_value

SAMPLE_LINES = 200  # at each end: more than any title block, and quick to read
_RANGE = re.compile(r"(\d+):(\d+)")
_MOST_NAMES_SHOWN = 40
_COMMENT_MARKS = "#%/ \t"


class Layout(NamedTuple):
    delimiter: str  # " " stands for any run of white space
    first_line: int
    width: int
    positions: list[int]
    names: list[str]  # of the header, if there is one
    labels: list[str]  # one for each column: its name, also from a comment, or else empty


def is_name(column: int | str) -> bool:
    return isinstance(column, str) and not _RANGE.fullmatch(column)


def find_layout(
    head: list[Line],
    tail: list[Line],
    columns: Columns,
    others: Columns,
    delimiter: str | None,
    header: bool | None,
) -> Layout:
    """`head` is the first lines with comments, and `tail` the last without. Neither has blank ones."""
    delimiter = delimiter or find_delimiter(head, tail, columns + others)
    widths = Counter(len(fields_of(line.text, delimiter)) for line in tail[::-1])
    width = widths.most_common(1)[0][0]
    if len(tail) == len(widths) == 2:  # the last row may be cut short, and has no majority against it
        width = max(widths)
    wanted = [str(column) for column in columns + others if is_name(column)]
    line, names = _named_header(head, delimiter, wanted, width) if wanted else (tail[-1], [])
    positions = find_positions(columns, names, width, line) or list(range(width))
    if not columns:
        if width > 1 and not any(fields_of(line.text, delimiter)[-1] for line in tail):
            positions.pop()  # every line ends in a delimiter
        taken = set(find_positions(others, names, width, line))
        positions = [position for position in positions if position not in taken]
    if wanted:
        below = next((one for one in head if one.number > line.number), line)
        last = below if are_units(fields_of(below.text, delimiter)) else line
        return Layout(delimiter, last.number + 1, width, positions, names, [*names, ""][:width])
    lines = [line for line in head if not is_comment(line.text)]
    start = _first_data_line(lines, delimiter, positions, width, header)
    names = fields_of(lines[start - 1].text, delimiter) if start else []
    if start > 1 and are_units(names) and len(upper := fields_of(lines[start - 2].text, delimiter)) == width:
        names = upper if all(upper[1:]) and width > 1 else names  # and not a title
    if delimiter == "," and 1 < len(names) < width and ", " not in lines[start - 1].text:
        _check_header_width(lines[start - 1], names, width)
    names, first_line = names if len(names) > 1 or width == 1 else [], lines[start].number
    above = [_names_in(line, delimiter) for line in head if line.number < first_line][::-1]
    labels = next((one for one in (names, *above) if len(one) == width), [""] * width)
    return Layout(delimiter, first_line, width, positions, names, labels)


def _names_in(line: Line, delimiter: str) -> list[str]:
    text = line.text.lstrip(_COMMENT_MARKS).rpartition(": ")[2] if is_comment(line.text) else line.text
    return fields_of(text, delimiter)


def _named_header(head: list[Line], delimiter: str, wanted: list[str], width: int) -> tuple[Line, list[str]]:
    """The last line before the data that has every wanted name. It may be a comment."""
    found, seen, is_in_data = None, [], False
    for line in head:
        names = _names_in(line, delimiter)
        has_numbers = not is_comment(line.text) and len(names) >= width and any(map(is_value, names))
        # A row of data may hold the names too, as ids or tags.
        is_data = has_numbers and (found is not None or (is_in_data and any(map(is_number, wanted))))
        if set(map(name_key, wanted)) <= set(map(name_key, names)) and not is_data:
            # A comment may mention the names without being the header.
            found = (line, names) if not is_comment(line.text) or len(names) == width else found
        elif found is None:
            seen += [
                name for name in names if len(names) >= width and not (is_value(name) or is_missing(name))
            ]
        elif not is_comment(line.text):
            break
        is_in_data |= has_numbers
    if found is None:
        absent = next((name for name in wanted if name_key(name) not in map(name_key, seen)), wanted[0])
        raise unknown_name("column", absent, list(dict.fromkeys(map(name_key, seen)))[:_MOST_NAMES_SHOWN])
    _check_header_width(*found, width)
    return found


def _check_header_width(line: Line, names: list[str], width: int) -> None:
    """Rows wider than their header may have decimal commas. One more field may be a trailing delimiter."""
    if any(names[width:]) or width > len(names) + 1:
        raise line.error(
            f"the header has {len(names)} columns, but the rows have {width}. Start a title with #."
        )


def find_positions(columns: Columns, names: list[str], width: int, line: Line) -> list[int]:
    keys, positions = [name_key(name) for name in names], []
    for column in columns:
        if isinstance(column, int):
            positions.append(column)
        elif span := _RANGE.fullmatch(column):
            positions += range(int(span[1]), min(int(span[2]), width + 1))
        elif keys.count(name_key(column)) > 1:
            raise line.error(f"two columns are named {column!r}. Pick one by its position.")
        elif name_key(column) not in keys:
            raise unknown_name("column", column, keys[:_MOST_NAMES_SHOWN])
        else:
            positions.append(keys.index(name_key(column)))
    if columns and (not positions or max(positions) >= width):
        raise line.error(f"there are {width} columns, numbered from 0, so {list(columns)} cannot be picked.")
    return positions


def _first_data_line(
    lines: list[Line], delimiter: str, positions: list[int], width: int, header: bool | None
) -> int:
    rows = [fields_of(line.text, delimiter) for line in lines]

    def is_data(row: list[str]) -> bool:
        if len(row) < width:
            return bool(row) and all(map(is_number, row))  # a short row, to be refused as such
        picked = [row[position] for position in positions]
        is_title = not any(map(_is_reading, row)) and not all(map(is_missing, row))
        is_header = header is None and _is_header_of_ids(row, rows)
        return not (is_title or is_header) and all(_is_reading(one) or is_missing(one) for one in picked)

    start = next((index for index, row in enumerate(rows) if is_data(row)), None)
    if header is False:
        return 0
    if start is None:
        # Parsing the likeliest line will name the cause.
        for index, row in enumerate(rows):
            if any(map(_is_reading, row)) and not _is_header_of_ids(row, rows):
                return index
        return len(rows) - 1
    if header and (start == 0 or len(rows[start - 1]) != width or not all(rows[start - 1][1:])):
        return min(start + 1, len(rows) - 1)
    counting = [field for field in rows[start] if field]
    if header is None and start == 0 and width > 2 and counting == [str(n) for n in range(len(counting))]:
        raise lines[0].error("0, 1, 2, … may be a header or data. Set header to true or false.")
    # A row with numbers just above the data is damaged data, not a header to pass over.
    while (
        header is None
        and start
        and len(rows[start - 1]) >= width
        and _looks_like_data(rows[start - 1], delimiter)
        and not _is_header_of_ids(rows[start - 1], rows)
    ):
        start -= 1
    return start


def _is_reading(field: str) -> bool:
    return is_value(field) or is_date_or_time(field)


def _is_header_of_ids(row: list[str], rows: list[list[str]]) -> bool:
    """Such as slot,1,2 above a clock and two users' readings. pandas leaves that first name out."""
    if len(row) < 2 or not all(name.isdigit() for name in row[1:]):
        return False
    is_index = (
        not row[0]
        and row is rows[0]
        and [below[:1] for below in rows[1:3]] in ([["0"], ["1"]], [["1"], ["2"]])
    )
    return is_index or role_of(row[0]) in ("time", "counter")


def _looks_like_data(row: list[str], delimiter: str) -> bool:
    return bool(re.match(r"[-+−]?\d", row[0])) or (delimiter != " " and any(map(is_number, row)))
