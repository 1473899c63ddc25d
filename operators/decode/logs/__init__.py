"""Reads logs of edge events as people have them, or says exactly why not.

A file passes through `unpacking`, one of the `formats`, the choice of its `columns`, `decoding` and `sorting`.
"""

from operators.decode.logs.decoding import FileDecoder, decode_files, read_log
from operators.decode.logs.files import LogFile, find_files
from operators.decode.logs.sorting import SortedEvents

__all__ = ["FileDecoder", "LogFile", "SortedEvents", "decode_files", "find_files", "read_log"]
