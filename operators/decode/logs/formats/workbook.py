"""Excel's workbooks. One sheet is written out as text, so that its header and columns are found as a CSV file's are."""

import datetime
import io
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import IO, Any

from operators.decode.fields.columns import UnreadableError, shown
from operators.decode.logs.files import LogFile
from operators.decode.logs.formats.delimited import DelimitedTable
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import UnreadableLineError
from operators.decode.logs.unpacking import Unpacked, damage_to, open_zip_member, unpack_limit, unpacks_too_far
from schemas.limits import COLUMNS
from schemas.log_settings import ColumnRoles, LogSettings

_SHEET_ROWS = 1 << 20  # Excel's own limit
_TOP_ROWS = 20
_NAMED_FOR_EDGES = re.compile(r"(?i)(?:edge|link|event)s?(?:[ _-]?list)?")
_NAMED_FOR_AN_END = re.compile(r"(?i)(?:src|dst|source|target|from|to)(?![a-z])")
_NEEDS_QUOTES = re.compile(r'["\t]|^(?:[#%]|//)\S')


class SheetTable(DelimitedTable):
    """Line N of the text is row N of the sheet."""

    def __init__(self, unpacked: Unpacked, settings: LogSettings, given: ColumnRoles) -> None:
        if unpacked.file.start:
            raise UnreadableError("the workbook has grown by bytes that are no rows; start afresh with --overwrite")
        with unpacked.file.open() as stored:
            limit = unpack_limit(stored.seek(0, io.SEEK_END))
        with _opened(unpacked, limit) as workbook:
            self._title, others = _choose_sheet(workbook, limit)
            data = _as_text(workbook[self._title], limit)
        text = Text(Unpacked(LogFile(unpacked.file.name, lambda: io.BytesIO(data))), None)
        if others:
            text.warn(
                f"only the sheet {shown(self._title)} is read, not {', '.join(map(shown, others[:5]))}; to read "
                "another, name it 'edges', or save it as CSV"
            )
        super().__init__(text, replace(settings, separator="tab"), given)

    def describe(self) -> str:
        layout = re.sub(r"^fields between \w+(?:, )?| in utf-8", "", super().describe()).replace("line", "row")
        return ", ".join(filter(None, [f"xlsx, sheet {shown(self._title)}", layout]))


@contextmanager
def _opened(unpacked: Unpacked, limit: int) -> Iterator[Any]:
    from openpyxl import load_workbook  # slow to import; it parses through defusedxml, which expands no entities

    with tempfile.TemporaryFile() as copy, warnings.catch_warnings():
        _copy_unpacked(unpacked, copy, limit)
        warnings.simplefilter("ignore")  # of styles and extensions that it does not know
        try:
            yield load_workbook(copy, read_only=True, data_only=True, keep_links=False)
        except UnreadableError:
            raise
        except Exception as error:  # openpyxl lets through whatever a damaged part causes
            cause = shown(error.__cause__ or error)
            raise UnreadableError(f"the workbook cannot be read ({cause}); save the sheet as CSV") from error


def _copy_unpacked(unpacked: Unpacked, copy: IO[bytes], limit: int) -> None:
    """Stores the workbook's parts without compression. openpyxl would unpack them without any bound."""
    with (
        unpacked.open(seekable=True) as stream,
        damage_to("xlsx"),
        zipfile.ZipFile(stream) as packed,
        zipfile.ZipFile(copy, "w") as plain,
    ):
        parts = {part.filename: part for part in packed.infolist() if part.filename.endswith((".xml", ".rels"))}
        if sum(part.file_size for part in parts.values()) > limit:
            raise unpacks_too_far()
        for name in parts:
            with open_zip_member(packed, name) as source, plain.open(name, "w", force_zip64=True) as target:
                shutil.copyfileobj(source, target)


def _choose_sheet(workbook: Any, limit: int) -> tuple[str, list[str]]:
    """The sheet to read, and the others that might be meant.

    It is the one that is named for edges, or else one whose header names their ends, or else the first of the longest.
    """
    sheets = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    if not sheets:
        raise UnreadableError("the workbook has no sheet that can be read; save the sheet as CSV")
    if len(sheets) == 1:
        return sheets[0].title, []
    tops = {sheet.title: list(islice(filter(None, _rows(sheet, limit)), _TOP_ROWS)) for sheet in sheets}
    filled = [title for title, rows in tops.items() if rows] or [sheets[0].title]
    meant = [title for title in filled if _NAMED_FOR_EDGES.fullmatch(title.strip())] or filled
    chosen = max(meant, key=lambda title: (any(map(_names_the_ends, tops[title])), len(tops[title])))
    return chosen, [title for title in meant if title != chosen]


def _names_the_ends(cells: list[str]) -> bool:
    return sum(bool(_NAMED_FOR_AN_END.match(cell)) for cell in cells) >= 2


def _rows(sheet: Any, limit: int) -> Iterator[list[str]]:
    """Each row's cells, up to the last that holds something."""
    sheet.reset_dimensions()  # some writers state them wrongly, which would drop rows
    size = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _SHEET_ROWS:
            raise UnreadableError(f"the sheet has more than Excel's limit of {_SHEET_ROWS:,} rows")
        cells = ["" if value is None else _cell_text(value) for value in values]
        if (size := size + len(cells) + sum(map(len, cells))) > limit:
            raise unpacks_too_far()
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > COLUMNS:
            raise UnreadableLineError(number, f"the row has more than the limit of {COLUMNS:,} cells")
        yield cells


def _as_text(sheet: Any, limit: int) -> bytes:
    rows = [("\t".join(cells), len(cells)) for cells in _rows(sheet, limit)]
    width = max((count for _, count in rows), default=0)
    if width * len(rows) > limit:
        raise unpacks_too_far()
    # The byte-order mark keeps the first cell from being taken for the mark of an archive or of another encoding.
    return "".join(line + "\t" * (count and width - count) + "\n" for line, count in rows).encode("utf-8-sig")


def _cell_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())  # its time of day may be in the next column
    if not isinstance(value, str):
        return str(value)
    value = re.sub(r"(?:_x000D_|[\r\n])+", " ", value).strip(" \t")
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value
