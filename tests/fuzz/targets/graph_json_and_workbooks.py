"""Node-link JSON, and workbooks. XML is taken for a workbook's sheet, as a changed archive would fail its checksum."""

from functools import cache

from tests.fuzz.graph_files import read_as, samples_of
from tests.operators.decode.logs.test_workbooks import DAY, SHEET, packed, parts_of, workbook


@cache
def sound_workbook():
    return workbook(one=[["src", "dst", "time"], [1, "a\tb", DAY], [2.5, True, DAY.time()]])


def seeds():
    return [sound_workbook(), parts_of(sound_workbook())[SHEET], *samples_of(["node-link"])]


def parse(data):
    if data.startswith(b"<worksheet"):
        data = packed(parts_of(sound_workbook()) | {SHEET: data})
    read_as(["node-link"], data)
