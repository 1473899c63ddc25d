"""Reads logs that are given as text or bytes, and shows their events as plain Python values."""

import io

import pyarrow as pa

from operators.decode.logs import LogFile, read_log
from schemas.events import DEAD_LETTERS, EVENTS
from schemas.log_settings import LogSettings

SIGNS = "+-x"  # insert, delete, delete_vertex


def log_file(content, name="log"):
    data = content.encode() if isinstance(content, str) else content
    return LogFile(name, lambda: io.BytesIO(data))


def tables(*contents, first_row=0, **settings):
    chunks = list(read_log([log_file(content) for content in contents], LogSettings(**settings), first_row))
    return (
        pa.concat_tables([EVENTS.empty_table(), *(chunk.events for chunk in chunks)]),
        pa.concat_tables([DEAD_LETTERS.empty_table(), *(chunk.rejected for chunk in chunks)]),
    )


def as_tuples(table):
    """(src, dst, sign, seconds) for each event."""
    seconds = [time / 1e6 for time in table["time"].cast(pa.int64()).to_pylist()]
    signs = [SIGNS[op] for op in table["op"].to_pylist()]
    return list(zip(table["src"].to_pylist(), table["dst"].to_pylist(), signs, seconds, strict=True))


def events(*contents, **settings):
    return as_tuples(tables(*contents, **settings)[0])


def brief(*contents, **settings):
    """The events on one line, as `a+b@5 a-b@7`."""
    return " ".join(f"{src}{sign}{dst}@{time:.15g}" for src, dst, sign, time in events(*contents, **settings))
