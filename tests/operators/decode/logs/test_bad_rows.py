"""Rows that are malformed, and rows far below the sample that put a guess to the test."""

import logging

import pytest

from operators.decode.logs import read_log
from operators.decode.logs.formats import text
from operators.decode.logs.table import SAMPLE_ROWS
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from tests.operators.decode.logs.reading import brief, events, log_file, tables

T = 1_700_000_000
MANY = SAMPLE_ROWS + 500


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 10_000)


def many(row):
    """Rows over a few vertices in no order, so that nothing but `row` tells the columns apart."""
    return "".join(row.format(a=i * 7 % 31, b=i * 11 % 37, t=T + i, i=i) + "\n" for i in range(MANY))


BAD_ROWS = {
    b"1,2": "expected 4 fields, but the line has 2",
    b"1,2,add,5,6": "expected 4 fields, but the line has 5",
    b",2,add,5": "src is empty",
    b'1,"",add,5': "dst is empty",
    b"1,2,merge,5": "unknown op 'merge'",
    b"1,2,add,": "the time is missing",
    b"1,2,add,nan": "cannot read the time 'nan'",
    b"1,2,add,0x10": "cannot read the time '0x10'",
    b"1,2,add,2023-02-30": "there is no date",
    b"1,2,add," + b"9" * 25: "outside the years",
    b'"1,2,add,5': "a quote opens a field and is never closed",
    b"\xff\xfe,2,add,5": "not UTF-8",
    b"\0\0\x001,2,add,5": "NUL",
    b"x" * 20_000 + b",2,add,5": "src is longer than the limit",
}


@pytest.mark.parametrize("row", BAD_ROWS, ids=BAD_ROWS.values())
@pytest.mark.parametrize("above", [1, MANY])
def test_a_bad_row_fails_with_its_line_or_becomes_a_dead_letter(row, above):
    content = b"# calls\r\nsrc,dst,op,time\r\n\r\n" + b"7,8,add,1\r\n" * above + row + b'\r\n"8",9,add,2\r\n'
    with pytest.raises(InputError, match=f"log, line {above + 4}: .*{BAD_ROWS[row]}"):
        read_log([log_file(content)], LogSettings())
    good, rejected = tables(content, on_error="skip")
    (dead_letter,) = rejected.to_pylist()
    assert (good.num_rows, dead_letter["place"], dead_letter["raw"]) == (above + 1, f"log, line {above + 4}", row)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2 5\n2 3\n3 4 7\n", "line 2: expected 3 fields"),
        ("1 2\n2 3 5\n3 4 7\n", "line 1: expected 3 fields"),
        ("1 2 5\n2 3 soon\n", "line 2: cannot read the time"),
        ("1 2 soon\n2 3 5\n3 4 7\n", "line 1: cannot read the time"),
        ("ann bo\nbo\ncy di\n", "line 2: expected 2 fields"),
        ("1,2\n,3\n", "line 2: src is empty"),
        ('src,dst\n"a\nb",c\nd\n', "line 4: expected 2 fields"),
        ('{"src": 1, "dst": 2, "time": 5}\n\n{"src": 1, "dst": 2}\n', "line 3: the time is missing"),
        ('rc": 1, "dst": 2}\n{"src": 1, "dst": 2}\n', "line 1: not valid JSON"),
        ('[{"src": 1, "dst": 2}, {"src": true, "dst": 2}]', "object 2: src is 'true'"),
        ("src,dst,time\n1,2,2024-03-05\n1,2,2024-03-06\n2,3,2024", "line 4: the time '2024' is a small number among"),
        (many("{a} {b} {t}") + "1 2\n", f"line {MANY + 1}: expected 3 fields"),
        (many("{a} {b}") + "1 2 3\n", f"line {MANY + 1}: expected 2 fields"),
        (many("{a},{b},25/03/2021") + "1,2,03/25/2021\n", f"line {MANY + 1}: there is no date .* day first"),
        (many("{a},{b},02/03/2021"), "could have the day or the month first"),
        (many("{a} {b} 1 {t}") + f"7 11 -1 {T}\n", "could hold operations"),
        (many('{{"src": {a}, "dst": {b}}}') + '{"src": 1, "dst": 2, "time": 5}', "line 1: the time is missing"),
        (("Zoë,Åsa\n" + many("x{a},y{b}")).encode() + "Zoë,x\n".encode("cp1252"), f"line {MANY + 2}: .* not UTF-8"),
        ("Zoë,Åsa\n".encode("cp1252") + (many("x{a},y{b}") + "Zoë,x\n").encode(), f"line {MANY + 2}: .* is UTF-8"),
        ("1 2\n2 3\n".encode("utf-16")[:-1], "cut short"),
    ],
    ids=range(20),
)
def test_the_fault_is_named(content, message):
    with pytest.raises(InputError, match=message):
        events(content)


@pytest.mark.parametrize(
    ("content", "last"),
    [
        (many("{a},{b},{t}") + f"007,new york,{T + MANY}.5\n", ("007", "new york", "+", T + MANY + 0.5)),
        (many("{a},{b},{t}") + f'"x,y",#z,{T + MANY}000\n', ("x,y", "#z", "+", T + MANY)),
        (many("{a},{b},{t}") + "#go,c,2030-01-01\n", ("#go", "c", "+", 1893456000)),
        (many("{a}\t{b}") + "north gate\t5\n", ("north gate", "5", "+", MANY)),
        (many("{a}\t{b}") + "8 5\n", ("8", "5", "+", MANY)),
        (many("{a} {b}") + "# more\n\n8\t 5 \n", ("8", "5", "+", MANY)),
        (many("{a},{b},02/01/1970") + "8,5,01/01/1971\n8,5,13/01/1970", ("8", "5", "+", 365 * 86400)),
        (many("1 {a} {b}") + "0 7 11\n", ("7", "11", "-", MANY)),
        (many("{a} {b} friend") + "7 11 unfriend\n", ("7", "11", "-", MANY)),
        (many("{a},{b},") + "7,11,delete\n", ("7", "11", "-", MANY)),
        ("from,to,action\n" + many("{a},{b},") + "7,11,delete\n", ("7", "11", "-", MANY)),
        (many('{{"src": {a}, "dst": {b}}}') + '{"src": "7", "dst": 11, "op": "delete"}', ("7", "11", "-", MANY)),
        (many("x{a},y{b}").encode() + "Zoë,José\n".encode("cp1252"), ("Zoë", "José", "+", MANY)),
    ],
    ids=range(13),
)
def test_a_late_row_is_read_as_an_early_one_would_be(content, last):
    assert events(content)[-1] == last


def test_a_late_date_settles_the_order_of_the_early_ones():
    assert events(many("{a},{b},02/01/1970") + "8,5,13/01/1970\n")[0][3] == 86400
    assert events(many("{a},{b},02/01/1970") + "8,5,02/13/1970\n")[0][3] == 31 * 86400


def test_another_file_settles_the_order_too():
    assert brief("1,2,02/01/1970\n", "2,3,13/01/1970\n") == "1+2@86400 2+3@1036800"


def test_rows_are_numbered_across_files_and_bad_rows():
    assert brief("1 2\n# x\n3\n2 3\n", "3 4\n", first_row=10, on_error="skip") == "1+2@10 2+3@12 3+4@13"


def test_one_notice_says_what_was_chosen(caplog):
    with caplog.at_level(logging.INFO, "chromastream"):
        events(*[f"Zoë;José;{T}000\n".encode("cp1252")] * 2)
    assert caplog.messages == [
        "log: fields between semicolons, no header in cp1252 (see --charset); columns src,dst,time; "
        "times in milliseconds (to override: --format, --separator, --header, --columns, --time-unit, --time-format)"
    ]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("src,dst\nann,bo\n# 1 fan,bo\n", "line 3 was skipped as a comment"),
        ("#go c\nc rust\n", "line 1 was skipped as a comment"),
        ("p edge 3 5\ne 1 2\n", "declares 5 edges, but lists 1"),
        ("src,dst\n1,2.0\n2,3.0\n", "'2.0' looks like a reformatted number"),
        ("src;dst\n1;1,23457E+11\n", "looks like a reformatted number"),
        ("user_id,item_id\n0,0\n1,0\n", "--bipartite"),
        (many("x{a},y{b}").encode() + b"Zo\xeb,x\n", "read as cp1252"),
    ],
    ids=range(7),
)
def test_what_may_surprise_is_warned_of(caplog, content, warning):
    events(content)
    assert warning in caplog.text
