# ruff: noqa: E501 - a sheet reads best on one line

import datetime
import gzip
import io
import zipfile

import openpyxl
import pytest

from operators.decode.logs.vertex_table import read_vertex_table
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from tests.operators.decode.logs.reading import brief, log_file

SHEET = "xl/worksheets/sheet1.xml"
EDGES = [["src", "dst"], [1, 2]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def packed(parts):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return stream.getvalue()


def with_sheet(old, new):
    parts = parts_of(workbook(one=EDGES))
    assert old in parts[SHEET]
    return packed(parts | {SHEET: parts[SHEET].replace(old, new, 1)})


DAY = datetime.datetime(1970, 1, 2)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[1, 2.0], [2.0, 10**15 + 1.0]], "1+2@0 2+1000000000000001@1"),
        ([["Source", "Target"], ["007", 7], [" a, b;c ", 'say "hi"'], ["#N/A", "x\ny"]], '007+7@0 a, b;c+say "hi"@1 #N/A+x y@2'),
        ([["From", "To", "When"], ["a", "b", DAY.replace(second=5)], ["b", "c", DAY]], "b+c@86400 a+b@86405"),
        ([["Date", "Time", "src", "dst"], [DAY.date(), datetime.time(0, 1), 1, 2]], "1+2@86460"),
        ([[], [None, "Calls in March"], [], [None, "src", "dst", "note"], [None, 1, 2], [None, 2, 3, "late"]], "1+2@0 2+3@1"),
        ([["BZh91AY&SY", "é"], ["é", "東京"]], "BZh91AY&SY+é@0 é+東京@1"),
        ([], ""),
    ],
    ids=range(7),
)  # fmt: skip
def test_a_sheet_is_read_as_its_cells_show(rows, expected):
    content = workbook(one=rows)
    assert brief(content) == brief(gzip.compress(content)) == brief(content, format="xlsx") == expected


def test_of_several_sheets_that_of_the_edges_is_read(caplog):
    nodes = [["id", "name"], [1, "ann"]]
    assert brief(workbook(Nodes=nodes, Edges=EDGES)) == brief(workbook(empty=[], hidden=nodes, b=EDGES)) == "1+2@0"
    assert "only the sheet" not in caplog.text
    assert brief(workbook(March=EDGES, April=[[3, 4]])) == "1+2@0"
    assert "only the sheet 'March' is read, not 'April'" in caplog.text
    assert brief(workbook(About=[["Exported", "today"], ["By", "me"], ["For", "you"]], Data=EDGES)) == "1+2@0"
    assert brief(workbook(About=[["Exported", "today"]], Data=[[1, 2], [2, 3]])) == "1+2@0 2+3@1"


def test_a_bad_row_is_named_by_its_number_in_the_sheet():
    with pytest.raises(InputError, match="line 4: dst is empty"):
        brief(workbook(one=[["src", "dst", "note"], [1, 2, "two\nlines"], [], [3]]))


def test_wrong_dimensions_drop_no_row():
    assert brief(with_sheet(b'ref="A1:B2"', b'ref="A1:A1"')) == "1+2@0"


def test_a_table_of_vertices_can_be_a_sheet():
    file = log_file(workbook(plan=[["vertex", "color"], ["lab", 2.0]]))
    assert read_vertex_table(file, LogSettings())["name"].to_pylist() == ["lab"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: with_sheet(b"<sheetData>", b"<sheetData>" + b" " * (40 << 20)), "unpacks to more than"),
        (lambda: with_sheet(b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet'), "EntitiesForbidden"),
        (lambda: with_sheet(b'<row r="2"', b'<row r="4000000000"'), "more than Excel's limit"),
        (lambda: with_sheet(b"</sheetData>", b""), "the workbook cannot be read"),
        (lambda: workbook(one=EDGES)[:-50], "truncated or damaged"),
        (lambda: packed({"META-INF/manifest.xml": "", "content.xml": ""}), r"\.ods"),
    ],
    ids=range(6),
)
def test_a_workbook_that_is_not_sound_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        brief(make())
