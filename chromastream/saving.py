"""The stored form of a `Coloring`: a pool's snapshot in one file of the state's format. See docs/formats.md."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa

from chromastream.keyed_pool import KeyedPool
from chromastream.keywords import Keywords, read_keywords
from chromastream.names import IdNames
from chromastream_client.errors import DamagedError, reading
from gpu_worker.pool.protocol import read_snapshot
from schemas.errors import InputError
from schemas.graph import VERTICES, snapshot_schemas
from schemas.stored import envelope
from schemas.stored.whole_file import replacing

_MACHINE_KEYWORDS = ("device", "threads")  # these change no color, and another machine may lack what they name


@dataclass(frozen=True)
class _SavedHeader:
    keywords: dict[str, str | bool]
    gauges: dict[str, int]
    event_time: int
    untimed_events: int | None
    ids: dict[str, Any]  # by name; a tuple is a list


def save(pool: KeyedPool, path: str) -> None:
    pool.forget_unused_ids()
    keywords = {name: text for name, text in pool.keywords.given.items() if name not in _MACHINE_KEYWORDS}
    ids = {name: _as_json(vertex, vertex) for name, vertex in pool.names.ids.items()}
    header = _SavedHeader(keywords, pool.gauges, pool.event_time, pool.untimed_events, ids)
    buffers = envelope.pack({"coloring": vars(header)}, _tables_of(pool))
    try:
        with replacing(path) as file:
            file.writelines(buffers)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def load(path: str, device: str | None, threads: int | None) -> KeyedPool:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    try:
        stored, tables = envelope.unpack(data, path)
        with reading(path, "a saved Coloring"):
            header = msgspec.convert(stored["coloring"], _SavedHeader)
            pool = KeyedPool(read_keywords(header.keywords | {"device": device, "threads": threads}))
            _check(tables, pool.keywords)
            pool.names = IdNames({name: _from_json(vertex) for name, vertex in header.ids.items()})
            pool.gauges = {name: header.gauges[name] for name in pool.gauges}
        pool.event_time, pool.untimed_events = header.event_time, header.untimed_events
        try:
            _fill(pool, tables)
        except InputError as error:
            raise DamagedError(path, str(error)) from error
    except DamagedError as error:
        error.remedy = "Give the file that `save` wrote, or a copy of it"
        raise
    return pool


def copy_of(pool: KeyedPool) -> KeyedPool:
    """A pool that goes on as this one would. It has the same objects as ids, whatever they are."""
    copy = KeyedPool(pool.keywords)
    copy.names, copy.gauges = IdNames(pool.names.ids), pool.gauges
    copy.event_time, copy.untimed_events = pool.event_time, pool.untimed_events
    _fill(copy, _tables_of(pool))
    return copy


def _tables_of(pool: KeyedPool) -> list[pa.Table]:
    return [*read_snapshot(pool.pool), pool.pool.clique()]


def _fill(pool: KeyedPool, tables: list[pa.Table]) -> None:
    *snapshot, clique = tables
    for table in snapshot:
        pool.pool.restore(table)
    pool.pool.finish_restore(clique)


def _check(tables: list[pa.Table], keywords: Keywords) -> None:
    for table in tables:
        table.validate(full=True)
        if table.schema not in snapshot_schemas(keywords.graph) or any(column.null_count for column in table.columns):
            raise ValueError("another table")
    if tables[-1].schema != VERTICES:
        raise ValueError("no clique")


def _as_json(part: Hashable, vertex: Hashable) -> Any:
    if isinstance(part, str | int):
        return part
    if isinstance(part, Integral):
        return int(part)
    if isinstance(part, tuple):
        return [_as_json(each, vertex) for each in part]
    raise InputError(f"cannot save the id {vertex!r}: only text, integers and tuples of them can be saved")


def _from_json(stored: Any) -> Hashable:
    return tuple(map(_from_json, stored)) if isinstance(stored, list) else stored
