"""Turns a file in any encoding into blocks of whole lines in UTF-8."""

import codecs
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import UnreadableError, is_utf8
from operators.decode.logs.table import UnreadableLineError
from operators.decode.logs.unpacking import Unpacked
from schemas.limits import GRAPH_FILE_BYTES, LINE_BYTES, MIB, size_text

BLOCK_BYTES = 3 * MIB  # from 4 MiB on, a command takes each copy of a block from the system, and faults its pages in
START_BYTES = 1 << 16
NOT_UTF8 = "the line is not UTF-8 text; if the file has another encoding, name it, as in --charset cp1251"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS = "cp1252"
# In Western text, accented letters and typographic marks come a few at a time, next to plain letters.
_NOT_WESTERN = re.compile(
    rb"[\x81-\x84\x86-\x89\x8b\x8d\x8f\x90\x95\x98\x9b\x9d\xa4-\xa6\xa8\xac\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbe\xde\xfe\xff]"
    rb"|[\x80-\xff]{4}|(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,3}(?![A-Za-z\x80-\xff])"
)


@dataclass(frozen=True)
class TextBlock:
    data: bytes
    first_line: int

    def filled_lines(self) -> Iterator[tuple[int, bytes]]:
        """The lines that are not blank, with their numbers."""
        if not self.data.isspace():
            yield from (line for line in enumerate(self.data.splitlines(), self.first_line) if line[1].strip())

    def has(self, pattern: str) -> bool:
        """Searches the whole block with pyarrow's regular expressions, which are many times faster than Python's."""
        return bool(pc.match_substring_regex(pa.array([self.data], pa.binary()), pattern)[0].as_py())


class Text:
    """A file as UTF-8 lines, which may end in LF, CRLF or CR. A stray line that is not UTF-8 stays as it is."""

    def __init__(self, unpacked: Unpacked, charset: str | None) -> None:
        self._unpacked = unpacked
        marked = next((encoding for mark, encoding in _MARKS.items() if unpacked.head.startswith(mark)), None)
        self._stated = marked or (charset and codecs.lookup(charset).name) or _unmarked_utf16(unpacked.head)
        self._stated = self._stated or _declared_by_xml(unpacked.head)
        self._guessed: str | None = None  # settled by the first block that is not ASCII
        self._told = False
        self._doubts: list[str] = []
        if not self._stated and len(re.findall(rb"[\0-\x08\x0e-\x19]", unpacked.head)) > len(unpacked.head) // 25 + 2:
            raise UnreadableError("it is neither text nor Parquet, Arrow, or an archive of a kind that can be read")

    def describe(self) -> str:
        encoding = self._stated or self._guessed or "utf-8"
        self._told = encoding != "utf-8"
        return f" in {encoding}" + ("" if self._stated else " (see --charset)") if self._told else ""

    def warn(self, doubt: str) -> None:
        """Adds a doubt about what the text is to the warnings of whichever table reads it."""
        self._doubts.append(doubt)

    def warnings(self) -> list[str]:
        late = self._guessed == _WINDOWS and not self._told
        guess = [f"it is not UTF-8, and was read as {_WINDOWS}; --charset names another encoding"] if late else []
        return [*self._doubts, *guess]

    @cached_property
    def start(self) -> bytes:
        """The first START_BYTES, from which the format is told."""
        start = b""
        for piece in self.pieces():
            if len(start := start + piece) >= START_BYTES + len(codecs.BOM_UTF8):
                break
        return start.removeprefix(codecs.BOM_UTF8)[:START_BYTES]

    def whole(self, limit: int = GRAPH_FILE_BYTES) -> bytes:
        """All of the text as valid UTF-8, for the formats that cannot be read line by line."""
        if self.is_longer_than(limit):
            raise UnreadableError(
                f"it is past the limit of {size_text(limit)} for a file that is read whole; write one edge to a line"
            )
        data = self.as_utf8(b"".join(self.pieces())).removesuffix(b"\x1a")
        require_utf8(data)
        return data

    def is_longer_than(self, limit: int) -> bool:
        return any(size > limit for size in accumulate(map(len, self.pieces())))

    @cached_property
    def first_new_line(self) -> int:
        """The number of the first line that no earlier run has read."""
        if not (start := self._unpacked.file.start):
            return 1
        line, data = 1, b""
        for data in self._whole_lines(start):
            line += _line_ends(data)
        if data.endswith((b"\n", b"\r")):
            return line
        # What was read had no line end at its end, which is harmless only if that line has not grown.
        now = next(self.blocks(line)).data.splitlines()[0]
        if now != self.as_utf8(data.splitlines()[-1]):
            raise UnreadableLineError(
                line, "the line was still being written when an earlier run read it; start afresh with --overwrite"
            )
        return line + 1

    def pieces(self, end: int | None = None) -> Iterator[bytes]:
        """The file, or its first `end` bytes, in pieces that may end anywhere."""
        left = end or self._unpacked.file.end
        left = sys.maxsize if left is None else left
        decoder = codecs.getincrementaldecoder(self._stated)() if self._stated not in (None, "utf-8") else None
        with self._unpacked.open() as stream:
            try:
                size = BLOCK_BYTES // 8  # detection reads the start more than once
                while piece := stream.read(min(size, left)):
                    size, left = BLOCK_BYTES, left - len(piece)
                    yield decoder.decode(piece).encode() if decoder else piece
                if decoder:
                    yield decoder.decode(b"", final=True).encode()
            except UnicodeError as error:
                cause = getattr(error, "reason", error)
                raise UnreadableError(f"it is cut short, or not all {self._stated} text: {cause}") from error

    def blocks(self, from_line: int = 1) -> Iterator[TextBlock]:
        line = 1
        for data in self._whole_lines():
            if (start := _overlong_line(data)) is not None:
                reason = f"the line is longer than the limit of {size_text(LINE_BYTES)}"
                raise UnreadableLineError(line + _line_ends(data[:start]), reason)
            first, line = line, line + _line_ends(data)
            if line >= from_line:
                if first < from_line:
                    data, first = data[_after_lines(data, from_line - first) :], from_line
                if data:
                    yield TextBlock(self.as_utf8(data, first), first)

    def as_utf8(self, data: bytes, first_line: int = 1) -> bytes:
        if data.isascii():
            return data
        if not self._stated and self._guessed is None:
            western = not is_utf8(data) and _first_utf8_line(data) is None and not _NOT_WESTERN.search(data)
            self._guessed = _WINDOWS if western else "utf-8"
        if self._guessed != _WINDOWS:
            # Files that were joined keep their byte-order marks.
            return data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        if (line := _first_utf8_line(data)) is not None:
            raise UnreadableLineError(first_line + line, f"the line is UTF-8, but earlier ones are {_WINDOWS}")
        try:
            return data.decode(_WINDOWS).encode()
        except UnicodeDecodeError as error:
            raise UnreadableLineError(first_line + _line_ends(data[: error.start]), NOT_UTF8) from error

    def _whole_lines(self, size: int | None = None) -> Iterator[bytes]:
        rest = b""
        for piece in self.pieces(size):
            end = piece.rfind(b"\n") + 1
            end = piece.rfind(b"\r", end, -1) + 1 or end  # a CR at the very end may be half of a CRLF
            if end:
                yield b"".join((rest, memoryview(piece)[:end]))
                rest = piece[end:]
            elif len(rest := rest + piece) > LINE_BYTES + 1:
                yield rest
                rest = b""
        if rest := rest.removesuffix(b"\x1a"):  # DOS ends a file with Ctrl-Z
            yield rest


def require_utf8(data: bytes, first_line: int = 1) -> None:
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError as error:
        raise UnreadableLineError(first_line + _line_ends(data[: error.start]), NOT_UTF8) from error


def _declared_by_xml(head: bytes) -> str | None:
    """The code page that XML declares. One that declares UTF-16 in single bytes has been converted since."""
    if found := re.match(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)""", head):
        with suppress(LookupError, UnicodeError):
            name = codecs.lookup(found[1].decode()).name
            if "<?xml".encode(name) == b"<?xml" and name not in ("utf-8", "ascii", "idna"):
                return name
    return None


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 6 + 1 and min(even, odd) <= max(even, odd) // 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_utf8_line(data: bytes) -> int | None:
    return next((row for row, line in enumerate(data.splitlines()) if not line.isascii() and is_utf8(line)), None)


def _ends(data: bytes) -> np.ndarray:
    codes = np.frombuffer(data, np.uint8)
    ends = codes == ord("\n")
    if b"\r" in data:
        ends |= (codes == ord("\r")) & ~np.append(ends[1:], False)
    return ends


def _line_ends(data: bytes) -> int:
    return int(np.count_nonzero(_ends(data)))


def _after_lines(data: bytes, lines: int) -> int:
    return int(np.flatnonzero(_ends(data))[lines - 1]) + 1


def _overlong_line(data: bytes) -> int | None:
    """Where the first line that is past the limit starts."""
    start = 0
    while len(data) - start > LINE_BYTES:
        stop = start + LINE_BYTES + 1
        end = data.rfind(b"\n", start, stop)
        end = max(end, data.rfind(b"\r", max(end, start), stop))
        if end < 0:
            return start
        start = end + 1
    return None
