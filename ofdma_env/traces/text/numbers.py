"""Turning the text of a table's fields into numbers, whichever way they are spelled."""

import re

import numpy as np

from ofdma_env.support.errors import UsageError

_MISSING = re.compile(r"^ *(?:|-+|–|—|na|n/a|#n/a|null|none) *$", re.IGNORECASE | re.MULTILINE)
_NUMBER_LIKE = re.compile(
    r"[-+−]?(?:[.,]?\d[\d.,'’ \xa0\u202f]*(?:e[-+−]?\d+)?|inf(?:inity)?|∞|nan)", re.IGNORECASE
)
_COMPLEX = re.compile(
    r"^ *\(?(?:[-+]?[\d.]+(?:e[-+]?\d+)? *(?=[-+]))?[-+ ]*[\d.]+(?:e[-+]?\d+)?[ij]\)? *$", re.I | re.M
)
_DATE_OR_TIME = re.compile(r".*\b\d\d?:\d\d.*|\d{4}[-./]\d\d[-./]\d\d([T_ ].*)?")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_SPELLINGS = {"−": "-", "∞": "inf", "\xa0": " ", "\u202f": " ", "\t": " "}


def is_number(field: str) -> bool:
    return _NUMBER_LIKE.fullmatch(field.strip()) is not None


def is_missing(field: str) -> bool:
    return _MISSING.fullmatch(field.strip()) is not None


def is_date_or_time(field: str) -> bool:
    return _DATE_OR_TIME.fullmatch(field.strip()) is not None


def is_packed(field: str) -> bool:
    """A list of numbers in one field."""
    return field.strip().startswith("[") and field.strip().endswith("]") and bool(re.search(r"\d", field))


def is_value(field: str) -> bool:
    return is_number(field) or is_packed(field) or _COMPLEX.fullmatch(field) is not None


class BadField(UsageError):
    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def _grouped(mark: str) -> str:
    """A whole number with `mark` between its thousands."""
    return rf" *[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


def _is_surely_decimal(mark: str, text: str) -> bool:
    other = "." if mark == "," else ","
    pattern = rf"^(?!{_grouped(mark)}(?:[{other}]\d*)? *$)[-+\d {other}]*[{mark}]\d"
    return mark in text and re.search(pattern, text, re.MULTILINE) is not None


def _decimal_mark(text: str, is_semicolon_file: bool) -> str:
    """1,234 and, where semicolons suggest a European file, 1.234 need other fields to settle them."""
    if "," not in text and not is_semicolon_file:
        return "."
    for mark in ",.":
        if _is_surely_decimal(mark, text):
            return mark
    if doubtful := re.search(rf"^{_grouped('.,')} *$", text, re.MULTILINE):
        message = (
            f"{doubtful[0].strip()!r} may have a decimal mark or a thousands mark. Set decimal to '.' or ','."
        )
        raise BadField(text.count("\n", 0, doubtful.start()), message)
    return "."


def parse_fields(text: str, decimal: str | None, is_semicolon_file: bool) -> np.ndarray:
    """`text` has one field a line. Missing marks become NaN; anything else raises BadField."""
    plain = text
    for spelling, replacement in _SPELLINGS.items():
        plain = plain.replace(spelling, replacement)
    if ("i" in plain or "j" in plain) and _COMPLEX.search(plain):
        return _parse_complex(plain.replace(",", "."))
    decimal = decimal or _decimal_mark(plain, is_semicolon_file)
    thousands = "." if decimal == "," else ","
    if thousands in plain:
        pattern = rf"^{_grouped(thousands)}(?=[{decimal}]| *$)"
        plain = re.sub(pattern, lambda field: field[0].replace(thousands, ""), plain, flags=re.MULTILINE)
    plain = plain.replace(thousands, "?").replace(decimal, ".")
    parts, start, done = [], 0, 0
    while start <= len(plain):
        # In pieces, since a list of every field would take many times the file's size.
        end = plain.find("\n", start + 2**20)
        piece = plain[start : end if end >= 0 else None]
        parts.append(_parse_piece(piece, done, text))
        start, done = start + len(piece) + 1, done + len(parts[-1])
    return np.concatenate(parts)


def _parse_complex(text: str) -> np.ndarray:
    fields = re.sub(r"(?<=[\d.])i", "j", _MISSING.sub("nan", text)).replace(" ", "").split("\n")
    values = np.empty(len(fields), complex)
    for index, field in enumerate(fields):
        try:
            values[index] = complex(field)
        except ValueError:
            raise BadField(index, f"{field!r:.60} is not a complex number such as 1+2i.") from None
    return values


def _parse_piece(piece: str, first_index: int, whole_text: str) -> np.ndarray:
    try:
        return np.array(piece.split("\n"), float)
    except ValueError:
        fields = _SPACED_THOUSANDS.sub("", _MISSING.sub("nan", piece)).split("\n")
    values = np.empty(len(fields))
    for index, field in enumerate(fields):
        try:
            values[index] = float(field)
        except ValueError:
            typed = whole_text.split("\n", first_index + index + 1)[first_index + index].strip()
            message = (
                f"{typed!r:.60} is not a number here. Mend it, list it in missing, "
                "or pick other columns or another decimal."
            )
            raise BadField(first_index + index, message) from None
    return values
