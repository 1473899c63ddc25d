"""Writes a synthetic log. `generate KIND --help` lists the settings of a kind."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, make_dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gpu_worker.commands import exit_status
from pipelines.generate.workloads import KINDS
from pipelines.generate.workloads.workload import Events
from pipelines.output_file import writing
from schemas.events import Op
from schemas.flags import first_positional, parse_settings
from schemas.settings import REQUIRED, parse_duration, setting

_START_MS = int(datetime(2026, 1, 1, tzinfo=UTC).timestamp()) * 1000
_ROWS_AT_ONCE = 1 << 20
_CSV = pa.csv.WriteOptions(include_header=False, quoting_style="none")


@dataclass(frozen=True)
class _Choice:
    kind: str = setting(
        REQUIRED,
        " ".join(f"{name}: {kind.__doc__}" for name, kind in KINDS.items()),
        choices=tuple(KINDS),
        metavar="KIND",
        positional=True,
    )


@dataclass(frozen=True)
class FileSettings:
    output: str = setting(
        REQUIRED, "the CSV file, compressed if it ends in .gz, .bz2 or .zst; - is standard output", metavar="FILE"
    )
    span: int = setting(
        parse_duration("30d"),
        "event time from the first event to the last (default: 30d)",
        parse=parse_duration,
        metavar="D",
    )


def write_log(events: Events, file: FileSettings, id_prefix: str = "") -> None:
    """Writes CSV with the columns src, dst, op and time. Times are evenly spaced epoch milliseconds."""
    codec = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}.get(Path(file.output).suffix)
    with writing(file.output, f"{len(events.op):,} events") as raw:
        stream = pa.output_stream(raw, compression=codec) if codec else raw
        stream.writelines(_csv_blocks(events, file.span, id_prefix))
        if codec:
            stream.close()


def _csv_blocks(events: Events, span: int, id_prefix: str) -> Iterator[bytes]:
    def names(ids: pa.Array) -> pa.Array:
        return pc.binary_join_element_wise(id_prefix, ids.cast(pa.string()), "") if id_prefix else ids

    yield b"src,dst,op,time\n"
    count = len(events.op)
    words = pa.array([op.name.lower() for op in Op])
    for start in range(0, count, _ROWS_AT_ONCE):
        rows = np.arange(start, min(count, start + _ROWS_AT_ONCE))
        op = events.op[rows]
        columns = {
            "src": names(pa.array(events.src[rows])),
            "dst": names(pa.array(events.dst[rows], mask=op == Op.DELETE_VERTEX)),
            "op": words.take(op),
            "time": _START_MS + (rows * (span / 1000 / max(count - 1, 1))).round().astype(np.int64),
        }
        block = pa.BufferOutputStream()
        pa.csv.write_csv(pa.table(columns), block, _CSV)
        yield block.getvalue()


def _generate(arguments: list[str]) -> None:
    at = first_positional(arguments, [FileSettings, *KINDS.values()])
    choice = [flag for flag in arguments if flag in ("-h", "--help")] if at is None else [arguments.pop(at)]
    name = parse_settings(_Choice, choice, "generate", __doc__).kind
    flags = make_dataclass("Flags", [("file", FileSettings), ("workload", KINDS[name])])
    settings: Any = parse_settings(flags, arguments, f"generate {name}", KINDS[name].__doc__)
    write_log(settings.workload.generate(), settings.file, settings.workload.id_prefix)


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _generate(list(sys.argv[1:] if argv is None else argv)))
