"""Turns the elements of a user's PCollection into records, and decodes those by the rules for records on Kafka."""

import datetime
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from apache_beam.utils.timestamp import Timestamp

from operators.decode.fields.ops import op_of
from operators.decode.records import DecodedRecords, decode_records
from operators.decode.records.change_events import CHANGE_KEYS
from schemas.errors import InputError
from schemas.events import EVENTS, Op
from schemas.log_settings import CONSTRAINT_ROLES, LogSettings

TimedValue = tuple[bytes, int]  # a value, and its timestamp in milliseconds (negative: none)

_ROWS_PER_RECORD = 1 << 14


def as_records(event: Any, timestamp: Timestamp) -> list[TimedValue]:
    """The records of one element: one, or for a large table several."""
    return [(value, max(timestamp.micros // 1000, -1)) for value in _values(event)]


def decode(
    records: Sequence[TimedValue],
    log: LogSettings,
    place: Callable[[int], str],
    clock: int | None = None,
    max_skew: int = 0,
) -> DecodedRecords:
    """Decodes records. With a `clock`, that is the time of those that have none."""
    now = -1 if clock is None else clock // 1000
    values, stamps = [value for value, _ in records], [stamp if stamp >= 0 else now for _, stamp in records]
    return decode_records(values, stamps, log, clock=clock, max_skew=max_skew, place=place)


def _values(event: Any) -> Iterator[bytes]:
    if isinstance(event, pa.Table | pa.RecordBatch):
        for start in range(0, event.num_rows, _ROWS_PER_RECORD):
            with pa.ipc.new_stream(stream := pa.BufferOutputStream(), event.schema) as writer:
                writer.write(event.slice(start, _ROWS_PER_RECORD))
            yield stream.getvalue().to_pybytes()
    elif isinstance(event, bytes | str):
        yield event.encode() if isinstance(event, str) else event
    else:
        fields = _fields(event)
        declares = "op" in fields and op_of(str(fields["op"])) == Op.INSERT_VERTEX
        known = (*EVENTS.names, *CHANGE_KEYS, *(CONSTRAINT_ROLES if declares else ()))
        yield json.dumps({name: value for name, value in fields.items() if name in known}, default=_plain).encode()


def _fields(event: Any) -> Mapping[str, Any]:
    if isinstance(event, Mapping):
        return event
    if hasattr(event, "_asdict"):
        return event._asdict()
    if isinstance(event, tuple | list) and len(event) <= len(EVENTS):
        return dict(zip(EVENTS.names, event, strict=False))
    raise InputError(
        f"ColorGraph takes dicts, tuples, JSON or Arrow tables of src, dst, op and time, not {event!r:.80}"
    )


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.ndarray | set | frozenset | range):
        return value.tolist() if isinstance(value, np.ndarray) else list(value)
    return value.item() if isinstance(value, np.integer | np.floating) else str(value)
