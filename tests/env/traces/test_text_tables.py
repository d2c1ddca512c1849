"""Delimited text as people really save it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofdma_env import UsageError
from ofdma_env.traces.tables import open_table
from ofdma_env.traces.text.table import TextFormat


def read_table(path, columns, text_format):
    table = open_table(path, None, text_format, columns)
    return table.numbers(table.layout.positions).tolist()


CLEAN = "Time,Size,Note\n0.0,214,a\n0.015,1428,b\n1.25,-3.5,c\n"
VALUES = [[0, 214], [0.015, 1428], [1.25, -3.5]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Messung für Zelle 3\n" + CLEAN).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": EUROPEAN,
    "thousands": EUROPEAN.replace("1428", "1.428"),
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "excel hint": "sep=;\n" + EUROPEAN,
    "comments": "# run 7, 2 users\n" + CLEAN.replace("b\n", "b\n% pause\n"),
    "header in a comment": "# Format: " + CLEAN,
    "title": "Drive test 2024,,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "a row of units": CLEAN.replace("Note\n", "Note\n[s],bytes,-\n"),
    "other white space": CLEAN.replace(",", " ").replace("b\n", "b\n\x85\n"),
    "upper case": CLEAN.upper(),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=(), delimiter=None, decimal=None, header=None):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, TextFormat(delimiter, decimal, header))

    return read


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [("time", "size"), (0, 1), ("0:2",)])
def test_every_form_gives_the_clean_values(read, form, columns):
    assert read(FORMS[form], columns) == VALUES


@given(
    rows=st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(0, 1)), min_size=2, max_size=20),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    header=st.booleans(),
)
def test_written_numbers_come_back(tmp_path_factory, rows, marks, header):
    rows = [(0.25, 0.5), *rows]
    lines = ["a b"] * header + [f"{first!r} {second!r}".replace(".", marks[1]) for first, second in rows]
    path = tmp_path_factory.mktemp("tables") / "table.txt"
    path.write_text("\n".join(lines).replace(" ", marks[0]))
    assert read_table(path, (), TextFormat()) == list(map(list, rows))


def test_missing_marks_and_nulls(read):
    values = read("a,b\n-,1\n,2\nNaN,-Inf\n#N/A,4\n")
    np.testing.assert_array_equal(values, [[np.nan, 1], [np.nan, 2], [np.nan, -np.inf], [np.nan, 4]])


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("1,5\n2,25\n", (), "line 2: '2,25' may be two columns or one decimal number"),
        ("a;b\n1;1,428\n2;214\n", (), "line 2: '1,428' may have a decimal mark or a thousands mark"),
        ("a;b\n1;1.428\n2;214\n", (), "line 2: '1.428' may have"),
        ("a;b\n0,5;1\n0.5;2\n", (), "line 3: '0.5' is not a number"),
        ("a,b\n1.5,2\n3,4 dB\n5,6\n", (), "line 3: '4 dB' is not a number"),
        ("1.5,2O\n3.5,4\n5.5,6\n", (), "line 1: '2O' is not a number"),
        ("a,b\n1.5,2\n3\n5,6\n7,8\n", (), "line 3: it has 1 columns"),
        ("a,b\n1.5,2\n3,5,4\n5,6\n7,8\n", (), "line 3: it has 3 columns"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", ("a", "b"), "line 1: the header has 2 columns, but the rows have 4"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", (0, 1), "line 1: the header has 2 columns, but the rows have 4"),
        ("0,1,2\n4.5,5,6\n", (), "line 1: .* header or data"),
        ("snr,SNR\n1.5,2\n", ("snr",), "two columns are named"),
        ("time,size\n1.5,2\n", ("sise",), "Did you mean 'size'"),
        ("1.5,2\n", (2,), "there are 2 columns"),
        ("a,b\n#DIV/0!,2\n1.5,3\n", (), "line 2: '#DIV/0!' is not a number"),
        ("a,b\n1.5,2\n1.5,3\nTotal,5\n", ("b",), "line 4: this is a summary"),
        ("a,b\n1.5,x\n2.5,y\n", (), "line 2: 'x' is not a number"),
        ("# nothing\n\n", (), "no rows"),
        (b"\x89PNG\0\0\0\x01\x02\x03", (), "binary"),
    ],
)
def test_doubt_and_damage_are_refused_with_their_line(read, content, columns, message):
    with pytest.raises(UsageError, match=message):
        read(content, columns)


def test_settings_resolve_the_doubt(read):
    assert read("1,5\n2,25\n", delimiter=";") == read("SNR\n1,5\n2,25\n", ("snr",)) == [[1.5], [2.25]]
    assert read("1,5\n2,25\n", delimiter=",") == [[1, 5], [2, 25]]
    assert read("1;1,428\n", decimal=".") == [[1, 1428]]
    assert (
        read("0,1,2\n4.5,5,6\n", header=True) == read("0,1,2\n4.5,5,6\n", header=False)[1:] == [[4.5, 5, 6]]
    )


def test_a_comma_beside_a_quoted_field_is_a_delimiter(read):
    assert read('"1","2"\n' * 5 + '"3"') == [[1, 2]] * 5  # the last row is cut short


def test_a_long_file_is_read_whole(read):
    assert read("\n".join(f"{row}.5 {row}" for row in range(200_000))) == [
        [row + 0.5, row] for row in range(200_000)
    ]
