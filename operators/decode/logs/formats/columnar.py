"""Logs in Parquet and Arrow IPC."""

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import IO, Any

import pyarrow as pa

from operators.decode.fields.columns import UnreadableError, as_text
from operators.decode.logs.table import SAMPLE_ROWS, Declared, RowChunk
from operators.decode.logs.unpacking import Unpacked, unpack_limit, unpacks_too_far
from operators.decode.records.arrow_streams import STREAM_MAGIC, arrow_errors, plain_column, too_large, unpacked_sizes
from schemas.limits import MIB, UNPACKED_BATCH_BYTES

PARQUET_MAGIC = b"PAR1\x15"
ARROW_FILE_MAGIC = b"ARROW1\0\0"

_BATCH_ROWS = 1 << 16
_END_OF_STREAM = STREAM_MAGIC + bytes(4)


class ColumnarTable:
    declared = Declared()
    has_objects = False

    def __init__(self, unpacked: Unpacked) -> None:
        self._unpacked = unpacked
        self._kind = "Parquet" if unpacked.head.startswith(PARQUET_MAGIC) else "Arrow"
        with unpacked.open(seekable=True) as stream, arrow_errors(f"or truncated {self._kind} file"):
            self._limit = unpack_limit(stream.seek(0, io.SEEK_END))
            stream.seek(0)
            self._schema = (self._check_parquet if self._kind == "Parquet" else self._check_arrow)(stream)
            self.names = self._schema.names
        self.width = len(self.names)

    def describe(self) -> str:
        return self._kind

    def sample(self, column: int) -> pa.Array:
        with suppress(UnreadableError):  # a column that cannot be read matters only if it gets a role
            for rows in self.rows([column]):
                return as_text(rows.columns[column][:SAMPLE_ROWS], "", {})
        return pa.array([], pa.string())

    def rows(self, columns: Sequence[int], ids: Sequence[int] = (), only_new: bool = False) -> Iterator[RowChunk]:
        start = size = 0
        with self._unpacked.open(seekable=True) as stream, arrow_errors(f"{self._kind} file"):
            batches = self._parquet_batches if self._kind == "Parquet" else self._arrow_batches
            for batch in batches(stream, columns):
                batch.validate(full=True)
                for offset in range(0, batch.num_rows, _BATCH_ROWS):
                    part = batch.slice(offset, _BATCH_ROWS)
                    arrays = [plain_column(array, min(self._limit, UNPACKED_BATCH_BYTES)) for array in part.columns]
                    size += sum(max(array.nbytes, len(array)) for array in arrays)
                    if size > self._limit:
                        raise unpacks_too_far()
                    part = pa.record_batch(arrays, part.schema.names)
                    yield RowChunk(dict(zip(columns, arrays, strict=True)), {}, partial(_origin, part, start))
                    start += part.num_rows

    def warnings(self) -> list[str]:
        return []

    def _check_parquet(self, stream: IO[bytes]) -> pa.Schema:
        file = _parquet_file(stream)
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        if sum(group.total_byte_size for group in groups) > self._limit:
            raise unpacks_too_far()
        if len(set(file.schema_arrow.names)) < len(file.schema_arrow.names):
            raise UnreadableError("several of its columns have the same name")
        return file.schema_arrow

    def _parquet_batches(self, stream: IO[bytes], columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        names = [self.names[column] for column in columns]
        # As a dictionary, a long value that is repeated can be measured before it is written out.
        flat = [name for name in names if not pa.types.is_nested(self._schema.field(name).type)]
        file = _parquet_file(stream, read_dictionary=flat, buffer_size=MIB, pre_buffer=False)
        for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
            yield batch.select(names)

    def _check_arrow(self, stream: IO[bytes]) -> pa.Schema:
        is_file = self._unpacked.head.startswith(ARROW_FILE_MAGIC)
        if is_file:
            pa.ipc.open_file(stream)  # its footer shows that it is whole
        stream.seek(self._start)
        sizes = list(unpacked_sizes(stream))
        if sum(sizes) > self._limit:
            raise unpacks_too_far()
        if max(sizes, default=0) > UNPACKED_BATCH_BYTES:
            raise too_large(UNPACKED_BATCH_BYTES)
        stream.seek(-len(_END_OF_STREAM), io.SEEK_CUR)
        if not is_file and stream.read(len(_END_OF_STREAM) + 1) != _END_OF_STREAM:
            raise UnreadableError("the Arrow stream is truncated, or more follows its end marker")
        stream.seek(self._start)
        return pa.ipc.open_stream(stream).schema

    @property
    def _start(self) -> int:
        """Where the messages start. Reading a file as the stream inside it reads just what was sized up."""
        return self._unpacked.head.find(STREAM_MAGIC, 0, 72) if self._unpacked.head.startswith(ARROW_FILE_MAGIC) else 0

    def _arrow_batches(self, stream: IO[bytes], columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        stream.seek(self._start)
        for batch in pa.ipc.open_stream(stream, options=pa.ipc.IpcReadOptions(use_threads=False)):
            yield batch.select(columns)


def _parquet_file(stream: IO[bytes], **options: Any) -> Any:
    from pyarrow.parquet import ParquetFile  # slow to import

    return ParquetFile(stream, **options)


def _origin(batch: pa.RecordBatch, start: int, row: int) -> tuple[str, bytes]:
    values = {name: _text_of(batch.column(index)[row : row + 1]) for index, name in enumerate(batch.schema.names)}
    return f"row {start + row + 1}", json.dumps(values, ensure_ascii=False).encode()


def _text_of(value: pa.Array) -> str | None:
    try:
        return value.cast(pa.string())[0].as_py()
    except pa.ArrowException:
        return str(value.view(pa.int64())[0] if pa.types.is_timestamp(value.type) else value[0])
