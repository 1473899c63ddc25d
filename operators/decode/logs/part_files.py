"""Finds the part files in a folder that Spark, Hadoop or Dask wrote as one table."""

import os
import re
from pathlib import Path

from operators.decode.fields.columns import shown
from schemas.errors import InputError
from schemas.terminal import LOGGER, printable

_PART = re.compile(r"part[-.].*(?<!\.crc)")
_NEEDED_COLUMN = re.compile(r"(?i)src|dst|source|target|op|operation")
# In such a table, a part file may hold rows that were since replaced or deleted.
_TABLE_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}


def part_files(folder: str) -> list[str]:
    """The parts in the folder and in its partitions, which are subfolders named `column=value`."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error

    parts: list[str] = []
    others: list[str] = []
    columns: dict[str, None] = {}
    for path, folders, files in os.walk(folder, onerror=refuse):
        for name in _TABLE_LOGS.keys() & folders:
            raise InputError(f"{folder} is a {_TABLE_LOGS[name]} table, whose parts may be outdated; export its rows")
        others += [name for name in folders if "=" not in name and not name.startswith(("_", "."))]
        others += [name for name in files if not _PART.fullmatch(name) and not name.startswith(("_", "."))]
        parts += [str(Path(path, name)) for name in files if _PART.fullmatch(name)]
        folders[:] = sorted(name for name in folders if "=" in name and not name.startswith("."))
        columns |= dict.fromkeys(name.partition("=")[0] for name in folders)
    if Path(folder, "_temporary").is_dir() and not Path(folder, "_SUCCESS").exists():
        raise InputError(f"{folder} has _temporary and no _SUCCESS, so the job that writes it has not finished")
    if not parts:
        raise InputError(
            f"cannot read {folder}: it is a directory without part files; name the logs in it, as in "
            f"'{Path(folder) / '*'}'"
        )
    for column in columns:
        unread = f"{folder}: the column {shown(column)} is only in the names of its subfolders, which are not read"
        if _NEEDED_COLUMN.fullmatch(column):
            raise InputError(f"{unread}; write the table without partitioning by it")
        LOGGER.warning("%s", printable(unread))
    if others:
        more = f" or {len(others) - 1:,} more" if len(others) > 1 else ""
        LOGGER.warning("%s", printable(f"{folder}: only its part files are read, not {shown(min(others))}{more}"))
    return parts
