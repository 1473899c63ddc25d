"""What the format of a file is told from, and how sure that can be."""

from enum import IntEnum
from functools import cached_property

from operators.decode.logs.formats.graphs.words import WordLines
from operators.decode.logs.formats.text import START_BYTES, Text

NUMBER = r"^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"
WHOLE_NUMBER = r"^\d+$"

_TOP_LINES = 50


class Evidence(IntEnum):
    """How much speaks for a graph format, against an edge list."""

    NONE = 0
    WEAK = 1  # it is read as an edge list, with a warning
    EVEN = 2  # it is refused
    LIKELY = 3  # it is read in the format, with a warning
    SURE = 4  # also if it is damaged, which the format's reader then reports


class FileStart:
    """The first bytes of a text. Each view of them is made only if it is asked for, as most files need none."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.data = text.start
        self.is_whole = len(self.data) < START_BYTES

    @cached_property
    def top(self) -> list[bytes]:
        """The first few lines that are not blank, without the spaces around them."""
        lines = self.data.replace(b"\r", b"\n").lstrip().split(b"\n", 2 * _TOP_LINES)
        whole_lines = lines if len(lines) == 1 or (self.is_whole and len(lines) <= 2 * _TOP_LINES) else lines[:-1]
        return [line for line in map(bytes.strip, whole_lines) if line]

    @cached_property
    def lines(self) -> WordLines:
        """All of its whole lines."""
        end = None if self.is_whole else max(self.data.rfind(b"\n"), self.data.rfind(b"\r")) + 1
        return WordLines.of(self.data[:end].removesuffix(b"\x1a").decode(errors="replace").encode())
