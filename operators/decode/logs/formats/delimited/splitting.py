"""Splits blocks of delimited text into columns. pyarrow's CSV parser takes each block that is regular."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from operators.decode.fields.columns import RowErrors, is_utf8, lengths, mask, matches, reject_rows
from operators.decode.logs.formats.delimited.dialect import COMMENT, MARKED, Dialect
from operators.decode.logs.formats.delimited.quoting import SPACES, TRAILER, QuotedRows, regular_pattern, split_row
from operators.decode.logs.formats.delimited.separators import tabs_after_tuples
from operators.decode.logs.formats.text import NOT_UTF8, TextBlock
from operators.decode.logs.table import RowChunk
from schemas.limits import COLUMNS, MIB

_LONE_VERTEX = r"(?i)^\s*(?:\S+\s+)?(?:del|delete|remove|insert|add)[-_]?(?:vertex|node)\s+\S+\s*$"

_AHEAD = 2  # blocks


class Splitter:
    def __init__(self, dialect: Dialect, columns: Sequence[int]) -> None:
        self._dialect = dialect
        self._columns = columns
        self.doubtful_comments: list[int] = []  # lines that were skipped, though they had the fields of a row

    def rows(self, blocks: Iterable[TextBlock]) -> Iterator[RowChunk]:
        unfinished: TextBlock | None = None
        for block, table in self._parsed_ahead(blocks):
            if unfinished:
                block = TextBlock(unfinished.data + block.data, unfinished.first_line)
            elif table is not None:
                yield from self._regular_rows(table, block)
                continue
            rows, unfinished = self._split(block, last=False)
            yield rows
        if unfinished:
            yield self._split(unfinished, last=True)[0]

    def _parsed_ahead(self, blocks: Iterable[TextBlock]) -> Iterator[tuple[TextBlock, pa.Table | None]]:
        """Parses the next blocks on other threads while the caller decodes this one."""
        parsers = ThreadPoolExecutor(_AHEAD, "parse")
        parsing: deque[tuple[TextBlock, Future[pa.Table | None]]] = deque()
        try:
            for block in blocks:
                parsing.append((block, parsers.submit(self._parse_regular, block)))
                if len(parsing) > _AHEAD:
                    oldest, table = parsing.popleft()
                    yield oldest, table.result()
            yield from ((block, table.result()) for block, table in parsing)
        finally:
            parsers.shutdown(wait=False)  # the collector may close an abandoned reader from one of these threads

    def _parse_regular(self, block: TextBlock) -> pa.Table | None:
        """The block's columns, if every line of it is an ordinary row."""
        dialect, data = self._dialect, block.data
        spaced, quoted = dialect.separator == SPACES, b'"' in data
        if len(dialect.separator.encode()) > 1 or dialect.tuples or not self._is_clean(block):
            return None
        if quoted and ((spaced and b"\t" in data) or not block.has(regular_pattern(dialect.separator))):
            return None
        if spaced and b"\t" in data:
            data = data.replace(b"\t", b" ")
        first = re.match(rb"[^\r\n]*", data)[0].decode()  # type: ignore[index]
        if first.count(dialect.separator) > COLUMNS:
            return None
        count = len(first.split(" ") if spaced and not quoted else split_row(first, dialect.separator))
        if not spaced and count != dialect.width and not (dialect.open_ended and count > dialect.width):
            return None
        names = [str(index) for index in range(count)]
        wanted = names if spaced else [str(index) for index in self._columns]
        try:
            table = pa.csv.read_csv(
                pa.BufferReader(_in_arrow_memory(data)),
                pa.csv.ReadOptions(column_names=names, block_size=MIB),
                pa.csv.ParseOptions(
                    delimiter=dialect.separator, quote_char='"' if quoted else False, ignore_empty_lines=False
                ),
                pa.csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
                ),
            )
        except pa.ArrowInvalid:
            return None
        if spaced:
            return self._without_padding(table)
        if not quoted and (b" " in data or (b"\t" in data and dialect.separator != "\t")):
            table = pa.table([pc.ascii_trim(column, " \t") for column in table.columns], wanted)
        may_have_blank_rows = all(pc.min(pc.binary_length(column)).as_py() == 0 for column in table.columns)
        return None if may_have_blank_rows or self._repeats_header(table) else table

    def _is_clean(self, block: TextBlock) -> bool:
        data, dialect = block.data, self._dialect
        odd = b"\0\v\f" if dialect.separator == SPACES else b"\0"
        if any(byte in data for byte in odd) or not is_utf8(data) or data.startswith(b"\xef\xbb\xbf"):
            return False
        if dialect.separator == SPACES and (b"#" in data or b"{" in data) and block.has(r"[ \t](?:#(?:\s|$)|\{)"):
            return False
        starts = bytes(byte for byte in dialect.comment_starts if byte in data).decode()
        return not (starts and block.has(rf"(?:^|[\r\n])[ \t]*[{starts}]"))

    def _without_padding(self, table: pa.Table) -> pa.Table | None:
        """Drops the empty columns that runs of spaces give, if every line has them in the same places."""
        spans = [pc.min_max(pc.binary_length(column)).as_py() for column in table.columns]
        filled = [index for index, span in enumerate(spans) if span["max"]]
        if len(filled) != self._dialect.width or not all(spans[index]["min"] for index in filled):
            return None
        table = table.select([filled[index] for index in self._columns])
        return None if self._repeats_header(table) else table

    def _repeats_header(self, table: pa.Table) -> bool:
        header, column = self._dialect.header or (), self._columns[0]
        return column < len(header) and pc.any(pc.equal(table.column(0), header[column])).as_py()

    def _regular_rows(self, table: pa.Table, block: TextBlock) -> Iterator[RowChunk]:
        lines = cache(block.data.splitlines)

        def origin(start: int, row: int) -> tuple[str, bytes]:
            return f"line {block.first_line + start + row}", lines()[start + row]

        start = 0
        for batch in table.to_batches():
            yield RowChunk(dict(zip(self._columns, batch.columns, strict=True)), {}, partial(origin, start))
            start += batch.num_rows

    def _split(self, block: TextBlock, last: bool) -> tuple[RowChunk, TextBlock | None]:
        """The rows of any block, and its end if that is a quoted field which the next block goes on with."""
        dialect = self._dialect
        lines, row_errors = block.data.splitlines(), RowErrors()
        texts = _as_texts(lines, block.data, row_errors)
        if dialect.separator == SPACES and (b"#" in block.data or b"{" in block.data):
            bare = pc.replace_substring_regex(texts, TRAILER, r"\1")
            texts = pc.if_else(pc.match_substring_regex(texts, r'(?:^|\s)"'), texts, bare)
        comments, has_quotes = matches(texts, dialect.comment), mask(pc.match_substring(texts, '"'))
        if dialect.tuples:  # whose quotes are part of the id
            texts, has_quotes = tabs_after_tuples(texts), np.zeros(len(texts), bool)
        quoted = QuotedRows(block, np.flatnonzero(has_quotes).tolist(), dialect.separator)
        taken = quoted.split(comments, row_errors, last)
        fields = self._fields(texts, quoted.fields)
        counts, filled = _field_counts(fields)
        too_few, too_many = counts < dialect.width - dialect.spare, (filled > dialect.width) & (not dialect.open_ended)
        wrong_width = too_few | too_many
        doubtful = comments & taken & ~wrong_width & matches(texts, MARKED)
        if dialect.separator == SPACES:
            doubtful &= ~matches(texts, COMMENT)
        self.doubtful_comments += (np.flatnonzero(doubtful)[:1] + block.first_line).tolist()
        comments = comments | (wrong_width & matches(texts, MARKED) & ((filled == 1) | (dialect.separator == SPACES)))
        taken &= ~comments & (filled > 0)
        if dialect.header:
            taken &= ~np.logical_and.reduce(
                [
                    mask(pc.equal(_column(fields, index).fill_null(""), name))
                    for index, name in enumerate(dialect.header)
                ]
            )
        if dialect.separator == SPACES and too_few.any():  # a vertex event is its op and its id alone
            wrong_width &= ~(too_few & (counts == dialect.width - 1) & matches(texts, _LONE_VERTEX))

        def miscount(line: int) -> str:
            return f"expected {dialect.width} fields, but the line has {counts[line]}"

        reject_rows(row_errors, wrong_width & taken, miscount)
        numbers = np.flatnonzero(taken)
        fields = fields.take(numbers)
        row_of = np.cumsum(taken) - 1

        def origin(row: int) -> tuple[str, bytes]:
            line = int(numbers[row])
            return f"line {block.first_line + line}", quoted.written.get(line, lines[line])

        errors_by_row = {int(row_of[line]): reason for line, reason in row_errors.items() if taken[line]}
        return RowChunk({index: _column(fields, index) for index in self._columns}, errors_by_row, origin), quoted.rest

    def _fields(self, texts: pa.Array, by_hand: dict[int, list[str]]) -> pa.Array:
        separator = self._dialect.separator
        if separator == SPACES:
            fields = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(texts))
        else:
            if separator == "\t":  # among numbers, a space is a tab that an editor replaced
                mixed = pc.match_substring_regex(texts, r"^[\d.\t +-]*\d +[\d+-][\d.\t +-]*$")
                mixed = pc.and_(mixed, pc.less(pc.count_substring(texts, "\t"), self._dialect.width - 1))
                texts = pc.replace_with_mask(texts, mixed, pc.replace_substring_regex(texts.filter(mixed), " +", "\t"))
            fields = pc.split_pattern(texts, separator)
            fields = pa.ListArray.from_arrays(fields.offsets, pc.ascii_trim(fields.values, " \t"))
        if not by_hand:
            return fields
        order = np.arange(len(texts))
        order[list(by_hand)] = len(texts) + np.arange(len(by_hand))
        return pa.concat_arrays([fields, pa.array(list(by_hand.values()), fields.type)]).take(order)


def _as_texts(lines: list[bytes], data: bytes, row_errors: RowErrors) -> pa.Array:
    if b"\0" in data or not is_utf8(data):
        lines = list(lines)
        for number, line in enumerate(lines):
            if b"\0" in line or not is_utf8(line):
                row_errors[number] = "the line holds NUL bytes, which no text does" if is_utf8(line) else NOT_UTF8
                lines[number] = line.decode(errors="replace").encode()
    return pa.array(lines, pa.binary()).view(pa.string())


def _field_counts(fields: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Each row's fields, with and without the empty ones at its end. Every row has at least one."""
    offsets = fields.offsets.to_numpy()
    ends = np.where(lengths(fields.values) > 0, np.arange(1, len(fields.values) + 1), 0)
    return np.diff(offsets), np.maximum(np.maximum.reduceat(ends, offsets[:-1]) - offsets[:-1], 0)


def _column(fields: pa.Array, index: int) -> pa.Array:
    offsets = fields.offsets.to_numpy()
    places = offsets[:-1] + index
    return fields.values.take(pa.array(places, mask=places >= offsets[1:]))


def _in_arrow_memory(data: bytes) -> pa.Buffer:
    """Copies data to Arrow's memory. Its threads let go late, and Python's would abort a process that exits."""
    buffer = pa.allocate_buffer(len(data))
    pa.FixedSizeBufferWriter(buffer).write(data)
    return buffer
