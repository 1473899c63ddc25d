"""Reads a changelog as its consumers would, and checks its form: no gap, no repeat, and every row in its place."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chromastream_client.directory.arrow_files import decode_table
from chromastream_client.directory.layout import FILE_NAME, ChangelogDirectory, folder_schemas
from chromastream_client.reader import Changelog
from chromastream_client.tables import BATCHES, SourcedChunk
from pipelines.verify.reading.rows import RowReader, integers
from pipelines.verify.spelling import spelled_key
from pipelines.verify.violations import Violation, earliest, first_where
from schemas.models import key_columns


def well_formed_chunks(changelog: Changelog, model: str, start: int, unfinished: bool) -> Iterator[SourcedChunk]:
    """The batches from `start` on. Those before a Violation come first, as one may be wrong in another way."""
    chunks = (
        _every_row(changelog, model, start, unfinished)
        if isinstance(changelog, ChangelogDirectory)
        else changelog.chunks()
    )
    for chunk in chunks:
        violation = earliest(_violations(chunk, model, start))
        end = violation.batch if violation else start + chunk.batches.num_rows
        if end > start:
            yield _before(chunk, start, end) if violation else chunk
        if violation:
            raise violation
        start = end


def _every_row(directory: ChangelogDirectory, model: str, start: int, unfinished: bool) -> Iterator[SourcedChunk]:
    """Every row that `pyarrow.dataset` would find. The directory's reader goes by names, and would miss a repeat."""
    written, limit = directory.manifest().batches, directory.next_batch() if unfinished else None
    schemas = folder_schemas(model)
    deltas, ranges = (
        RowReader(_tables(directory.path / name, schemas[name], start), schemas[name]) for name in ("deltas", "ranges")
    )
    end = start
    for batches in _tables(directory.path / "batches", schemas["batches"], start):
        batches = batches if limit is None else batches.slice(0, limit - end)
        end += batches.num_rows
        yield SourcedChunk(batches, deltas.take_batches_before(end), ranges.take_batches_before(end))
    if not unfinished and deltas.peek(1).num_rows:
        raise Violation(end, "it is missing from the batches, yet there are deltas of it or of later batches")
    if end < written:
        raise Violation(end, f"it is missing, yet the manifest counts {written:,} batches")


def _tables(folder: Path, schema: pa.Schema, start: int) -> Iterator[pa.Table]:
    """The folder's tables from batch `start` on. A crash can leave those of removed batches behind."""
    for path in sorted(folder.glob("[!._]*")):
        if not FILE_NAME.fullmatch(path.name) or int(path.stem) >= start:
            yield decode_table(path.read_bytes(), schema, path)


def _violations(chunk: SourcedChunk, model: str, start: int) -> Iterator[Violation]:
    batches, deltas = chunk.batches, chunk.deltas
    ids, end = integers(batches, "batch_id"), start + batches.num_rows
    for name in BATCHES.names:
        for row in first_where(batches[name].is_null().to_numpy()):
            yield Violation(start + row, f"`{name}` is null")
    for row in first_where(ids != np.arange(start, end)):
        cause = (
            "it is missing: batch {} is in its place" if ids[row] > start + row else "batch {} is repeated in its place"
        )
        yield Violation(start + row, cause.format(ids[row]))

    for name, table in (("deltas", deltas), ("ranges", chunk.ranges)):
        owners = integers(table, "batch_id")
        before = np.append(start, owners[:-1])[: len(owners)]
        for row in first_where((owners < before) | (owners >= end)):
            yield Violation(before[row], f"a row of batch {owners[row]} is among its {name}, repeated or out of order")
    if not batches.num_rows:
        return
    owners = np.maximum.accumulate(integers(deltas, "batch_id")).clip(start, end - 1)
    negative = pc.less(pc.min_element_wise(deltas["old_color"], deltas["new_color"]), 0).fill_null(False)
    keys = key_columns(model)
    faults = [
        *((deltas[key].is_null().to_numpy(), f"no {key}") for key in keys),
        (negative.to_numpy(), "a negative color"),
        (integers(deltas, "event_time") != integers(batches, "event_time")[owners - start], "another event_time"),
    ]
    if model == "edge":
        is_reversed = pc.greater(deltas["vertex"], deltas["other"]).fill_null(False)
        faults.append((is_reversed.to_numpy(), "the greater end first"))
    for wrong, cause in faults:
        for row in first_where(wrong):
            member = spelled_key(model, [deltas[key][row].as_py() for key in keys])
            yield Violation(owners[row], f"its delta of {member} has {cause}")


def _before(chunk: SourcedChunk, start: int, end: int) -> SourcedChunk:
    deltas, ranges = (
        RowReader([table], table.schema).take_batches_before(end) for table in (chunk.deltas, chunk.ranges)
    )
    return SourcedChunk(chunk.batches.slice(0, end - start), deltas, ranges)
