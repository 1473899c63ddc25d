"""The dialect of a delimited file: its separator, width, header and comments."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from operators.decode.logs.formats.delimited.quoting import SPACES
from operators.decode.logs.table import Declared

# A marker that stands apart starts a comment. One that is glued to a word may as well start an id.
COMMENT = r"^[ \t]*(?:(?:#+|%+|//)(?: |$)|[#%][-=*#%_]{3}|```)"
MARKED = r"^[ \t]*(?:[#%]|//)"


@dataclass(frozen=True)
class Dialect:
    separator: str = SPACES
    width: int = 0
    spare: int = 0  # last columns that a row may leave out
    open_ended: bool = False  # a row may have further fields
    first_line: int = 1  # of the rows
    header: tuple[str, ...] | None = None
    comment: str = COMMENT
    comment_starts: bytes = b"#%/`"
    tuples: bool = False  # the ids are tuples, and a tab is put after each before the line is split


@dataclass(frozen=True)
class Detected:
    """All that the first lines of a file tell."""

    dialect: Dialect
    description: str
    names: Sequence[str] | None = None
    declared: Declared = field(default_factory=Declared)
    warnings: tuple[str, ...] = ()
    row_width: int = 0  # the usual number of fields below a header
    ragged: str | None = None  # the advice for a file in which many lines do not fit the dialect
