"""Decodes Kafka records: JSON objects, Arrow IPC streams, a registry's frames and tombstones, in any mix, in order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields import to_events, well_formed
from operators.decode.fields.columns import RowErrors, UnreadableError, lengths, mask, reject_rows
from operators.decode.fields.ops import declaring_rows
from operators.decode.fields.times import DAY, TimeReader
from operators.decode.records.arrow_streams import STREAM_MAGIC, arrow_errors, plain_column, too_large, unpacked_sizes
from operators.decode.records.change_events import read_objects
from operators.decode.records.field_names import FieldNames
from schemas import limits
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, EVENTS, NO_TIME
from schemas.log_settings import CONSTRAINT_ROLES, LogSettings
from schemas.settings import format_duration

__all__ = ["DecodedRecords", "Unframe", "as_json", "decode_records"]

Unframe = Callable[[bytes], bytes]  # gives the JSON in a schema registry's frame, or raises UnreadableError

_FRAME_BYTES = 5  # a zero byte and a schema's id
_NEEDS_REGISTRY = "the record is framed for a schema registry; give its address as --schema-registry URL"
_NAMED_ROWS = 10  # bad rows of an Arrow record that its dead letter gives the reason for


@dataclass(frozen=True)
class DecodedRecords:
    """Events and dead letters in the order of their records, each with its record's index."""

    events: pa.Table
    rejected: pa.Table
    event_records: np.ndarray
    rejected_records: np.ndarray


@dataclass(frozen=True)
class _UncheckedEvents:
    """The still unchecked events of several records."""

    columns: dict[str, pa.Array]
    records: np.ndarray
    from_arrow: bool
    row_errors: RowErrors = field(default_factory=dict)


def decode_records(
    values: Sequence[bytes | None] | pa.BinaryArray,
    timestamps: Sequence[int] | np.ndarray,
    settings: LogSettings,
    *,
    clock: int | None,
    max_skew: int = DAY,
    place: Callable[[int], str],
    keys: pa.BinaryArray | None = None,
    unframe: Unframe | None = None,
) -> DecodedRecords:
    """Decodes record values, given the records' timestamps in milliseconds (negative: none).

    An event more than `max_skew` ahead of `clock`, both in microseconds, is a dead letter: it would expire the edges
    that are timed rightly. A record decodes the same whichever others come with it. `place` names one by its index.
    `keys` matter only to tombstones.
    """
    packed = values if isinstance(values, pa.Array) else pa.array(values, pa.large_binary())
    stamps = np.asarray(timestamps, np.int64)
    stamps = np.where(stamps < 0, NO_TIME, np.minimum(stamps, 2**52) * 1000)
    refused: RowErrors = {}
    tables, origins = [EVENTS.empty_table()], [np.empty(0, np.int64)]
    dead_letters: list[tuple[int, str, bytes | None]] = []
    for rows in _rows_of(packed, keys, FieldNames.of(settings.columns), unframe, refused, place):
        try:
            events = _events(rows, stamps[rows.records], settings, clock, max_skew)
        except UnreadableError as error:
            refused |= dict.fromkeys(np.unique(rows.records).tolist(), str(error))
            continue
        tables.append(events)
        origins.append(rows.records[well_formed(len(rows.records), rows.row_errors)])
        dead_letters += _dead_letters(rows, packed)
    dead_letters += [(record, reason, packed[record].as_py()) for record, reason in refused.items()]
    dead_letters.sort(key=lambda dead_letter: dead_letter[0])
    if dead_letters and settings.on_error == "fail":
        raise InputError(f"{place(dead_letters[0][0])}: {dead_letters[0][1]}")

    events, records = pa.concat_tables(tables[1:] or tables), np.concatenate(origins)
    if len(tables) > 2:
        order = np.argsort(records, kind="stable")
        events, records = events.take(order), records[order]
    indexes, reasons, originals = zip(*dead_letters, strict=True) if dead_letters else ((), (), ())
    rejected = pa.table([list(map(place, indexes)), list(reasons), list(originals)], schema=DEAD_LETTERS)
    return DecodedRecords(events, rejected, records, np.array(indexes, np.int64))


def as_json(values: pa.Array, unframe: Unframe | None, row_errors: RowErrors) -> pa.Array:
    """The values, with each frame of a schema registry replaced by its content."""
    is_framed = mask(pc.starts_with(values, b"\0")) & (lengths(values) >= _FRAME_BYTES)
    if not is_framed.any():
        return values
    contents = []
    for row, frame in zip(np.flatnonzero(is_framed).tolist(), values.filter(is_framed).to_pylist(), strict=True):
        try:
            if not unframe:
                raise UnreadableError(_NEEDS_REGISTRY)
            contents.append(unframe(frame))
        except UnreadableError as error:
            row_errors[row] = str(error)
            contents.append(b"{}")
    return pc.replace_with_mask(values, is_framed, pa.array(contents, values.type))


def _rows_of(
    packed: pa.Array,
    keys: pa.Array | None,
    names: FieldNames,
    unframe: Unframe | None,
    refused: RowErrors,
    place: Callable[[int], str],
) -> Iterator[_UncheckedEvents]:
    is_tombstone = mask(packed.is_null())
    values = packed if keys is None else pc.if_else(is_tombstone, keys, packed)
    sizes, first_bytes = lengths(values), pc.binary_slice(packed, 0, len(STREAM_MAGIC))
    too_long = f"the record is larger than the limit of {limits.size_text(limits.RECORD_BYTES)}"
    reject_rows(
        refused, sizes == 0, lambda record: "the record " + ("has no value" if is_tombstone[record] else "is empty")
    )
    reject_rows(refused, sizes > limits.RECORD_BYTES, too_long)
    sound, is_stream = well_formed(len(values), refused), mask(pc.equal(first_bytes, STREAM_MAGIC))
    if (is_object := sound & ~is_stream).any():
        indexes, frame_errors = np.flatnonzero(is_object), RowErrors()
        objects = as_json(values if is_object.all() else values.filter(is_object), unframe, frame_errors)
        rows = read_objects(objects, is_tombstone[is_object], names, lambda row: place(int(indexes[row])))
        row_errors = rows.row_errors | {
            int(np.searchsorted(rows.records, row)): why for row, why in frame_errors.items()
        }
        yield _UncheckedEvents(rows.columns, indexes[rows.records], False, row_errors)
    streams: dict[pa.Schema, list[tuple[int, pa.Table]]] = {}
    for record in np.flatnonzero(sound & is_stream).tolist():
        try:
            table = _read_stream(packed[record].as_py(), names)
        except UnreadableError as error:
            refused[record] = str(error)
        else:
            if table.num_rows:
                streams.setdefault(table.schema, []).append((record, table))
    for alike in streams.values():
        records, tables = zip(*alike, strict=True)
        for table, owners in _in_parts(tables, records):
            yield _UncheckedEvents({name: table[name].combine_chunks() for name in table.column_names}, owners, True)


def _in_parts(tables: Sequence[pa.Table], records: Sequence[int]) -> Iterator[tuple[pa.Table, np.ndarray]]:
    """Joins small records into tables and leaves large ones apart, since a column of strings ends at 2 GiB."""
    part = np.cumsum([table.get_total_buffer_size() for table in tables]) // limits.UNPACKED_RECORD_BYTES
    for members in np.split(np.arange(len(tables)), np.flatnonzero(np.diff(part)) + 1):
        chosen = [tables[member] for member in members]
        yield pa.concat_tables(chosen), np.repeat(np.take(records, members), [len(table) for table in chosen])


def _read_stream(value: bytes, names: FieldNames) -> pa.Table:
    limit = min(max(limits.UNPACK_RATIO * len(value), limits.HARMLESS_RECORD_BYTES), limits.UNPACKED_RECORD_BYTES)
    with arrow_errors("Arrow stream"):
        source = pa.BufferReader(value)
        if sum(unpacked_sizes(source)) > limit:
            raise too_large(limit)
        if source.tell() < len(value):
            raise UnreadableError("more bytes follow the end of the Arrow stream")
        table = pa.ipc.open_stream(value, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
        columns: dict[str, pa.ChunkedArray] = {}
        for role, name in names._asdict().items():
            found = _columns_named(table, name)
            if found and role in CONSTRAINT_ROLES and not _declares_any(columns.get("op")):
                continue
            if len(found) > 1 or (not found and role in ("src", "dst")):
                raise UnreadableError(f"the Arrow stream has {len(found) or 'no'} columns named {name}")
            if found and table.num_rows:
                chunks = [chunk for chunk in found[0].chunks if len(chunk)]
                # Each batch may grow by its share of the limit.
                columns[role] = pa.chunked_array([plain_column(c, limit * len(c) // len(table)) for c in chunks])
        return pa.table(columns)


def _declares_any(op: pa.ChunkedArray | None) -> bool:
    return op is not None and len(declaring_rows(op.combine_chunks())) > 0


def _columns_named(table: pa.Table, name: str) -> list[pa.ChunkedArray]:
    """The columns of that name, or else the fields of structs that it is the path of."""
    for _ in range(name.count(".")):
        if name not in table.column_names:
            table.validate(full=True)
            table = table.flatten()
    return [table.column(index) for index in table.schema.get_all_field_indices(name)]


def _events(
    rows: _UncheckedEvents, stamps: np.ndarray, settings: LogSettings, clock: int | None, max_skew: int
) -> pa.Table:
    with arrow_errors("Arrow stream"):
        times = stamps
        if "time" in rows.columns:
            times = TimeReader(settings.time_unit, settings.time_format).read(rows.columns["time"], rows.row_errors)
            times = np.where(times == NO_TIME, stamps, times)

        def ahead(row: int) -> str:
            limit = "a day" if max_skew == DAY else format_duration(max_skew)
            time = np.datetime64(int(times[row]), "us")
            return f"the time {time}Z is more than {limit} ahead of the clock (see --max-clock-skew)"

        if clock is not None:
            reject_rows(rows.row_errors, times > clock + max_skew, ahead)

        def constraint(role: str, chosen: np.ndarray) -> pa.Array:
            return rows.columns[role].take(chosen) if role in rows.columns else pa.nulls(len(chosen))

        src, dst, op = rows.columns["src"], rows.columns["dst"], rows.columns.get("op")
        return to_events(src, dst, op, times, constraint, settings, rows.row_errors)


def _dead_letters(rows: _UncheckedEvents, values: pa.Array) -> Iterator[tuple[int, str, bytes | None]]:
    """One dead letter for each record with an error. An Arrow record's names its bad rows; the others were taken."""
    by_record: dict[int, list[int]] = {}
    for row in sorted(rows.row_errors):
        by_record.setdefault(int(rows.records[row]), []).append(row)
    for record, bad in by_record.items():
        reason = rows.row_errors[bad[0]]
        if rows.from_arrow:
            start, end = np.searchsorted(rows.records, [record, record + 1])
            named = "; ".join(f"row {row - start + 1}: {rows.row_errors[row]}" for row in bad[:_NAMED_ROWS])
            reason = f"{len(bad):,} of {end - start:,} rows left out: {named}"
        yield record, reason, values[record].as_py()
